"""The rings of a curve: how many, and where they end."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from didspec.backends.distance.fitting.by_site import site_periods
from didspec.backends.distance.numerics.partition import choose_bin_count, quantile_edges
from didspec.backends.distance.options import MOST_RINGS, CurveOptions
from didspec.backends.distance.rows import layout as distance
from didspec.cautions import Caution
from didspec.errors import counted
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.stats.regression import demean, regress

_FALLBACK_RINGS = 3
_MOST_OWN_RINGS = 60
_ROWS_FOR_OWN_RING = 5  # on average
_LEAST_REFERENCE = 10  # rows in each period
_KEPT_SHARE = 0.9  # of the treated rows that two rings could use


@dataclass(eq=False, kw_only=True)
class Edges:
    edges: Array = field(default_factory=lambda: np.zeros(0))  # the last is the outer one
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    changed_defaults: list[str] = field(default_factory=list)


def choose_edges(options: CurveOptions, layout: distance.Layout) -> Edges:
    units = layout.sample.role("unit") if layout.form == "panel" else None
    ordered, chosen = (
        np.sort(layout.distance if units is None else units.pick(layout.distance)),
        Edges(),
    )
    count = _choose_count(layout, units) if options.bins == "auto" else options.bins
    values = np.unique(ordered) if count is None else ordered
    if count is None and len(values) <= min(_MOST_OWN_RINGS, len(ordered) / _ROWS_FOR_OWN_RING):
        beyond = layout.counts(layout.rings(values))[::-1].cumsum(axis=0).min(axis=1)
        shared = min(int(np.count_nonzero(beyond < _LEAST_REFERENCE)), max(0, len(values) - 2))
        inner = values[: -1 - shared]
        but = (
            f", but for the last {shared + 1}, which are too thin to be the reference alone"
            if shared
            else ""
        )
        chosen.notes.append(
            f"There are only {len(values)} distinct distances, so each has its own ring{but}."
        )
        if len(values) > 2:
            chosen.changed_defaults.append(
                "Few distinct distances each get a ring. bins=3 gives the earlier rings."
            )
    else:
        count = _within_limits(count, chosen)
        if layout.by_site and options.bins == "auto":
            count = _affordable(count, layout, ordered, chosen)
        inner = quantile_edges(ordered, count)
        if len(inner) + 1 < count:
            chosen.notes.append(f"Tied distances leave {len(inner) + 1} of the {count} rings.")
    if (
        layout.by_site
        and options.bins == "auto"
        and len(inner)
        and ordered[0] <= (options.within or -1) < inner[0]
    ):
        inner = np.append(options.within or 0, inner[1:])
        chosen.notes.append("The first ring is cut at within, so that the average has a ring.")
    edges = np.append(inner, options.outer)
    chosen.edges = _merge_one_sided(edges, layout.counts(layout.rings(edges)))
    if merged := len(edges) - len(chosen.edges):
        chosen.warnings.append(
            f"{counted(merged, 'ring')} had no rows on one side of post, and merged with a neighbour."
        )
    return chosen


def _within_limits(count: int | None, chosen: Edges) -> int:
    if count is None:
        chosen.warnings.append(
            f"There are too few rows or distinct distances to choose the number of rings, so {_FALLBACK_RINGS} are "
            "tried. Set bins= to choose."
        )
        return _FALLBACK_RINGS
    if count > MOST_RINGS:
        chosen.warnings.append(
            f"The data ask for {count:,} rings; the limit of {MOST_RINGS:,} is used."
        )
    return min(count, MOST_RINGS)


def _affordable(wanted: int, layout: distance.Layout, ordered: Array, chosen: Edges) -> int:
    """The most rings, up to `wanted`, at which the sites still have untreated rows for most of their treated ones."""
    periods, sites = site_periods(layout)[1], layout.sites
    assert sites is not None

    def usable(count: int) -> float:
        rings = layout.rings(np.append(quantile_edges(ordered, count), np.inf))
        treated = layout.exposed & (rings.codes < rings.size - 1)
        cells = [periods] if layout.form == "changes" else [periods, combine([sites, rings])]
        filled = np.logical_and.reduce([(cell.sums(~treated) > 0)[cell.codes] for cell in cells])
        # The reference ring must link the two sides of the site's date.
        linked = sites.sums(~layout.exposed & (rings.codes == rings.size - 1)) > 0
        return float(
            (filled & (linked[sites.codes] | (layout.form == "changes")))[treated].sum()
            / max(1, treated.sum())
        )

    count, enough = wanted, _KEPT_SHARE * usable(2)
    while count > 2 and usable(count) < enough:
        count = max(2, min(count - 1, round(0.85 * count)))
    if count < wanted:
        chosen.notes.append(
            f"The data ask for {wanted} rings, but the sites are too thin for more than {count}."
        )
    return count


def _choose_count(layout: distance.Layout, units: Factor | None) -> int | None:
    problem, x = layout.problem, layout.distance
    clusters = problem.clusters[0].factor if problem.clusters else None
    y, fixed = (
        problem.outcome,
        [*problem.fixed, site_periods(layout)[1]] if layout.by_site else problem.fixed,
    )
    if fixed or problem.dense.shape[1]:
        y = regress(demean(y, problem.dense, fixed, None)).residuals
    if units is not None and layout.after is not None:
        changes = distance.unit_changes(y, units, layout.after)
        both = ~np.isnan(changes)
        if not both.any():
            return None
        x, y = units.pick(x)[both], changes[both]
        clusters = clusters and factorize(units.pick(clusters.codes)[both])
    return choose_bin_count(x, y, clusters)


def _merge_one_sided(edges: Array, counts: Array) -> Array:
    """Edges such that every ring has rows in every period. A short ring joins the next, or the last."""
    kept, running = [], np.zeros(counts.shape[1])
    for edge, count in zip(edges, counts, strict=True):
        running = running + count
        if running.all():
            kept.append(edge)
            running = np.zeros(counts.shape[1])
    return np.array([*kept[:-1], edges[-1]])
