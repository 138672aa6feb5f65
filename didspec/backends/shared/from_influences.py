"""A whole backend from one function, which gives estimates and each row's influence on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom, Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.effects import EffectSums, Estimator, checked_effects
from didspec.backends.shared.panel.placebos import Paths, find_paths, swapped_paths
from didspec.backends.shared.resampled import resampled_units
from didspec.backends.shared.wording import describe, estimate_row, few_clusters, low_freedom
from didspec.cautions import Caution
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import SpecError, listing
from didspec.inference import codes
from didspec.inference.averaging import CORRECTIONS, Averaged, CorrectedScores, average_over
from didspec.inference.cluster_rules import FEW_TREATED, LOW_FREEDOM
from didspec.language import tree
from didspec.results import Chart, ClusterScores, Estimate, Findings, Outline
from didspec.stats.factors import Factor

_ROUNDING = 1e-14  # of the variance by rows: what clusters leave of a sum that is zero
_METHODS = {"shares": Method.CR2, "none": Method.SANDWICH, "jackknife": Method.JACKKNIFE}


@dataclass(frozen=True, kw_only=True)
class _Prepared:
    sample: Sample[Any]
    outline: Outline


@dataclass(frozen=True, eq=False, kw_only=True)
class _Fit:
    rows: list[Estimate]
    errors: Averaged


def term(
    name: str,
    estimator: Estimator,
    *,
    options: type,
    method: str,
    estimand: str,
    assumptions: Sequence[str],
    starter: Starter,
    roles: Sequence[str] = (),
    treatment: str | None = "d",
    weights: bool = False,
    covariates: bool = False,
    references: Sequence[str] = (),
) -> Backend[Any, Any]:
    """Make a term of the formula language from an estimator.

    Parameters
    ----------
    name
        As it is typed in a formula, and as the entry point is named.
    estimator
        From a model's `Sample` to its `Effect`s. The first is the one that the report leads with.
    options
        A dataclass whose fields are made by `argument`.
    method, estimand, assumptions, references
        Words for `explain` and the report.
    starter
        What `didspec init` writes.
    roles
        Those that the estimator needs, such as `time`. `unit` always clusters, if it is given.
    treatment
        The argument that holds the treatment, which an audit moves to untreated clusters.
    weights, covariates
        Whether the estimator applies them. If not, a spec that gives them is refused.
    """
    for argument, texts in (
        ("roles", roles),
        ("assumptions", assumptions),
        ("references", references),
    ):
        if isinstance(texts, str):
            raise TypeError(f"{argument} must be a list, as [{texts!r}]")
    signature = Signature(
        term=name,
        method=method,
        summary=estimand,
        options=options,
        rows="those that its package describes",
        starter=starter,
        references=tuple(references),
        roles=tuple(dict.fromkeys([*roles, "unit"])),
        required_roles=tuple(roles),
        covariates=covariates,
        takes_vcov=True,
    )
    stages = _Stages(estimator, estimand, tuple(assumptions), treatment, weights)
    return Backend(
        signature=signature,
        check=stages.check,
        prepare=stages.prepare,
        estimate=stages.estimate,
        present=stages.present,
        placebos=stages.placebos,
    )


@dataclass(frozen=True)
class _Stages:
    estimator: Estimator
    estimand: str
    assumptions: Sequence[str]
    treatment: str | None
    applies_weights: bool

    def check(self, request: Request[Any]) -> Request[Any]:
        if "weights" in request.roles and not self.applies_weights:
            cause = f"{request.term} takes no weights"
            raise SpecError(cause, request.at("weights"), "set weights: null for this model")
        vcov = request.inference.vcov
        if not isinstance(vcov, str) or vcov not in CORRECTIONS:
            cause = f"this vcov does not apply to {request.term}"
            raise SpecError(cause, request.span, f"use {listing([*CORRECTIONS, 'placebo'])}")
        return request

    def prepare(self, sample: Sample[Any]) -> _Prepared:
        request = sample.request
        node = _cluster(request)
        ways = (Clustering(request.name(node), sample.clusters(node).size),) if node else ()
        errors = ErrorDescription(_METHODS[CORRECTIONS[request.inference.vcov]], ways)
        outline = Outline(
            estimand=self.estimand,
            assumptions=self.assumptions,
            n=len(sample),
            errors=errors,
            cluster=errors.cluster_names,
            clusters=ways[0].count if ways else None,
        )
        return _Prepared(sample=sample, outline=outline)

    def estimate(self, prepared: _Prepared, context: Context) -> _Fit:
        sample = prepared.sample
        inference = sample.request.inference
        effects = checked_effects(self.estimator(sample), sample)
        weights = np.ones(len(sample)) if sample.weights is None else sample.weights
        scores = CorrectedScores(
            source=EffectSums(effects, weights),
            clusters=resampled_units(sample, _cluster(sample.request)),
            correction=CORRECTIONS[inference.vcov],
        )
        assert prepared.outline.errors is not None
        errors = average_over(scores, prepared.outline.errors)
        rows = []
        for index, effect in enumerate(effects):
            row = Estimate(effect.term, effect.at, estimate=effect.estimate, label=effect.label)
            if errors.covariance[index, index] > _ROUNDING * (effect.influence @ effect.influence):
                interval = errors.interval(errors.only(index), inference.level)
                row = estimate_row(effect.term, effect.at, interval, label=effect.label)
            rows.append(row)
        return _Fit(rows=rows, errors=errors)

    def present(self, prepared: _Prepared, fit: _Fit, context: Context) -> Findings:
        request = prepared.sample.request
        outcome = request.name(request.outcome)
        leading = fit.errors.scores.each()[0]
        panel = side_by_side(fit.rows, f"Effect on {outcome}")
        findings = Findings(
            sentence=describe(f"The effect on {outcome}", fit.rows[0], request.inference.level),
            estimates=fit.rows,
            charts={"effect": Chart("Estimated effect", [panel], "Estimates and intervals.")},
            warnings=_warnings(fit),
        )
        node = _cluster(request)
        if node is None:
            return findings
        diagnostics = {
            "treated_clusters": leading.treated_clusters,
            "effective_clusters": leading.effective_clusters,
        }
        scores = None
        if context.joint:
            scores = ClusterScores.of(str(node), fit.errors.scores.clusters.levels, leading.scores)
        return replace(findings, diagnostics=diagnostics, scores=scores)

    def placebos(self, prepared: _Prepared, fit: _Fit, relocation: Relocation | None) -> Placebos:
        sample = prepared.sample
        roles = sample.request.roles
        treatment = getattr(sample.options, self.treatment, None) if self.treatment else None
        if treatment is None:
            raise NoRoom("this term names no treatment to move")
        units = [roles[role] for role in ("cluster", "unit", "group") if role in roles]
        periods = [roles[role] for role in ("time", "post") if role in roles]
        if units:
            paths = find_paths(sample, treatment, units, periods)
        else:
            paths = Paths(resampled_units(sample, None), Factor.constant(len(sample)), "rows")

        def leading(invented: Sample[Any], context: Context) -> Estimate:
            return self.estimate(self.prepare(invented), context).rows[0]

        return swapped_paths(sample, treatment, paths, leading)


def _cluster(request: Request[Any]) -> tree.Node | None:
    return request.roles.get("cluster") or request.roles.get("unit")


def _warnings(fit: _Fit) -> list[Caution]:
    warnings = []
    scores = fit.errors.scores
    for row, contrast in zip(fit.rows, scores.each(), strict=True):
        if row.std_error is None:
            text = f"{row.label} has no error: the influences cancel within each cluster."
            warnings.append(codes.NO_INTERVAL.warn(text))
        elif contrast.treated_clusters <= FEW_TREATED or contrast.lone_control:
            text = (
                f"{row.label} has only one or two clusters on one side. Their noise can hardly be "
                "measured, so its interval may be too short."
            )
            warnings.append(codes.FEW_TREATED_CLUSTERS.warn(text))
        elif row.df and row.df < LOW_FREEDOM:
            warnings.append(low_freedom(row.label, row.df))
    names = fit.errors.description.cluster_names
    if names and scores.correction == "none":
        warnings += few_clusters(scores.size, names)
    return warnings
