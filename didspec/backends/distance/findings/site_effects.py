"""Each site's own effect, whether the sites differ, and the estimate without each."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine
from didspec.stats.imputation import ImputedMeans

_MOST_REFITTED_ROWS = 2_000_000


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteEffects:
    """Arrays have an entry for each site, NaN where it has no treated row that can be used."""

    overall: float
    rows: Array
    estimates: Array
    errors: Array
    without: Array
    without_is_exact: bool
    differ_p: float | None


def site_effects(stage: FirstStage, rings: int, refit: bool) -> SiteEffects:
    """The effect over the first `rings` rings and all later periods."""
    fit, sites, counted = stage.imputation, stage.sites, stage.rings.codes < rings
    means = ImputedMeans(fit, Factor.constant(len(counted)), counted, as_log=False)
    of_treated, shares = Factor(sites.codes[means.rows], sites.levels), means.shares(sites)[:, 0]
    estimates = divide(of_treated.sums(means.row_shares * fit.gaps[means.rows]), shares)
    residuals = fit.gaps * fit.untreated
    residuals[means.rows] = fit.gaps[means.rows] - estimates[of_treated.codes]

    # A site's rows are often too few to measure its own noise, so all sites share one measure of a row's.
    v = means.row_weights(np.ones(1))
    spread = sites.sums(v * v / fit.weights)
    noise = float(residuals**2 @ (fit.weights * fit.untreated)) / stage.freedom
    within = [combine([sites, way.factor]) for way in stage.layout.problem.clusters]
    for scores in (v * residuals, *(cells.sums(v * residuals) for cells in within)):
        noise = max(noise, float(scores @ scores) / spread.sum())
    errors = divide(np.sqrt(noise * spread), shares)

    overall, used = float(means.estimates[0]), np.flatnonzero(shares > 0)
    without = np.where(
        shares > 0, overall - divide(means.scores(sites)[:, 0], 1 - np.round(shares, 12)), np.nan
    )
    exact = not fit.basis.shape[1] and not any(
        factor.varies(sites.codes).any() for factor in stage.fixed
    )
    if refit and not exact and len(used) > 1 and len(used) * len(counted) <= _MOST_REFITTED_ROWS:
        exact = True
        for site in used:
            others = sites.codes != site
            refitted = stage.fit_without(stage.treated | ~others)
            without[site] = ImputedMeans(
                refitted, Factor.constant(len(counted)), counted & others, as_log=False
            ).estimates[0]
    p_value = differ_p(estimates[used], errors[used] ** 2)
    if fit.predicted_zero is not None:
        # From observed over predicted, less one, to log points. A site with a zero on either side has none.
        finite = (estimates > 1e-9 - 1) & (estimates < 1e6)
        overall, errors = math.log1p(overall), divide(errors, np.where(finite, 1 + estimates, 0))
        estimates, without = (
            np.log1p(np.where(finite, estimates, np.nan)),
            np.log1p(np.where(without > -1, without, np.nan)),
        )
    return SiteEffects(
        overall=overall,
        rows=of_treated.sums(),
        estimates=estimates,
        errors=errors,
        without=without,
        without_is_exact=exact,
        differ_p=p_value,
    )


def differ_p(values: Array, variances: Array) -> float | None:
    """Cochran's test that independent estimates have one mean."""
    if len(values) < 2 or not np.all(variances > 0):
        return None
    centre = np.average(values, weights=1 / variances)
    return float(special.chdtrc(len(values) - 1, ((values - centre) ** 2 / variances).sum()))
