"""Whether a pooled regression is safe on these sites, by their timing and its residuals."""

from __future__ import annotations

import numpy as np
from scipy import special

from didspec.backends.distance import codes
from didspec.backends.distance.findings.site_effects import differ_p
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.layout import Layout
from didspec.cautions import Caution
from didspec.errors import Unavailable
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit

# Every pooled model gets several of these tests, so only strong evidence gives a warning.
_EVIDENCE = 0.01
# Site-by-year effects straddle a site's date in the one year of its opening. An effect in which
# most rows straddle it is not one of periods.
_MOST_STRADDLING = 0.5
_REMEDY = "method=by_site allows for that."


def pooled_warnings(layout: Layout, rings: Factor, fit: Fit, rings_treated: int) -> list[Caution]:
    sites = layout.sites
    if sites is None or sites.size < 2:
        return []
    levels_p, effects_p = _site_differences(layout, sites, rings.codes < rings_treated, fit)
    staggered = layout.period.size > 1 and _timing_differs(layout, sites)
    warnings = []
    if staggered and not _compares_within_site_and_period(layout, sites):
        text = (
            "The sites open at different dates, and this model compares rows across sites and "
            f"periods. {_REMEDY}"
        )
        warnings.append(codes.POOLED_ACROSS_DATES.warn(text))
    if staggered and levels_p < _EVIDENCE:
        text = (
            f"The gap between the inner and outer rings differs by site (p = {levels_p:.2g}), and "
            f"so does the timing. One regression reads that as an effect. {_REMEDY}"
        )
        warnings.append(codes.SITE_LEVELS_DIFFER.warn(text))
    clusters_hold_sites = any(lies_within(sites, way.factor) for way in layout.problem.clusters)
    if effects_p < _EVIDENCE and (staggered or not clusters_hold_sites):
        harm = "weights them by their timing" if staggered else "has errors that ignore it"
        text = (
            f"The sites' effects differ (p = {effects_p:.2g}), and one regression {harm}. {_REMEDY}"
        )
        warnings.append(codes.SITE_EFFECTS_DIFFER.warn(text))
    return warnings


def _timing_differs(layout: Layout, sites: Factor) -> bool:
    """Whether no one date parts before from after, or the sites' shares of later rows differ.

    For a site with n rows of which k are later, and the overall share s, the second is tested by

        χ² = Σ (k − n s)² / (n s (1 − s))
    """
    if not layout.has_both_sides:
        return False
    exposed = layout.exposed
    if "time" in layout.sample.request.roles and _sides_overlap(layout):
        return True
    share = exposed.mean()
    expected = sites.sums() * share
    variances = expected * (1 - share)
    statistic = ((sites.sums(exposed) - expected) ** 2 / variances).sum()
    return bool(special.chdtrc(sites.size - 1, statistic) < _EVIDENCE)


def _sides_overlap(layout: Layout) -> bool:
    """Whether some row from before its site's date is no earlier than some row from after."""
    exposed = layout.exposed
    times = periods.in_order(layout.sample)
    if isinstance(times, Unavailable):
        return bool(layout.sample.clock.distinct.varies(exposed).any())
    return bool(times.codes[~exposed].max() >= times.codes[exposed].min())


def _compares_within_site_and_period(layout: Layout, sites: Factor) -> bool:
    """Whether some fixed effect lies within the sites, and mostly on one side of their dates."""
    for factor in layout.problem.fixed:
        later_share = factor.sums(layout.exposed) / factor.sums()
        straddles = (later_share > 0) & (later_share < 1)
        mostly_one_sided = straddles[factor.codes].mean() < _MOST_STRADDLING
        if factor.size > sites.size and mostly_one_sided and lies_within(factor, sites):
            return True
    return False


def _site_differences(layout: Layout, sites: Factor, inner: Array, fit: Fit) -> tuple[float, float]:
    """The p-values of tests that the sites share one inner-minus-outer level, and one effect.

    Both contrast weighted means of the residuals, each of which has the variance σ² Σw² / (Σw)².
    """
    weights = np.ones(len(inner)) if fit.weights is None else fit.weights
    noise = _residual_variance(layout, fit, weights)
    # The axes are the site, outer or inner, and before or after.
    shape = (sites.size, 2, 2)
    cells = Factor.of(4 * sites.codes + 2 * inner + layout.exposed, 4 * sites.size)
    mass = cells.sums(weights).reshape(shape)
    residual_sums = cells.sums(fit.scores).reshape(shape)
    squared_weights = cells.sums(weights**2).reshape(shape)

    ring_mass = mass.sum(axis=2)
    ring_means = divide(residual_sums.sum(axis=2), ring_mass)
    ring_variances = divide(squared_weights.sum(axis=2), ring_mass**2)
    levels = ring_means[:, 1] - ring_means[:, 0]
    levels_p = _alike_p(levels, noise * ring_variances.sum(axis=1))
    if layout.period.size == 1:
        # The outcome is a change, so the gap between the rings is the effect.
        return 1.0, levels_p

    cell_means = divide(residual_sums, mass)
    cell_variances = divide(squared_weights, mass**2)
    changes = cell_means[:, :, 1] - cell_means[:, :, 0]
    effects = changes[:, 1] - changes[:, 0]
    return levels_p, _alike_p(effects, noise * cell_variances.sum(axis=(1, 2)))


def _residual_variance(layout: Layout, fit: Fit, weights: Array) -> float:
    """σ² = Σ w e² / Σw × n / (n − K). K counts every level, so it is held to n / 2."""
    n = len(weights)
    parameters = sum(factor.size for factor in layout.problem.fixed) + fit.rank
    freedom = max(n - parameters, n / 2)
    mean_square = float(fit.scores @ fit.residuals) / weights.sum()
    return float(mean_square * n / freedom)


def _alike_p(values: Array, variances: Array) -> float:
    """Over the sites that have a value. 1 where there is no test."""
    known = np.isfinite(values)
    p_value = differ_p(values[known], variances[known])
    return 1.0 if p_value is None else p_value
