"""The section `sites`, as the step that computes distance and timing."""

from __future__ import annotations

from dataclasses import replace

from didspec.data.dataset import SharedLoc
from didspec.data.shape_files import SHAPE_DEGREES, SHAPE_XY
from didspec.errors import SpecError
from didspec.language import tree
from didspec.planning.table_parts import (
    derive_steps,
    expression_at,
    file_step,
    join_steps,
    names_of,
)
from didspec.spec import schema
from didspec.spec.loader import LoadedSpec
from didspec.transforms.site_table import SiteSource
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import Transform
from didspec.transforms.where import Where


def site_step(loaded: LoadedSpec, sites: schema.Sites, time: tree.Node | None) -> LocateSites:
    if sites.date and time is None:
        cause = "the sites' date is compared with the role time"
        raise SpecError(cause, loaded.span("sites", "date"), "set time under design:")
    date = _date(loaded, sites)
    return LocateSites(
        source=_source(loaded, sites),
        data_loc=_data_loc(loaded, sites),
        data_crs=sites.data_crs,
        date=date,
        time=None if date is None else time,
        span=loaded.span("sites"),
    )


def _date(loaded: LoadedSpec, sites: schema.Sites) -> tree.Node | None:
    """A column of the sites' file; or, for a single site, the date itself."""
    if not sites.date:
        return None
    if sites.path is not None:
        return names_of(loaded, [sites.date], "sites", "date")[0]
    span = loaded.span("sites", "date")
    digits = sites.date.lstrip("-").replace(".", "", 1)
    if digits.isdecimal():
        return tree.Number(sites.date, span=span)
    return tree.String(sites.date, span=span)


def _source(loaded: LoadedSpec, sites: schema.Sites) -> SiteSource:
    steps: list[Transform] = []
    steps += join_steps(loaded, sites.join, ("sites",))
    steps += derive_steps(loaded, sites.derive, ("sites",), {})
    if sites.where is not None:
        condition = expression_at(loaded, ("sites", "where"), {})
        steps.append(Where(condition=condition, noun="sites"))
    file = None
    if sites.path is not None:
        file = file_step(loaded, sites, sites.path, ("sites",), "sites")
    id_column = None
    if sites.id and sites.path:
        id_column = names_of(loaded, [sites.id], "sites", "id")[0]
    return SiteSource(
        file=file,
        at=tuple(sites.at) if sites.at else None,
        steps=tuple(steps),
        loc=names_of(loaded, sites.loc or (), "sites", "loc"),
        id=id_column,
        crs=sites.crs,
        unit=sites.distance_unit,
        span=loaded.span("sites"),
    )


def _data_loc(loaded: LoadedSpec, sites: schema.Sites) -> tuple[tree.Name, ...]:
    """The data's coordinate columns."""
    # A system that the spec gives or keeps is that of the shapes as they are stored.
    as_stored = sites.distance_unit == "planar" or sites.data_crs
    key = "data_loc" if sites.data_loc else "loc"
    written = sites.data_loc or sites.loc
    if written and not (as_stored and tuple(written) == SHAPE_DEGREES):
        columns = names_of(loaded, written, "sites", key)
        return columns if sites.data_loc or sites.path is None else tuple(map(_shared, columns))
    # With no coordinates named, the data's own shapes stand for the rows.
    names = SHAPE_XY if as_stored else SHAPE_DEGREES
    span = loaded.span("sites")
    return tuple(tree.Name(name, span=span) for name in names)


def _shared(column: tree.Name) -> tree.Name:
    span = column.span
    return replace(column, span=SharedLoc(span.source, span.start, span.end)) if span else column
