"""What ipt and gipt compare, and the outline that says so before anything is estimated."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.base.sample import Sample
from didspec.backends.shared.codes import COLLINEAR, OPTION_NOT_APPLIED
from didspec.backends.shared.wording import few_clusters, few_on_one_side
from didspec.backends.tilting import codes
from didspec.backends.tilting.arms import ARMS, TiltingData, split_by_treatment
from didspec.backends.tilting.options import TiltingOptions
from didspec.backends.tilting.roles import is_area_by_period, treatment_name
from didspec.cautions import Caution
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import EstimationError, listing
from didspec.inference.cluster_rules import FEW_ON_ONE_SIDE, FEW_TREATED
from didspec.results import Outline, Table
from didspec.stats.arrays import Array

GRAHAM = (
    'Graham, Pinto and Egel (2012), "Inverse Probability Tilting for Moment Condition Models with '
    'Missing Data", Review of Economic Studies.'
)
_ONE_MODEL_HOLDS = (
    "Either the propensity score is logistic in the balanced moments, or the outcome's means are "
    "linear in them."
)
_ASSUMPTIONS = (
    "Treatment is as good as random given the covariates, and the arms overlap.",
    _ONE_MODEL_HOLDS,
    "Treated rows are compared with all others. An effect of the area or of the period is not "
    "removed unless the covariates remove it.",
)
_DID_ASSUMPTIONS = (
    "Without the treatment, the area would have changed everywhere as much as the rows outside it "
    "did.",
    "Before and after overlap in the covariates, on both sides.",
    _ONE_MODEL_HOLDS,
)
_CLUSTERS_IN_AN_ARM = FEW_TREATED + 1  # from here on, the correction by each arm's shares covers


def form_arms(sample: Sample[TiltingOptions], estimand: str) -> tuple[TiltingData, Outline]:
    """The treated and control rows; or, with group and post, the area's later and earlier rows."""
    request = sample.request
    if "treat" not in request.roles:
        return _difference_in_differences(sample, estimand)
    data = split_by_treatment(sample)
    outline = _outline(data, estimand)
    if is_area_by_period(request):
        warning = codes.AREA_BY_PERIOD.warn(
            f"{treatment_name(request)} looks like an area times a period. Tilting compares it "
            "with all other rows, so a common trend reads as an effect. For a "
            "difference-in-differences, give the roles group and post in place of treat."
        )
        outline = replace(outline, warnings=[*outline.warnings, warning])
    return data, outline


def _difference_in_differences(
    sample: Sample[TiltingOptions], estimand: str
) -> tuple[TiltingData, Outline]:
    group = sample.request.roles["group"]
    in_area = sample.binary(group, "group")
    sample.binary(sample.request.roles["post"], "post")  # so that an error names it as post
    if in_area.all() or not in_area.any():
        cause = (
            "a difference-in-differences needs rows inside and outside the area, but "
            f"{group} is always {in_area[0]:d}"
        )
        raise EstimationError(cause, group.span, "check group and where")
    inside = _split_by_period(sample, in_area)
    inside_outline = _outline(inside, estimand)
    outside = _split_by_period(sample, ~in_area)
    outside_outline = _outline(outside, estimand)
    counts = {"period": ("before", "after"), "inside": inside.sizes, "outside": outside.sizes}
    distinct_warnings = dict.fromkeys([*inside_outline.warnings, *outside_outline.warnings])
    outline = replace(
        inside_outline,
        estimand=(
            f"{estimand} It is after against before inside the area, less the same outside it."
        ),
        assumptions=_DID_ASSUMPTIONS,
        n=len(sample),
        tables={"cells": Table.of("Rows on each side, in each period", counts)},
        warnings=list(distinct_warnings),
    )
    return replace(inside, outside=outside), outline


def _split_by_period(sample: Sample[TiltingOptions], on_this_side: Array) -> TiltingData:
    """The rows on one side of the area's edge, with the later ones as the treated arm."""
    roles = sample.request.roles
    request = replace(sample.request, roles={**roles, "treat": roles["post"]})
    side = sample.drop(~on_this_side, "on the other side")
    return split_by_treatment(replace(side, request=request))


def _outline(data: TiltingData, estimand: str) -> Outline:
    sample = data.sample
    warnings = _collinear_warnings(data)
    errors = ErrorDescription(Method.SANDWICH, leverage_corrected=data.corrects)
    cluster = sample.request.roles.get("cluster")
    cluster_name = None
    cluster_count = None
    if cluster:
        cluster_name = sample.request.name(cluster)
        clusters = sample.clusters(cluster)
        cluster_count = clusters.size
        clustering = Clustering(cluster_name, cluster_count)
        errors = ErrorDescription(Method.SANDWICH, (clustering,), leverage_corrected=data.corrects)
        if not data.corrects:
            warnings += few_clusters(cluster_count, cluster_name)
        corrects_by_arm = data.corrects and not data.pools_shares
        enough = _CLUSTERS_IN_AN_ARM if corrects_by_arm else FEW_ON_ONE_SIDE
        warnings += few_on_one_side(data.by_arm(clusters.codes), "One arm", enough)
    if "shares" in sample.request.written and not (cluster and data.corrects):
        reason = "vcov: robust makes no correction" if cluster else "there are no clusters"
        text = f"shares={sample.options.shares} is not applied: {reason}."
        warnings.append(OPTION_NOT_APPLIED.warn(text))
    return Outline(
        estimand=estimand,
        assumptions=_ASSUMPTIONS,
        errors=errors,
        n=len(sample),
        tables={"cells": Table.of("Rows in each arm", {"arm": ARMS, "rows": data.sizes})},
        notes=[f"Balanced: {listing(data.moment_names, 12)}."],
        warnings=warnings,
        cluster=cluster_name,
        clusters=cluster_count,
        changed_defaults=_changed_defaults(data, clustered=bool(cluster)),
    )


def _collinear_warnings(data: TiltingData) -> list[Caution]:
    dropped = [name for source, name in enumerate(data.names) if source not in data.basis.source]
    if not dropped:
        return []
    text = f"Dropped as constant or collinear with other covariates: {listing(dropped, 20)}."
    return [COLLINEAR.warn(text)]


def _changed_defaults(data: TiltingData, clustered: bool) -> list[str]:
    if not data.corrects:
        return []
    changed = ["Tilting's errors are corrected for leverage. vcov: robust gives the earlier ones."]
    if clustered and not data.pools_shares:
        changed.append(
            "A cluster's share is taken in each arm. shares=pooled gives the earlier errors."
        )
    return changed
