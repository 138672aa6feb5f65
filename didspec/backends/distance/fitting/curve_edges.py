"""The rings of a curve: how many, and where they end."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from didspec.backends.distance import codes
from didspec.backends.distance.fitting.by_site import site_periods
from didspec.backends.distance.numerics.partition import choose_bin_count, quantile_edges
from didspec.backends.distance.options import MOST_RINGS, CurveOptions
from didspec.backends.distance.rows.differencing import unit_changes
from didspec.backends.distance.rows.layout import Layout
from didspec.cautions import Caution
from didspec.errors import counted
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.stats.regression import demean, regress

# The fewest that give the curve a shape: two effects and the reference.
_FALLBACK_RINGS = 3
# Distances that count blocks take few values, with many rows at each. Beyond these limits the
# distances are more likely measured ones in a small sample.
_MOST_OWN_RINGS = 60
_ROWS_FOR_OWN_RING = 5  # on average
# Rows in each period. The reference ring's noise enters every effect.
_LEAST_REFERENCE = 10
# Of the treated rows that two rings could use. Losing more would change whom the curve is about.
_KEPT_SHARE = 0.9
# Each try is a pass over the rows, so the count of rings falls by a share and not by one.
_SHRINKAGE = 0.85


@dataclass(eq=False, kw_only=True)
class Edges:
    edges: Array = field(default_factory=lambda: np.zeros(0))  # the last is the outer one
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    changed_defaults: list[str] = field(default_factory=list)


def choose_edges(options: CurveOptions, layout: Layout) -> Edges:
    units = layout.sample.role("unit") if layout.form == "panel" else None
    ordered = np.sort(layout.distance if units is None else units.pick(layout.distance))
    count = _choose_count(layout, units) if options.bins == "auto" else options.bins
    suits_sites = layout.by_site and options.bins == "auto"
    chosen = Edges()
    if count is None and _takes_few_values(ordered):
        inner = _edge_at_each_value(layout, np.unique(ordered), chosen)
    else:
        count = _within_limits(count, chosen)
        if suits_sites:
            count = _affordable(count, layout, ordered, chosen)
        inner = quantile_edges(ordered, count)
        if len(inner) + 1 < count:
            chosen.notes.append(f"Tied distances leave {len(inner) + 1} of the {count} rings.")
    within = options.within
    if suits_sites and within and len(inner) and ordered[0] <= within < inner[0]:
        inner = np.append(within, inner[1:])
        chosen.notes.append("The first ring is cut at within, so that the average has a ring.")
    edges = np.append(inner, options.outer)
    chosen.edges = _merge_one_sided(edges, layout.counts(layout.rings(edges)))
    if merged := len(edges) - len(chosen.edges):
        text = (
            f"{counted(merged, 'ring')} had no rows on one side of post, "
            "and merged with a neighbour."
        )
        chosen.warnings.append(codes.RINGS_MERGED.warn(text))
    return chosen


def _takes_few_values(distances: Array) -> bool:
    most = min(_MOST_OWN_RINGS, len(distances) / _ROWS_FOR_OWN_RING)
    return len(np.unique(distances)) <= most


def _edge_at_each_value(layout: Layout, values: Array, chosen: Edges) -> Array:
    """The inner edges. The farthest values share the reference ring until it has enough rows."""
    counts = layout.counts(layout.rings(values))
    rows_from_outside = counts[::-1].cumsum(axis=0)
    too_thin = rows_from_outside.min(axis=1) < _LEAST_REFERENCE
    most_joining = max(0, len(values) - 2)
    joining = min(int(np.count_nonzero(too_thin)), most_joining)
    note = f"There are only {len(values)} distinct distances, so each has its own ring"
    if joining:
        note += f", but for the last {joining + 1}, which are too thin to be the reference alone"
    chosen.notes.append(f"{note}.")
    if len(values) > 2:
        changed = "Few distinct distances each get a ring. bins=3 gives the earlier rings."
        chosen.changed_defaults.append(changed)
    return values[: -1 - joining]


def _within_limits(count: int | None, chosen: Edges) -> int:
    if count is None:
        text = (
            "There are too few rows or distinct distances to choose the number of rings, "
            f"so {_FALLBACK_RINGS} are tried. Set bins= to choose."
        )
        chosen.warnings.append(codes.RING_COUNT_NOT_CHOSEN.warn(text))
        return _FALLBACK_RINGS
    if count > MOST_RINGS:
        text = f"The data ask for {count:,} rings; the limit of {MOST_RINGS:,} is used."
        chosen.warnings.append(codes.RING_COUNT_LIMITED.warn(text))
    return min(count, MOST_RINGS)


def _affordable(wanted: int, layout: Layout, ordered: Array, chosen: Edges) -> int:
    """The most rings, up to `wanted`, at which the sites can still predict most treated rows."""
    _, site_cells = site_periods(layout)

    def usable_share(count: int) -> float:
        edges = np.append(quantile_edges(ordered, count), np.inf)
        return _predictable_share(layout, layout.rings(edges), site_cells)

    enough = _KEPT_SHARE * usable_share(2)
    count = wanted
    while count > 2 and usable_share(count) < enough:
        fewer = min(count - 1, round(_SHRINKAGE * count))
        count = max(2, fewer)
    if count < wanted:
        note = f"The data ask for {wanted} rings, but the sites are too thin for more than {count}."
        chosen.notes.append(note)
    return count


def _predictable_share(layout: Layout, rings: Factor, site_cells: Factor) -> float:
    """The share of treated rows whose site has untreated rows in their period and in their ring."""
    sites = layout.sites
    assert sites is not None
    in_reference = rings.codes == rings.size - 1
    treated = layout.exposed & ~in_reference
    predictable = _shares_level_with(site_cells, ~treated)
    if layout.form != "changes":
        predictable &= _shares_level_with(combine([sites, rings]), ~treated)
        # The reference ring must link the two sides of the site's date.
        predictable &= _shares_level_with(sites, in_reference & ~layout.exposed)
    return float(predictable[treated].sum() / max(1, treated.sum()))


def _shares_level_with(factor: Factor, rows: Array) -> Array:
    """For each row, whether its level holds one of `rows`."""
    holds_one = factor.sums(rows) > 0
    return np.asarray(holds_one[factor.codes])


def _choose_count(layout: Layout, units: Factor | None) -> int | None:
    """The plug-in count for the outcome net of its controls; in a panel, for its change."""
    problem = layout.problem
    clusters = problem.clusters[0].factor if problem.clusters else None
    fixed = list(problem.fixed)
    if layout.by_site:
        _, site_cells = site_periods(layout)
        fixed.append(site_cells)
    outcome = problem.outcome
    if fixed or problem.dense.shape[1]:
        outcome = regress(demean(outcome, problem.dense, fixed, None)).residuals
    if units is None or layout.after is None:
        return choose_bin_count(layout.distance, outcome, clusters)
    changes = unit_changes(outcome, units, layout.after)
    on_both_sides = ~np.isnan(changes)
    if not on_both_sides.any():
        return None
    distance = units.pick(layout.distance)[on_both_sides]
    if clusters is not None:
        clusters = factorize(units.pick(clusters.codes)[on_both_sides])
    return choose_bin_count(distance, changes[on_both_sides], clusters)


def _merge_one_sided(edges: Array, counts: Array) -> Array:
    """Edges at which every ring has rows in every period.

    A ring that lacks some joins the next, or else the one before.
    """
    kept = []
    running_counts = np.zeros(counts.shape[1])
    for edge, ring_counts in zip(edges, counts, strict=True):
        running_counts += ring_counts
        if running_counts.all():
            kept.append(edge)
            running_counts[:] = 0
    return np.array([*kept[:-1], edges[-1]])
