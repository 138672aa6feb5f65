"""What every regression reports beside its effects: its covariates, and the state of its errors."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

from didspec.backends.shared import codes
from didspec.backends.shared.counts import SEPARATED
from didspec.backends.shared.error_checks import CheckedRegression
from didspec.backends.shared.error_warnings import doubts
from didspec.backends.shared.linear import Regression
from didspec.cautions import Caution
from didspec.errors import listing
from didspec.inference.few_clusters import Satterthwaite
from didspec.results import Drop, Findings, Scalar, Table
from didspec.wording import errors_line

_SHOWN_COLLINEAR = 20  # as many names as a warning can list and still be read


def with_regression(findings: Findings, checked: CheckedRegression) -> Findings:
    regression = checked.regression
    problem = regression.problem
    uncertainty = regression.uncertainty
    tables = dict(findings.tables)
    if len(uncertainty.covariate_errors):
        tables["covariates"] = _covariates_table(regression)
    tables["errors"] = _errors_table(checked)
    changed_defaults = list(findings.changed_defaults)
    if problem.request.inference.vcov == "auto" and isinstance(uncertainty, Satterthwaite):
        changed_defaults.append(
            "vcov: auto uses CR2 where effective clusters are few. vcov: robust gives the earlier "
            "errors."
        )
    dropped = [Drop(SEPARATED, regression.separated)] if regression.separated else []
    return replace(
        findings,
        tables=tables,
        diagnostics={**_diagnostics(checked), **findings.diagnostics},
        notes=[*_notes(checked), *findings.notes],
        warnings=[*_warnings(checked), *findings.warnings],
        errors=uncertainty.description,
        cluster=problem.cluster_names,
        changed_defaults=changed_defaults,
        dropped=dropped,
    )


def _diagnostics(checked: CheckedRegression) -> dict[str, Scalar]:
    regression = checked.regression
    uncertainty = regression.uncertainty
    freedom = uncertainty.freedom(uncertainty.only(checked.lead))
    diagnostics: dict[str, Scalar] = {"degrees_of_freedom": freedom}
    if checked.effective_clusters is not None:
        diagnostics["clusters"] = regression.problem.cluster_count
        diagnostics["effective_clusters"] = float(checked.effective_clusters.min())
        diagnostics["treated_clusters"] = checked.treated_clusters
    if regression.problem.offset is None:
        diagnostics["r_squared"] = regression.r_squared
    return diagnostics


def _notes(checked: CheckedRegression) -> list[str]:
    uncertainty = checked.regression.uncertainty
    notes = list(uncertainty.notes)
    if checked.effective_clusters is not None:
        effective = float(checked.effective_clusters.min())
        at_least = "at least " if len(uncertainty.effects) > 1 else ""
        notes.append(
            f"Effective clusters: {at_least}{effective:,.1f}. "
            f"Treated clusters: {checked.treated_clusters:,}."
        )
    return notes


def _warnings(checked: CheckedRegression) -> list[Caution]:
    regression = checked.regression
    warnings = list(regression.uncertainty.warnings)
    collinear = list(compress(regression.problem.names, ~regression.fit.dense_kept))
    if collinear:
        names = listing(collinear, _SHOWN_COLLINEAR)
        warnings.append(codes.COLLINEAR.warn(f"Dropped as collinear with other terms: {names}."))
    return [*warnings, *doubts(checked)]


def _covariates_table(regression: Regression) -> Table:
    errors = regression.uncertainty.covariate_errors
    kept_names = list(compress(regression.problem.names, regression.fit.dense_kept))
    columns = {
        "covariate": kept_names[: len(errors)],
        "estimate": regression.fit.coefficients[: len(errors)],
        "std_error": errors,
    }
    return Table.of("Coefficients of the covariates", columns)


def _errors_table(checked: CheckedRegression) -> Table:
    regression = checked.regression
    records = []
    for alternative in checked.alternatives:
        interval = alternative.interval
        is_reported = alternative.description == regression.uncertainty.description
        record = {
            "vcov": alternative.vcov,
            "errors": errors_line(alternative.description),
            "std_error": interval.error,
            "df": None if interval.freedom is None else float(interval.freedom),
            "conf_low": interval.low,
            "conf_high": interval.high,
            "p_value": interval.p_value,
            "note": "reported" if is_reported else "",
        }
        records.append(record)
    title = f"The interval for {regression.effect_names[checked.lead]} under other errors"
    note = (
        "Stata's regress gives iid by default, and hc1 with vce(robust). reghdfe and fixest "
        "cluster as robust does."
    )
    return Table.from_rows(title, records, note)
