"""Doubts about a regression's errors. docs/errors.md lists when each is raised."""

from __future__ import annotations

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.shared.error_checks import CheckedRegression
from didspec.backends.shared.wording import low_freedom
from didspec.cautions import Caution
from didspec.inference import codes
from didspec.inference.cluster_rules import (
    ENOUGH_CLUSTERS,
    FEW_TREATED,
    LOW_FREEDOM,
    VERY_FEW_CLUSTERS,
)
from didspec.inference.uncertainty import Interval
from didspec.wording import format_number

# An interval this much too short covers about 92% of the time.
_NOTICEABLY_LONGER = 1.1
# And one this much too short about 88%. The bar is higher where clustering was turned off.
_MUCH_LONGER = 1.25
# The ratio of clustered to unclustered errors that chance rarely reaches.
_SHARED_SHOCKS = 2


def doubts(checked: CheckedRegression) -> list[Caution]:
    """The gravest for which there is evidence, and beside it any that `vcov: cr2` would lessen."""
    if caution := _unclustered_panel(checked):
        return [caution]
    if checked.effective_clusters is None:
        return []
    if caution := _few_on_one_side(checked):
        return [caution]
    gravest = _low_freedom(checked) or _shocks_of_large_clusters(checked)
    return [caution for caution in (gravest, _uneven_clusters(checked)) if caution]


def _unclustered_panel(checked: CheckedRegression) -> Caution | None:
    units = checked.regression.problem.unused_panel
    if units is None or checked.by_unit is None:
        return None
    if not _is_longer(checked.by_unit, checked.interval, _MUCH_LONGER):
        return None
    remedy = "Remove vcov to cluster."
    request = checked.regression.problem.request
    if request.inference.vcov == "robust":
        remedy = f"{keeping_clusters(request, units.name)} Or remove vcov."
    return codes.PANEL_NOT_CLUSTERED.warn(
        f"These errors ignore that the rows of one {units.name} are correlated. Clustered by it, "
        f"the interval is {_span(checked.by_unit)}. {remedy}"
    )


def keeping_clusters(request: Request, unit_name: str) -> str:
    """How to cluster by a panel's unit under `vcov: robust`, in words that can be typed."""
    columns = {label: column for column, label in request.labels.items()}
    column = columns.get(unit_name, unit_name)
    step = f"set cluster: {column}"
    if "^" in column:  # only fixed effects can be written so
        step = f"set cluster to a column that identifies {column}"
    return f"To keep the clusters under vcov: robust, {step} under design:."


def _few_on_one_side(checked: CheckedRegression) -> Caution | None:
    treated = checked.treated_clusters
    if treated == 1:
        subject = "Only one cluster is treated"
    elif treated is not None and treated <= FEW_TREATED:
        subject = "Only two clusters are treated"
    elif checked.borrowed:
        subject = "One cluster alone carries a side of the comparison"
    else:
        return None
    text = (
        f"{subject}, so no clustered error can measure that noise, and the interval cannot be "
        "trusted."
    )
    if checked.borrowed:
        span = _span(checked.borrowed)
        text += f" If that cluster is as noisy as the others, the interval is {span}."
    return codes.FEW_TREATED_CLUSTERS.warn(text)


def _low_freedom(checked: CheckedRegression) -> Caution | None:
    weakest = int(np.argmin(checked.freedom))
    freedom = checked.freedom[weakest]
    if freedom < LOW_FREEDOM:
        return low_freedom(f"The effect of {checked.regression.effect_names[weakest]}", freedom)
    return None


def _shocks_of_large_clusters(checked: CheckedRegression) -> Caution | None:
    if not (checked.corrected and checked.independent and checked.effective_under_shocks):
        return None
    shocks_are_shared = checked.corrected.error > _SHARED_SHOCKS * checked.independent.error
    if shocks_are_shared and checked.effective_under_shocks < VERY_FEW_CLUSTERS:
        return codes.LARGE_CLUSTER_SHOCKS.warn(
            "The rows of a cluster share shocks, and the largest few clusters carry most of them. "
            "Their noise is poorly measured, so the interval is likely too short. Weights that "
            "even out the clusters avoid this."
        )
    return None


def _uneven_clusters(checked: CheckedRegression) -> Caution | None:
    """CR1 on few effective clusters is judged by CR2, or failing that by their count."""
    problem = checked.regression.problem
    assert checked.effective_clusters is not None
    effective = checked.effective_clusters.min()
    may_be_cr1 = problem.request.inference.vcov in ("auto", "robust")
    if not (may_be_cr1 and effective < ENOUGH_CLUSTERS):
        return None
    text = (
        f"The clusters count as only {effective:.1f} of equal size, and the interval is likely "
        "too short."
    )
    corrected = checked.corrected
    if corrected and _is_longer(corrected, checked.interval, _NOTICEABLY_LONGER):
        return codes.FEW_CLUSTERS.warn(f"{text} vcov: cr2 gives {_span(corrected)}.")
    if not corrected and effective < problem.cluster_count / 2:
        return codes.FEW_CLUSTERS.warn(text)
    return None


def _span(interval: Interval) -> str:
    return f"{format_number(interval.low)} to {format_number(interval.high)}"


def _is_longer(alternative: Interval, reported: Interval, factor: float) -> bool:
    return alternative.high - alternative.low > factor * (reported.high - reported.low)
