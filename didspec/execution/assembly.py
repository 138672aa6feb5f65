"""A model's result, put together from its outline and its findings."""

from __future__ import annotations

import numpy as np

from didspec.backends import registry
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.cautions import sort_out
from didspec.execution.workspace import Workspace
from didspec.language import tree
from didspec.language.covariates import term_name
from didspec.planning.steps import ModelStep
from didspec.results import Findings, Outline, Result, Scalar, Table, with_cautions
from didspec.wording import errors_line

_SQUARE_OF_A_YEAR = 1_000**2  # or more, for any year of four digits


def assemble_result(
    space: Workspace, step: ModelStep, sample: Sample, outline: Outline, findings: Findings
) -> Result:
    """Where both speak of the same thing, the findings prevail over the outline."""
    request = step.request
    signature = registry.backend(request.term).signature
    weights = request.roles.get("weights")
    errors = findings.errors or outline.errors
    dropped_by_fit = sum(drop.rows for drop in findings.dropped)
    remarks = sort_out(findings.warnings)
    changed_defaults = [
        *dict.fromkeys(space.table.changed_defaults),
        *outline.changed_defaults,
        *findings.changed_defaults,
        *remarks.changed_defaults,
        *_kept_powers(sample),
    ]
    result = Result(
        model=step.model,
        method=signature.method,
        outcome=request.name(request.outcome),
        level=request.inference.level,
        finding=findings.sentence,
        estimand=outline.estimand,
        assumptions=list(outline.assumptions),
        estimates=list(findings.estimates),
        n=outline.n - dropped_by_fit,
        n_counts=outline.n_counts,
        errors=errors_line(errors) if errors else "",
        error_description=errors,
        changed_defaults=changed_defaults,
        fixed_effects=list(outline.fixed_effects),
        covariates=_covariate_labels(request),
        cluster=findings.cluster if findings.errors else outline.cluster,
        weights=request.name(weights) if weights else None,
        rows_read=space.rows_read,
        dropped=[*sample.dropped, *findings.dropped],
        exhibits=_exhibits(outline, findings),
        charts=dict(findings.charts),
        diagnostics=_diagnostics(outline, findings),
        notes=[*outline.notes, *findings.notes, *remarks.notes],
        warnings=(),
        references=list(signature.references),
        lead=findings.estimates.index(findings.lead) if findings.lead else 0,
        units=findings.units,
        event_study=findings.event_study,
        outcome_mean=float(np.average(sample.outcome, weights=sample.weights)),
        rows=space.positions(sample.rows),
        scores=findings.scores,
    )
    return with_cautions(result, [*outline.warnings, *remarks.warnings])


def _kept_powers(sample: Sample) -> list[str]:
    """For `verify`: a covariate such as I(year**2), which looks collinear unless it is centred."""
    for covariate in (part for term in sample.request.covariates for part in term):
        parts = tree.walk(covariate.value)
        is_power = any(isinstance(part, tree.Operation) and part.operator == "**" for part in parts)
        if is_power and sample.columns[covariate.value].values.min() >= _SQUARE_OF_A_YEAR:
            return ["A trend in the square or cube of a calendar year is kept."]
    return []


def _covariate_labels(request: Request) -> list[str]:
    names = [term_name(term) for term in request.covariates]
    return [request.labels.get(name, name) for name in names]


def _exhibits(outline: Outline, findings: Findings) -> dict[str, Table]:
    tables = dict(findings.tables)
    for name, table in outline.tables.items():
        tables.setdefault(name, table)
    return tables


def _diagnostics(outline: Outline, findings: Findings) -> dict[str, Scalar]:
    diagnostics: dict[str, Scalar] = {}
    if outline.clusters:
        diagnostics["clusters"] = outline.clusters
    diagnostics.update(findings.diagnostics)
    return diagnostics
