"""The regression that several families share: its arrays, its errors, and what it says about dropped columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.request import Options, Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.shared.error_choice import choose_kind
from didspec.backends.shared.wording import estimate_row
from didspec.errors import EstimationError, Span, listing
from didspec.inference import kinds, sandwich
from didspec.inference.uncertainty import Uncertainty
from didspec.language import tree
from didspec.results import ClusterScores, Estimate, Outline
from didspec.stats import poisson
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, singletons
from didspec.stats.regression import Demeaned, Fit, Indicators, demean, regress

WILD_DRAWS = 5  # the random stream of the wild bootstrap


@dataclass(frozen=True, eq=False, kw_only=True)
class Problem:
    """The arrays of a regression, one entry for each row or, in a differenced panel, each unit."""

    request: Request
    outcome: Array
    dense: Array
    names: Sequence[str]
    fixed: Sequence[Factor] = ()
    fixed_names: Sequence[str] = ()
    weights: Array | None
    clusters: Sequence[kinds.Clusters]
    places: Array | None = None
    offset: Array | None = None  # makes it a Poisson model
    rounding: float = 0.0  # the dense columns' relative precision
    unused_panel: kinds.Clusters | None = (
        None  # the units of a panel, where the errors are not clustered by them
    )

    @cached_property
    def demeaned(self) -> Demeaned:
        return demean(self.outcome, self.dense, self.fixed, self.weights, self.rounding)

    @cached_property
    def errors(self) -> kinds.ErrorKind:
        return choose_kind(self.request.inference, self.fixed, self.clusters, self.places)

    @property
    def cluster_names(self) -> str | None:
        return " and ".join(clusters.name for clusters in self.clusters) or None

    def describe(self, outline: Outline) -> Outline:
        """Adds this regression's errors and fixed effects to an outline."""
        return replace(
            outline,
            errors=self.errors.describe(),
            fixed_effects=self.fixed_names,
            cluster=self.cluster_names,
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Regression:
    """A fitted problem. The effects are its last coefficients."""

    problem: Problem
    fit: Fit
    uncertainty: Uncertainty
    effect_names: Sequence[str]
    separated: int = 0  # rows that a Poisson fit gave no weight

    @property
    def level(self) -> float:
        return self.problem.request.inference.level

    @property
    def r_squared(self) -> float:
        outcome, weights = self.problem.outcome, self.problem.weights
        total = np.average((outcome - np.average(outcome, weights=weights)) ** 2, weights=weights)
        return float(1 - np.average(self.fit.residuals**2, weights=weights) / total)

    def cluster_scores(self, contrast: Array) -> ClusterScores | None:
        if len(self.problem.clusters) != 1:
            return None
        (clusters,), pulls = self.problem.clusters, self.fit.pulls.last(len(contrast))
        return ClusterScores.of(
            clusters.name,
            clusters.factor.levels,
            clusters.factor.sums(pulls.at(slice(None)) @ contrast * self.fit.scores),
        )

    def row(self, term: str, at: float | None, *, index: int, label: str) -> Estimate:
        return estimate_row(
            term,
            at,
            self.uncertainty.interval(self.uncertainty.only(index), self.level),
            label=label,
        )


def drop_singletons(sample: Sample[Options], fixed: Sequence[tree.Node]) -> Sample[Options]:
    if not fixed:
        return sample
    return sample.drop(
        singletons([sample.factor(node) for node in fixed]), "alone in a fixed effect"
    )


def clusters_of(sample: Sample, node: tree.Node | None) -> list[kinds.Clusters]:
    return [
        kinds.Clusters(name=sample.request.name(way), factor=sample.clusters(way))
        for way in ways_of(node)
    ]


def build_problem(sample: Sample, fixed: Sequence[tree.Node], cluster: tree.Node | None) -> Problem:
    request, clusters = sample.request, clusters_of(sample, cluster)
    if np.ptp(sample.outcome) == 0:
        raise EstimationError(
            f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:"
        )
    return Problem(
        request=request,
        outcome=sample.outcome,
        dense=sample.covariates.values,
        names=sample.covariates.names,
        fixed=[sample.factor(node) for node in fixed],
        fixed_names=[request.name(node) for node in fixed],
        weights=sample.weights,
        clusters=clusters,
        places=np.column_stack([sample.numbers(node) for node in request.spatial_loc])
        if request.spatial_loc
        else None,
        rounding=sample.covariates.rounding,
    )


def _fit(problem: Problem, indicators: Indicators | None) -> tuple[Fit, int]:
    if problem.offset is None:
        return regress(problem.demeaned, indicators), 0

    def weighted(outcome: Array, weights: Array) -> Fit:
        return regress(
            demean(outcome, problem.dense, problem.fixed, weights, problem.rounding), indicators
        )

    given = np.ones(len(problem.outcome)) if problem.weights is None else problem.weights
    working = poisson.iterate(
        problem.outcome, problem.offset, given, lambda z, w: weighted(z, w).residuals
    )
    return weighted(working.outcome, working.weights), int(working.separated.sum())


def estimate(
    problem: Problem,
    effects: Sequence[str],
    span: Span | None,
    context: Context,
    indicators: Indicators | None = None,
) -> Regression:
    """Fits the regression. The effects are the indicators' or, without indicators, the last dense column."""
    request, (fit, separated) = problem.request, _fit(problem, indicators)
    estimable = fit.effects_kept if indicators else fit.dense_kept[-1:]
    if separated and not estimable.all():
        lost = listing(name for name, kept in zip(effects, estimable, strict=True) if not kept)
        cause = (
            f"the effect of {lost} is infinite in log points: every count on one side of it is zero"
        )
        raise EstimationError(cause, span, "use wider groups or longer periods, or a linear model")
    if not estimable.all():
        lost = listing(name for name, kept in zip(effects, estimable, strict=True) if not kept)
        culprits = "the fixed effects or the covariates" if problem.fixed else "the covariates"
        hint = "remove the term that repeats it: the effect must vary within the fixed effects"
        raise EstimationError(f"the effect of {lost} is absorbed by {culprits}", span, hint)
    rows, freedom = len(problem.outcome), problem.errors.residual_freedom(fit)
    if freedom < 1:
        cause = f"{rows:,} rows cannot give errors for {rows - freedom:,} coefficients"
        raise EstimationError(cause, request.span, "use fewer effects, covariates or fixed effects")
    if np.abs(fit.residuals).max() <= 1e-11 * (
        np.ptp(problem.outcome) if problem.offset is None else 1
    ):
        cause = f"the model fits {request.outcome} exactly, so it has no standard errors"
        hint = "check that no covariate or fixed effect repeats the outcome"
        raise EstimationError(cause, request.outcome.span, hint)
    uncertainty = problem.errors.assess(fit, len(effects), context.rng(WILD_DRAWS))
    plain = np.diag(sandwich.iid_covariance(fit, freedom))[-len(effects) :]
    if np.any(np.diag(uncertainty.covariance) <= 1e-14 * plain):
        cause = "an effect's standard error is zero by construction: each group that it compares is one cluster or one row"
        raise EstimationError(
            cause, request.at("cluster"), "cluster on a finer column, or use wider groups"
        )
    return Regression(
        problem=problem,
        fit=fit,
        uncertainty=uncertainty,
        effect_names=effects,
        separated=separated,
    )
