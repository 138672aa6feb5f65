"""Whether a pooled regression is safe on these sites, judged from their timing and its residuals."""

from __future__ import annotations

import numpy as np
from scipy import special

from didspec.backends.distance.findings.site_effects import differ_p
from didspec.backends.distance.rows.layout import Layout
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit

_EVIDENCE = 0.01
_REMEDY = "method=by_site allows for that."


def pooled_warnings(layout: Layout, rings: Factor, fit: Fit, rings_treated: int) -> list[str]:
    sites = layout.sites
    if sites is None or sites.size < 2:
        return []
    levels_p, effects_p = _site_differences(layout, sites, rings.codes < rings_treated, fit)
    staggered, warnings = layout.period.size > 1 and _timing_differs(layout, sites), []
    if staggered and not _compares_within_site_and_period(layout, sites):
        warnings.append(
            f"The sites open at different dates, and this model compares rows across sites and periods. {_REMEDY}"
        )
    if staggered and levels_p < _EVIDENCE:
        warnings.append(
            f"The gap between the inner and outer rings differs by site (p = {levels_p:.2g}), and so does the timing. "
            f"One regression reads that as an effect. {_REMEDY}"
        )
    by_site = any(not sites.varies(way.factor.codes).any() for way in layout.problem.clusters)
    if effects_p < _EVIDENCE and (staggered or not by_site):
        harm = "weights them by their timing" if staggered else "has errors that ignore it"
        warnings.append(
            f"The sites' effects differ (p = {effects_p:.2g}), and one regression {harm}. {_REMEDY}"
        )
    return warnings


def _timing_differs(layout: Layout, sites: Factor) -> bool:
    """Whether no one date parts before from after; with no time, whether the sites' shares of later rows differ."""
    exposed, time = layout.exposed, layout.sample.request.roles.get("time")
    if exposed.all() or not exposed.any():
        return False
    if time:
        times = layout.sample.columns[time].values
        if times[~exposed].max() >= times[exposed].min():
            return True
    rows, share = sites.sums(), exposed.mean()
    statistic = ((sites.sums(exposed) - rows * share) ** 2 / (rows * share * (1 - share))).sum()
    return bool(special.chdtrc(sites.size - 1, statistic) < _EVIDENCE)


def _compares_within_site_and_period(layout: Layout, sites: Factor) -> bool:
    """Whether some fixed effect lies within the sites, and mostly on one side of their dates."""
    for factor in layout.problem.fixed:
        later = factor.sums(layout.exposed) / factor.sums()
        mixed = ((later > 0) & (later < 1))[factor.codes].mean()
        if factor.size > sites.size and mixed < 0.5 and not factor.varies(sites.codes).any():
            return True
    return False


def _site_differences(layout: Layout, sites: Factor, inner: Array, fit: Fit) -> tuple[float, float]:
    """The p-values of tests that the sites share one inner-minus-outer level, and one effect."""
    weights = np.ones(len(inner)) if fit.weights is None else fit.weights
    cells = Factor.of(4 * sites.codes + 2 * inner + layout.exposed, 4 * sites.size)
    mass, sums, squares = (
        cells.sums(x).reshape(-1, 2, 2) for x in (weights, fit.scores, weights**2)
    )
    lost = sum(factor.size for factor in layout.problem.fixed) + fit.rank
    noise = (
        float(fit.scores @ fit.residuals)
        / weights.sum()
        * len(inner)
        / max(len(inner) - lost, len(inner) / 2)
    )

    def p_of(values: Array, variances: Array) -> float:
        known = np.isfinite(values)
        p = differ_p(values[known], noise * variances[known])
        return 1.0 if p is None else p

    levels, of_levels = (
        divide(sums.sum(axis=2), mass.sum(axis=2)),
        divide(squares.sum(axis=2), mass.sum(axis=2) ** 2),
    )
    levels_p = p_of(levels[:, 1] - levels[:, 0], of_levels.sum(axis=1))
    if layout.period.size == 1:
        return 1.0, levels_p
    means = divide(sums, mass)
    changes = means[:, :, 1] - means[:, :, 0]
    return levels_p, p_of(changes[:, 1] - changes[:, 0], divide(squares, mass**2).sum(axis=(1, 2)))
