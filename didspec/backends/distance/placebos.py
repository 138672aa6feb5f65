"""Placebos for rings and curve: the sites move to other places, or the event to an earlier date."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import cast

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebo, Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.distance.fitting.model import RingModel, by_either_method, fit_rings
from didspec.backends.distance.options import DistanceOptions, RingsOptions
from didspec.backends.distance.rows import layout as distance
from didspec.backends.shared.charts import map_panel
from didspec.backends.shared.wording import estimate_row
from didspec.errors import EstimationError
from didspec.language import tree
from didspec.results import Chart, Estimate, Layer
from didspec.spatial import geometry
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

_CANDIDATES = 4_000
_ALIKE = 1.5  # the ratio of rows in reach within which two places count as alike
_FEWEST_ALIKE = 0.1  # as a share of the candidates
_MOST_DRAWN = 2_000
_FALSE_POST = tree.Name("a false post")


def _leading(sample: Sample[DistanceOptions], edges: Sequence[float], context: Context) -> Estimate:
    def fitted(reached: Sample[DistanceOptions], layout: distance.Layout) -> Estimate:
        model = RingModel.of(reached, layout, edges)
        if not layout.counts(model.rings).all():
            raise EstimationError("a ring has no rows in some period")
        effects = fit_rings(model, context, checked=False)
        return estimate_row("ring", 1, effects.interval(effects.later_average(layout)), label="")

    return by_either_method(distance.within_reach(sample), fitted)


def ring_placebos(model: RingModel, affected: float, relocation: Relocation | None) -> Placebos:
    """`affected` is the distance out to which the treatment is taken to reach."""
    if relocation and model.reached.geography:
        return _moved_sites(model, model.reached.geography, affected, relocation)
    return _false_dates(model)


def _moved_sites(
    model: RingModel, geography: Geography, affected: float, relocation: Relocation
) -> Placebos:
    from scipy.spatial import KDTree

    sample, unit = model.reached, geography.unit
    own, real = sample.numbers(sample.options.dist), relocation.distance[sample.rows]
    scale = float(real.max() / own.max()) if own.max() else 1.0
    if not np.allclose(own * scale, real, rtol=1e-6):
        raise NoRoom(f"{sample.options.dist} is not a multiple of dist")
    outer, affected, sites = (
        model.edges[-1] * scale,
        affected * scale,
        np.unique(geography.nearest[sample.rows]),
    )
    free, unaffected = (
        np.flatnonzero(relocation.distance > edge) for edge in (outer + affected, affected)
    )
    if len(free) < len(sample) / len(sites) / 2:
        raise NoRoom(
            f"they need rows beyond {outer + affected:g} of every site, and there are {len(free):,}"
        )
    points = geometry.embed(geography.points, unit)
    rows, centres = KDTree(points[unaffected]), geometry.embed(geography.sites[sites], unit)
    outlines = (
        geometry.embed(geography.places.outlines(sites[at : at + 1], [0]), unit)
        for at in range(len(sites))
    )
    extents = np.array(
        [
            np.nanmax(np.linalg.norm(line - centre, axis=1), initial=0)
            for line, centre in zip(outlines, centres, strict=True)
        ]
    )
    candidates = np.random.default_rng(0).permutation(free)[:_CANDIDATES]
    nearby = rows.query_ball_point(points[candidates], outer, return_length=True)
    candidates, nearby = candidates[np.argsort(nearby, kind="stable")], np.sort(nearby)
    wanted = KDTree(points[np.isfinite(relocation.distance)]).query_ball_point(
        centres, outer, return_length=True
    )
    fewest = max(1, round(_FEWEST_ALIKE * len(candidates)))
    middle = np.clip(np.searchsorted(nearby, wanted) - fewest // 2, 0, len(candidates) - fewest)
    first = np.minimum(np.searchsorted(nearby, wanted / _ALIKE), middle)
    end = np.maximum(np.searchsorted(nearby, wanted * _ALIKE, side="right"), middle + fewest)

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        chosen = candidates[rng.integers(first, end)]
        near = rows.query_ball_point(points[chosen], 1.01 * (outer + extents), return_sorted=False)
        reached = unaffected[
            np.unique(np.concatenate([np.asarray(own, dtype=np.intp) for own in near]))
        ]
        moved = cast(
            Sample[DistanceOptions], relocation.sample(sites, geography.points[chosen], reached)
        )
        return Placebo(_leading(moved, model.edges, context), geography.points[chosen])

    # Placebos at one place share their rows. An inner ring's area is about what each can have to itself.
    areas = (outer / max(affected, outer / 4)) ** 2 / np.maximum(nearby, 1)
    room = (
        np.array([areas[low:high].sum() for low, high in zip(first, end, strict=True)])
        * len(free)
        / len(candidates)
    )
    return Placebos(
        how=(
            "The sites keep their dates and move to random places far from the real ones, with about as many "
            "rows in reach."
        ),
        run=run,
        independent=max(1.0, float(room.sum())),
        draw_map=partial(_map, geography, sites, geography.points[candidates]),
    )


def _map(geography: Geography, sites: Array, rows: Array, places: Sequence[Array]) -> Chart:
    view, invented = geometry.flat_map(geography.sites[sites], geography.unit), np.vstack(places)
    layers = [
        Layer(
            "dots", *view.place(rows), label="Rows far from the sites", colour=None, style="faint"
        ),
        Layer("points", *view.place(invented[:_MOST_DRAWN]), label="Placebo sites"),
        Layer(
            "points",
            *view.place(geography.sites[sites]),
            label="Real sites",
            colour=1,
            style="cross",
        ),
    ]
    return Chart("Where the placebo sites fell", [map_panel(view, layers)])


def _false_dates(model: RingModel) -> Placebos:
    layout, request = model.layout, model.reached.request
    sample, time = layout.sample, request.roles.get("time")
    if time is None or layout.form == "changes":
        raise NoRoom(
            "the distance does not come from sites:, and there is no role time for a false date"
        )
    earlier = sample.drop(
        layout.exposed if layout.after is None else layout.after, "after the event"
    )
    times, sites = (
        factorize(earlier.columns[time].values),
        earlier.role("site") or Factor.constant(len(earlier)),
    )
    first, last = np.full(sites.size, times.size), np.zeros(sites.size, dtype=np.intp)
    np.minimum.at(first, sites.codes, times.codes)
    np.maximum.at(last, sites.codes, times.codes)
    margin = (last - first) // 10
    low, choices = first + 1 + margin, last - first - 2 * margin
    if not choices.any():
        raise NoRoom(
            "the distance does not come from sites:, and a false date needs two periods before the real one"
        )
    options = (
        replace(request.options, event=None)
        if isinstance(request.options, RingsOptions)
        else request.options
    )
    request = replace(request, options=options, roles={**request.roles, "post": _FALSE_POST})

    def run(number: int | None, rng: np.random.Generator, context: Context) -> Placebo:
        steps = (
            rng.integers(0, np.maximum(choices, 1))
            if number is None
            else np.where(choices > 0, number, 0)
        )
        invented = earlier.with_values(
            {_FALSE_POST: times.codes >= (low + steps)[sites.codes]}, request
        )
        return Placebo(_leading(invented, model.edges, context))

    alone = (
        np.count_nonzero(choices) == 1 or not np.ptp(np.column_stack([first, last]), axis=0).any()
    )
    if alone:
        # One date for all sites stays one date.
        count = int(choices.max())
        return Placebos(
            how="The rows after the event are left out, and it gets a false date among the earlier ones.",
            run=lambda number, rng, context: run(
                int(rng.integers(count)) if number is None else number, rng, context
            ),
            distinct=count,
            independent=min(count, 3),
        )
    return Placebos(
        how="The rows after the event are left out, and each site gets a false date among its earlier ones.",
        run=run,
        independent=3 * sites.size,
    )
