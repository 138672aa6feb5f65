"""The errors of effects by site: which of the shared kinds applies, and to which clusters."""

from __future__ import annotations

from functools import partial

import numpy as np

from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.numerics.nesting import lies_within
from didspec.backends.distance.rows.layout import cells_of
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError
from didspec.inference import kinds, row_errors
from didspec.inference.averaging import CORRECTIONS, Averaged, CorrectedScores, across, average_over
from didspec.inference.uncertainty import Uncertainty
from didspec.results import ClusterScores, ScoresByCluster
from didspec.spec.schema import Spatial
from didspec.stats.arrays import Array
from didspec.stats.factors import combine
from didspec.stats.linear_estimates import LinearEstimates

# Observed counts under exp(−25) of those predicted are zero, but for rounding.
_LOG_OF_NOTHING = -25


def site_clusters(stage: FirstStage) -> kinds.Clusters:
    request = stage.layout.sample.request
    return kinds.Clusters(name=request.name(request.roles["site"]), factor=stage.sites)


def main_clusters(stage: FirstStage) -> kinds.Clusters | None:
    """What the errors are clustered by; None where they are the rows' own."""
    vcov = stage.layout.sample.request.inference.vcov
    if vcov in ("hc1", "iid") or isinstance(vcov, Spatial):
        return None
    ways = eligible_ways(stage)
    if len(ways) > 1:
        return min(ways, key=partial(_precedence, stage))
    if ways:
        return ways[0]
    return None if stage.has_few_sites else site_clusters(stage)


def eligible_ways(stage: FirstStage) -> list[kinds.Clusters]:
    """The ways of clustering that may take the sites' place."""
    ways = stage.layout.problem.clusters
    if stage.has_few_sites:
        return list(ways)
    return [way for way in ways if lies_within(stage.sites, way.factor)]


def _precedence(stage: FirstStage, way: kinds.Clusters) -> tuple[bool, int, str]:
    """The way with fewer clusters leads, since it limits the degrees of freedom.

    It yields if one of its clusters holds a whole ring in some period, whose noise it cannot see.
    """
    cells = cells_of(stage.rings, stage.layout.period)
    spans_clusters = cells.sums(cells.varies(way.factor.codes)) > 0
    has_lone_cluster = (cells.sums() > 0) & ~spans_clusters
    return bool(has_lone_cluster.any()), way.factor.size, way.name


def _crossing_ways(stage: FirstStage, clusters: kinds.Clusters) -> list[kinds.Clusters]:
    ways = stage.layout.problem.clusters
    return [way for way in ways if not lies_within(way.factor, clusters.factor)]


def describe_errors(stage: FirstStage) -> ErrorDescription:
    vcov = stage.layout.sample.request.inference.vcov
    clusters = main_clusters(stage)
    if clusters is not None:
        ways = [clusters, *_crossing_ways(stage, clusters)]
        method = Method.JACKKNIFE if vcov == "jackknife" else Method.CR1
        return ErrorDescription(method, tuple(way.described for way in ways))
    if isinstance(vcov, Spatial) or vcov == "iid":
        return stage.layout.problem.errors.describe()
    return ErrorDescription(Method.HC1)


def assess(stage: FirstStage, source: LinearEstimates) -> Uncertainty:
    _require_finite(stage, source)
    clusters = main_clusters(stage)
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


def cluster_scores(stage: FirstStage, errors: Averaged, contrast: Array) -> ClusterScores:
    """The clusters' influences on a contrast, in each way that the errors allow for."""
    main = main_clusters(stage)
    assert main is not None
    carried = errors.scores.of(contrast)
    ways = [ScoresByCluster((main.name,), (main.factor.levels,), carried.scores)]
    if carried.treated_clusters == 1:
        return ClusterScores(ways)
    source = errors.scores.source
    overlaps = []
    for way in _crossing_ways(stage, main):
        scores = source.scores(way.factor) @ contrast
        ways.append(ScoresByCluster((way.name,), (way.factor.levels,), scores))
        both = combine([main.factor, way.factor])
        factors = {main.name: main.factor, way.name: way.factor}
        overlaps.append(ScoresByCluster.of_cells(factors, both, source.scores(both) @ contrast))
    return ClusterScores(ways, overlaps)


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
