"""What every regression reports beside its effects: covariates, dropped columns, and the state of its errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.shared.counts import SEPARATED
from didspec.backends.shared.error_checks import CheckedRegression
from didspec.backends.shared.wording import low_freedom
from didspec.errors import listing
from didspec.inference.cluster_rules import (
    ENOUGH_CLUSTERS,
    FEW_TREATED,
    LOW_FREEDOM,
    VERY_FEW_CLUSTERS,
)
from didspec.inference.few_clusters import Satterthwaite
from didspec.inference.uncertainty import Interval
from didspec.results import Drop, Findings, Scalar, Table
from didspec.wording import errors_line, format_number

_NOTICEABLY_LONGER = 1.1  # an interval this much too short covers about 92% of the time
_MUCH_LONGER = 1.25
_SHARED_SHOCKS = 2  # the ratio of clustered to unclustered errors that chance rarely reaches


def with_regression(findings: Findings, checked: CheckedRegression) -> Findings:
    regression = checked.regression
    problem, fit, uncertainty = regression.problem, regression.fit, regression.uncertainty
    notes, warnings, tables = (
        list(uncertainty.notes),
        list(uncertainty.warnings),
        dict(findings.tables),
    )
    if collinear := [
        name for name, kept in zip(problem.names, fit.dense_kept, strict=True) if not kept
    ]:
        warnings.append(f"Dropped as collinear with other terms: {listing(collinear, 20)}.")
    if count := len(uncertainty.covariate_errors):
        columns = {
            "covariate": [
                name for name, kept in zip(problem.names, fit.dense_kept, strict=True) if kept
            ][:count],
            "estimate": fit.coefficients[:count],
            "std_error": uncertainty.covariate_errors,
        }
        tables["covariates"] = Table.of("Coefficients of the covariates", columns)
    tables["errors"] = _errors_table(checked)
    diagnostics: dict[str, Scalar] = {
        "degrees_of_freedom": uncertainty.freedom(uncertainty.only(checked.lead))
    }
    if checked.effective_clusters is not None:
        effective = float(checked.effective_clusters.min())
        diagnostics["clusters"] = min(way.factor.size for way in problem.clusters)
        diagnostics |= {
            "effective_clusters": effective,
            "treated_clusters": checked.treated_clusters,
        }
        at_least = "at least " if len(uncertainty.effects) > 1 else ""
        notes.append(
            f"Effective clusters: {at_least}{effective:,.1f}. Treated clusters: {checked.treated_clusters:,}."
        )
    if problem.offset is None:
        diagnostics["r_squared"] = regression.r_squared
    changed = list(findings.changed_defaults)
    if problem.request.inference.vcov == "auto" and isinstance(uncertainty, Satterthwaite):
        changed.append(
            "vcov: auto uses CR2 where effective clusters are few. vcov: robust gives the earlier errors."
        )
    return replace(
        findings,
        tables=tables,
        diagnostics={**diagnostics, **findings.diagnostics},
        notes=[*notes, *findings.notes],
        warnings=[*warnings, *_error_warnings(checked), *findings.warnings],
        errors=uncertainty.description,
        cluster=problem.cluster_names,
        changed_defaults=changed,
        dropped=[Drop(SEPARATED, regression.separated)] if regression.separated else [],
    )


def _errors_table(checked: CheckedRegression) -> Table:
    regression = checked.regression
    records = [
        {
            "vcov": other.vcov,
            "errors": errors_line(other.description),
            "std_error": other.interval.error,
            "df": None if other.interval.freedom is None else float(other.interval.freedom),
            "conf_low": other.interval.low,
            "conf_high": other.interval.high,
            "p_value": other.interval.p_value,
            "note": "reported" if other.description == regression.uncertainty.description else "",
        }
        for other in checked.alternatives
    ]
    title = f"The interval for {regression.effect_names[checked.lead]} under other errors"
    note = "Stata's regress gives iid by default, and hc1 with vce(robust). reghdfe and fixest cluster as robust does."
    return Table.from_rows(title, records, note)


def _span(interval: Interval) -> str:
    return f"{format_number(interval.low)} to {format_number(interval.high)}"


def _is_longer(other: Interval, own: Interval, factor: float) -> bool:
    return other.high - other.low > factor * (own.high - own.low)


def _shocks_of_one_cluster_dominate(checked: CheckedRegression) -> bool:
    if not (checked.corrected and checked.independent and checked.effective_under_shocks):
        return False
    shared = checked.corrected.error > _SHARED_SHOCKS * checked.independent.error
    return shared and checked.effective_under_shocks < VERY_FEW_CLUSTERS


def _error_warnings(checked: CheckedRegression) -> list[str]:
    """The gravest doubt about the errors, if there is evidence for any."""
    problem, own = checked.regression.problem, checked.interval
    if checked.by_unit and problem.unused_panel and _is_longer(checked.by_unit, own, _MUCH_LONGER):
        return [
            f"These errors ignore that the rows of one {problem.unused_panel.name} are correlated. Clustered by it, "
            f"the interval is {_span(checked.by_unit)}. Remove vcov to cluster."
        ]
    if checked.effective_clusters is None:
        return []
    few_treated = checked.treated_clusters is not None and checked.treated_clusters <= FEW_TREATED
    if few_treated or checked.borrowed:
        subject = "One cluster alone carries a side of the comparison"
        if few_treated:
            subject = (
                "Only one cluster is treated"
                if checked.treated_clusters == 1
                else "Only two clusters are treated"
            )
        warning = f"{subject}, so no clustered error can measure that noise, and the interval cannot be trusted."
        if checked.borrowed:
            warning += f" If that cluster is as noisy as the others, the interval is {_span(checked.borrowed)}."
        return [warning]
    weakest = int(np.argmin(checked.freedom))
    if checked.freedom[weakest] < LOW_FREEDOM:
        return [
            low_freedom(
                f"The effect of {checked.regression.effect_names[weakest]}",
                checked.freedom[weakest],
            )
        ]
    if _shocks_of_one_cluster_dominate(checked):
        return [
            "The rows of a cluster share shocks, and the largest few clusters carry most of them. Their noise "
            "is poorly measured, so the interval is likely too short. Weights that even out the clusters avoid this."
        ]
    effective, count = (
        checked.effective_clusters.min(),
        min(way.factor.size for way in problem.clusters),
    )
    if problem.request.inference.vcov in ("auto", "robust") and effective < ENOUGH_CLUSTERS:
        uneven = f"The clusters count as only {effective:.1f} of equal size"
        if checked.corrected and _is_longer(checked.corrected, own, _NOTICEABLY_LONGER):
            return [
                f"{uneven}, and the interval is likely too short. vcov: cr2 gives {_span(checked.corrected)}."
            ]
        if not checked.corrected and effective < count / 2:
            return [f"{uneven}, and the interval is likely too short."]
    return []
