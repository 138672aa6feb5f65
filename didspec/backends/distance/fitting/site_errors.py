"""The errors of effects by site: which of the shared kinds applies, and to which clusters."""

from __future__ import annotations

import numpy as np

from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError
from didspec.inference import kinds, row_errors
from didspec.inference.averaging import CORRECTIONS, CorrectedScores, across, average_over
from didspec.inference.uncertainty import Uncertainty
from didspec.spec.schema import Spatial
from didspec.stats.linear_estimates import LinearEstimates

# Observed counts under exp(−25) of those predicted are zero, but for rounding.
_LOG_OF_NOTHING = -25


def site_clusters(stage: FirstStage) -> kinds.Clusters:
    request = stage.layout.sample.request
    return kinds.Clusters(name=request.name(request.roles["site"]), factor=stage.sites)


def _main_clusters(stage: FirstStage) -> kinds.Clusters | None:
    """What the errors are clustered by; None where they are the rows' own."""
    vcov = stage.layout.sample.request.inference.vcov
    if vcov in ("hc1", "iid") or isinstance(vcov, Spatial):
        return None
    ways = stage.layout.problem.clusters
    if stage.has_few_sites:
        return ways[0] if ways else None
    for way in ways:
        if lies_within(stage.sites, way.factor):
            return way
    return site_clusters(stage)


def _crossing_ways(stage: FirstStage, clusters: kinds.Clusters) -> list[kinds.Clusters]:
    ways = stage.layout.problem.clusters
    return [way for way in ways if not lies_within(way.factor, clusters.factor)]


def describe_errors(stage: FirstStage) -> ErrorDescription:
    vcov = stage.layout.sample.request.inference.vcov
    clusters = _main_clusters(stage)
    if clusters is not None:
        ways = [clusters, *_crossing_ways(stage, clusters)]
        method = Method.JACKKNIFE if vcov == "jackknife" else Method.CR1
        return ErrorDescription(method, tuple(way.described for way in ways))
    if isinstance(vcov, Spatial) or vcov == "iid":
        return stage.layout.problem.errors.describe()
    return ErrorDescription(Method.HC1)


def assess(stage: FirstStage, source: LinearEstimates) -> Uncertainty:
    _require_finite(stage, source)
    clusters = _main_clusters(stage)
    description = describe_errors(stage)
    if clusters is None:
        return _by_row(stage, source, description)
    vcov = stage.layout.sample.request.inference.vcov
    correction = CORRECTIONS.get(vcov, "shares")
    scores = CorrectedScores(source=source, clusters=clusters.factor, correction=correction)
    crossing = _crossing_ways(stage, clusters)
    between = [across(source, clusters.factor, way.factor) for way in crossing]
    added = np.sum(between, axis=0) if between else None
    stand_in = None
    if any(contrast.treated_clusters == 1 for contrast in scores.each()):
        stand_in = _by_row(stage, source, ErrorDescription(Method.HC1))
    return average_over(scores, description, added=added, stand_in=stand_in)


def _require_finite(stage: FirstStage, source: LinearEstimates) -> None:
    is_poisson = stage.layout.problem.offset is not None
    if is_poisson and (source.estimates < _LOG_OF_NOTHING).any():
        cause = "an effect is infinite in log points: every treated count behind it is zero"
        hint = "use wider rings or longer periods, or a linear model"
        raise EstimationError(cause, stage.layout.sample.request.at("family"), hint)


def _by_row(
    stage: FirstStage, source: LinearEstimates, description: ErrorDescription
) -> Uncertainty:
    """Errors that rest on the rows, or in a panel on its units."""
    sample = stage.layout.sample
    fit = stage.imputation
    vcov = sample.request.inference.vcov
    units = sample.role("unit")
    errors = stage.layout.problem.errors
    if vcov == "iid":
        squares = float(fit.gaps**2 @ (fit.weights * fit.untreated))
        return row_errors.alike(source, squares / stage.freedom, stage.freedom, description)
    if units and vcov != "hc1" and not isinstance(errors, kinds.Spatial):
        return average_over(CorrectedScores(source=source, clusters=units), description)
    lost_freedom = int(fit.untreated.sum()) - stage.freedom
    if isinstance(errors, kinds.Spatial):
        # A unit's rows share a place, so its own effect costs the sum nothing.
        return row_errors.spatial(source, errors, 0 if units else lost_freedom)
    return row_errors.independent(source, lost_freedom, description)
