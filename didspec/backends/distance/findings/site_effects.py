"""Each site's own effect, whether the sites differ, and the estimate without each."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine
from didspec.stats.imputation import Imputation, ImputedMeans

# Sites × rows. Beyond it a fit without each site would cost far more than the model itself.
_MOST_REFITTED_ROWS = 2_000_000
# Rounded so, a lone site's share is exactly one, and there is no estimate without it.
_SHARE_DECIMALS = 12
# A ratio of observed to predicted counts outside these has a zero on one side, but for rounding.
_LEAST_RATIO = 1e-9
_GREATEST_RATIO = 1e6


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

    @property
    def estimated_sites(self) -> Array:
        return np.flatnonzero(np.isfinite(self.estimates))


def site_effects(stage: FirstStage, rings: int, refit: bool) -> SiteEffects:
    """The effect over the first `rings` rings and all later periods."""
    fit = stage.imputation
    sites = stage.sites
    counted = stage.treated & (stage.rings.codes < rings)
    means = _mean_gap(fit, counted)
    treated_sites = Factor(sites.codes[means.rows], sites.levels)
    shares = means.shares(sites)[:, 0]
    contributions = treated_sites.sums(means.row_shares * fit.gaps[means.rows])
    estimates = divide(contributions, shares)
    residuals = fit.gaps * fit.untreated
    residuals[means.rows] = fit.gaps[means.rows] - estimates[treated_sites.codes]
    errors = divide(_contribution_errors(stage, means, residuals), shares)

    used = np.flatnonzero(shares > 0)
    without = _updated_without_each(means, sites, shares)
    exact = not _sites_share_terms(stage)
    affordable = len(used) * len(counted) <= _MOST_REFITTED_ROWS
    if refit and not exact and len(used) > 1 and affordable:
        exact = True
        for site in used.tolist():
            without[site] = _refitted_without(stage, site, counted)
    effects = SiteEffects(
        overall=float(means.estimates[0]),
        rows=treated_sites.sums(),
        estimates=estimates,
        errors=errors,
        without=without,
        without_is_exact=exact,
        differ_p=differ_p(estimates[used], errors[used] ** 2),
    )
    return effects if fit.predicted_zero is None else _in_log_points(effects)


def _mean_gap(fit: Imputation, counted: Array) -> ImputedMeans:
    return ImputedMeans(fit, Factor.constant(len(counted)), counted, as_log=False)


def _contribution_errors(stage: FirstStage, means: ImputedMeans, residuals: Array) -> Array:
    """√(σ² Σ v² / w) over each site's rows, where the mean effect is v'y.

    A site's rows are often too few to measure its own noise, so all sites share one σ². It is the
    largest that the untreated residuals, the rows' scores or the clusters' scores give.
    """
    fit = stage.imputation
    v = means.row_weights(np.ones(1))
    spread = stage.sites.sums(v * v / fit.weights)
    noise = float(residuals**2 @ (fit.weights * fit.untreated)) / stage.freedom
    row_scores = v * residuals
    noise = max(noise, float(row_scores @ row_scores) / spread.sum())
    for way in stage.layout.problem.clusters:
        cluster_scores = combine([stage.sites, way.factor]).sums(row_scores)
        noise = max(noise, float(cluster_scores @ cluster_scores) / spread.sum())
    return np.asarray(np.sqrt(noise * spread))


def _updated_without_each(means: ImputedMeans, sites: Factor, shares: Array) -> Array:
    """τ − u / (1 − a), for a site with the score u and the share a of the treated weight."""
    scores = means.scores(sites)[:, 0]
    remaining_shares = 1 - np.round(shares, _SHARE_DECIMALS)
    updated = float(means.estimates[0]) - divide(scores, remaining_shares)
    return np.where(shares > 0, updated, np.nan)


def _sites_share_terms(stage: FirstStage) -> bool:
    """Whether a covariate or a fixed effect lets one site's rows move another's predictions."""
    if stage.imputation.basis.shape[1]:
        return True
    return not all(lies_within(factor, stage.sites) for factor in stage.fixed)


def _refitted_without(stage: FirstStage, site: int, counted: Array) -> float:
    at_site = stage.sites.codes == site
    fit = stage.fit_without(stage.held_out | at_site)
    return float(_mean_gap(fit, counted & ~at_site).estimates[0])


def _in_log_points(effects: SiteEffects) -> SiteEffects:
    """log(1 + τ), where τ is observed over predicted, less one. Its error is τ's over 1 + τ.

    A site with a zero on either side has none.
    """
    excess = effects.estimates
    finite = (excess > _LEAST_RATIO - 1) & (excess < _GREATEST_RATIO)
    without = np.where(effects.without > -1, effects.without, np.nan)
    return replace(
        effects,
        overall=math.log1p(effects.overall),
        estimates=np.log1p(np.where(finite, excess, np.nan)),
        errors=divide(effects.errors, np.where(finite, 1 + excess, 0)),
        without=np.log1p(without),
    )


def differ_p(values: Array, variances: Array) -> float | None:
    """Cochran's test that k independent estimates have one mean.

    Q = Σ (value − their precision-weighted mean)² / variance, against χ²(k − 1).
    """
    if len(values) < 2 or not np.all(variances > 0):
        return None
    centre = np.average(values, weights=1 / variances)
    statistic = ((values - centre) ** 2 / variances).sum()
    return float(special.chdtrc(len(values) - 1, statistic))
