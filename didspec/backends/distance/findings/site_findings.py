"""What a model by site reports: its sites, the doubts about its errors, and the pooled estimate."""

from __future__ import annotations

from dataclasses import replace
from itertools import compress

import numpy as np

from didspec.backends.distance import codes
from didspec.backends.distance.findings.site_effects import SiteEffects
from didspec.backends.distance.findings.site_error_remarks import lone_cluster_warnings
from didspec.backends.distance.findings.site_exhibits import site_charts, site_table
from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.distance.fitting.site_errors import site_clusters
from didspec.backends.shared.codes import COLLINEAR
from didspec.backends.shared.wording import estimate_row, low_freedom, measures
from didspec.cautions import Caution
from didspec.errors import Unavailable, listing
from didspec.inference.averaging import Averaged, CorrectedScores, average_over
from didspec.inference.cluster_rules import LOW_FREEDOM
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.results import Findings, Scalar, Table, plain_value
from didspec.wording import format_effect

# A 95% interval whose error should be this many times as large covers about 81% of the time.
_MUCH_LARGER = 1.5
# A bias of a third of the error costs a 95% interval about one point of its coverage.
_ERRORS_PER_BIAS = 3
# Stands for a variance of zero, so that dividing by it is defined.
_NO_VARIANCE = 1e-300


def with_sites(
    findings: Findings,
    stage: FirstStage,
    effects: SiteEffects,
    uncertainty: Uncertainty,
    main: Interval,
    pooled: Interval | Unavailable | None,
) -> Findings:
    """`main` is the main estimate, and `pooled` the same by one regression."""
    diagnostics: dict[str, Scalar] = {
        "method": "by_site",
        "sites": stage.sites.size,
        "sites_used": stage.used_site_count,
        "treated_rows": len(stage.means.rows),
        "degrees_of_freedom": plain_value(main.freedom),
        "sites_differ_p": effects.differ_p,
    }
    warnings = [
        *findings.warnings,
        *uncertainty.warnings,
        *_error_warnings(stage, uncertainty, main),
        *lone_cluster_warnings(stage, uncertainty),
        *_thin_count_warnings(stage, main),
    ]
    # The sites' diagnostics come first, so the model's own are set aside until the end.
    model_diagnostics = findings.diagnostics
    findings = replace(
        findings,
        tables={**findings.tables, "sites": site_table(stage, effects)},
        charts={**findings.charts, **site_charts(stage, effects)},
        diagnostics=diagnostics,
        warnings=warnings,
    )
    level = stage.layout.sample.request.inference.level
    findings = _with_differences(findings, effects, main, level)
    if pooled is not None:
        findings = _with_pooled(findings, main, pooled)
    findings = _with_covariates(findings, stage)
    return replace(findings, diagnostics={**findings.diagnostics, **model_diagnostics})


def _with_differences(
    findings: Findings, effects: SiteEffects, main: Interval, level: float
) -> Findings:
    """Whether the sites' effects differ, and how far any one site moves their mean."""
    notes = list(findings.notes)
    diagnostics = dict(findings.diagnostics)
    if effects.differ_p is not None:
        verdict = "differ by more than" if effects.differ_p < 1 - level else "are within"
        notes.append(f"The sites' effects {verdict} noise (p = {effects.differ_p:.2g}).")
    if len(effects.estimated_sites) > 1 and np.isfinite(effects.without).any():
        low = float(np.nanmin(effects.without))
        high = float(np.nanmax(effects.without))
        diagnostics["without_one_site_low"] = low
        diagnostics["without_one_site_high"] = high
        mean = format_effect(effects.overall, main.error)
        extent = f"{format_effect(low, main.error)} to {format_effect(high, main.error)}"
        notes.append(f"With one site left out, the mean effect of {mean} runs from {extent}.")
    return replace(findings, notes=notes, diagnostics=diagnostics)


def _with_pooled(findings: Findings, main: Interval, pooled: Interval | Unavailable) -> Findings:
    if isinstance(pooled, Unavailable):
        note = f"There is no pooled estimate to compare: {pooled.reason}."
        return replace(findings, notes=[*findings.notes, note])
    records = []
    for method, interval in (("by_site", main), ("pooled", pooled)):
        row = estimate_row(method, None, interval, label="")
        records.append({"method": method, **measures(row)})
    table_note = "One regression over all sites can read their differences as an effect."
    table = Table.from_rows("By site, and pooled", records, table_note)
    estimate = format_effect(pooled.estimate, main.error)
    error = format_effect(pooled.error, main.error)
    return replace(
        findings,
        tables={**findings.tables, "pooled": table},
        diagnostics={**findings.diagnostics, "pooled_estimate": pooled.estimate},
        notes=[*findings.notes, f"Pooled, the estimate is {estimate} ({error})."],
    )


def _with_covariates(findings: Findings, stage: FirstStage) -> Findings:
    fit = stage.imputation
    names = stage.layout.problem.names
    kept = list(compress(names, fit.kept))
    collinear = list(compress(names, np.logical_not(fit.kept)))
    if collinear:
        warning = COLLINEAR.warn(
            f"Dropped as collinear with other terms: {listing(collinear, 20)}."
        )
        findings = replace(findings, warnings=[*findings.warnings, warning])
    if kept:
        columns = {"covariate": kept, "estimate": fit.coefficients}
        table = Table.of("Coefficients of the covariates, on the untreated rows", columns)
        findings = replace(findings, tables={**findings.tables, "covariates": table})
    return findings


def _thin_count_warnings(stage: FirstStage, main: Interval) -> list[Caution]:
    if stage.layout.problem.offset is None:
        return []
    bias = _thin_count_bias(stage)
    if bias > main.error / _ERRORS_PER_BIAS:
        text = (
            "The sites' reference rings hold few events before their dates, which biases the "
            f"effect down by about {bias:.2g}. A wider reference ring, or method=pooled with site "
            "effects, avoids that."
        )
        return [codes.THIN_REFERENCE_COUNTS.warn(text)]
    return []


def _thin_count_bias(stage: FirstStage) -> float:
    """Σ a / N, over sites with the share a of the first ring's treated weight.

    A prediction divides by the earlier count N of the site's reference ring, and so is too high
    by about 1 / N.
    """
    layout = stage.layout
    compared = ~layout.exposed
    if stage.against_reference_alone:
        compared = layout.period.codes == layout.base
    counts = stage.sites.sums(layout.problem.outcome * (compared & ~stage.inner))
    shares = stage.means.shares(stage.sites)[:, 0]
    return float(shares @ (1 / np.maximum(counts, 1)))


def _error_warnings(stage: FirstStage, uncertainty: Uncertainty, main: Interval) -> list[Caution]:
    if isinstance(uncertainty, Averaged):
        if main.freedom and main.freedom < LOW_FREEDOM:
            return [low_freedom("The effect", main.freedom)]
        return []
    if stage.has_few_sites or len(uncertainty.effects) != len(stage.means.estimates):
        return []
    scores = CorrectedScores(source=stage.means, clusters=site_clusters(stage).factor)
    variance_by_site = average_over(scores, uncertainty.description).covariance[0, 0]
    variance_by_row = max(uncertainty.covariance[0, 0], _NO_VARIANCE)
    ratio = np.sqrt(variance_by_site / variance_by_row)
    if ratio < _MUCH_LARGER:
        return []
    text = (
        f"Errors by site are {ratio:.2g} times as large as these, since the sites differ. "
        "Remove vcov to use them."
    )
    return [codes.ERRORS_IGNORE_SITES.warn(text)]
