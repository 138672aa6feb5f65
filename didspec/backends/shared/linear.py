"""The regression that several families share: its arrays, its fit and its errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.request import Options, Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.backends.shared import codes
from didspec.backends.shared.error_choice import choose_kind
from didspec.backends.shared.wording import estimate_row
from didspec.cautions import Caution
from didspec.errors import EstimationError, Span, listing
from didspec.inference import kinds, sandwich
from didspec.inference.uncertainty import Uncertainty
from didspec.language import tree
from didspec.results import ClusterScores, Estimate, Outline, ScoresByCluster
from didspec.stats import poisson
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, singletons
from didspec.stats.regression import Demeaned, Fit, Indicators, demean, regress

WILD_DRAWS = 5  # the random stream of the wild bootstrap
# Residuals this small beside the outcome's range are rounding.
_EXACT_FIT = 1e-11
# So is a variance this small beside the classical one.
_ZERO_VARIANCE = 1e-14
# Of a column's size. Single precision and the six digits of many exports round by less, and
# neither leaves a mark once the column is saved again.
_STORED_ROUNDING = 1e-5
# Of its spread, so that a column far from zero does not have real variation put down to rounding.
_NEARLY_ABSORBED = 1e-2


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
    # The units of a panel, where the errors are not clustered by them.
    unused_panel: kinds.Clusters | None = None

    @cached_property
    def demeaned(self) -> Demeaned:
        return demean(self.outcome, self.dense, self.fixed, self.weights, self.rounding)

    @cached_property
    def errors(self) -> kinds.ErrorKind:
        return choose_kind(self.request.inference, self.fixed, self.clusters, self.places)

    @property
    def cluster_names(self) -> str | None:
        return " and ".join(clusters.name for clusters in self.clusters) or None

    @property
    def cluster_count(self) -> int:
        """With two ways, the smaller. The errors must be clustered."""
        return min(way.factor.size for way in self.clusters)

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
        """1 − Σ w e² / Σ w (y − ȳ)²"""
        outcome = self.problem.outcome
        weights = self.problem.weights
        mean = np.average(outcome, weights=weights)
        total = np.average((outcome - mean) ** 2, weights=weights)
        unexplained = np.average(self.fit.residuals**2, weights=weights)
        return float(1 - unexplained / total)

    def cluster_scores(self, contrast: Array) -> ClusterScores | None:
        """Each cluster's summed influence on a contrast of the effects."""
        problem = self.problem
        if not problem.clusters:
            return None
        pulls = self.fit.pulls.last(len(contrast))
        influence = (pulls.at(slice(None)) @ contrast) * self.fit.scores
        freedom = problem.errors.residual_freedom(self.fit)
        influence *= np.sqrt(sandwich.cr1_factor(problem.cluster_count, len(influence), freedom))
        ways = [
            ScoresByCluster((way.name,), (way.factor.levels,), way.factor.sums(influence))
            for way in problem.clusters
        ]
        if len(ways) == 1:
            return ClusterScores(ways)
        factors = {way.name: way.factor for way in problem.clusters}
        both = combine(list(factors.values()))
        return ClusterScores(ways, [ScoresByCluster.of_cells(factors, both, both.sums(influence))])

    def row(self, term: str, at: float | None, *, index: int, label: str) -> Estimate:
        contrast = self.uncertainty.only(index)
        interval = self.uncertainty.interval(contrast, self.level)
        return estimate_row(term, at, interval, label=label)


def drop_singletons(sample: Sample[Options], fixed: Sequence[tree.Node]) -> Sample[Options]:
    if not fixed:
        return sample
    factors = [sample.factor(node) for node in fixed]
    return sample.drop(singletons(factors), "alone in a fixed effect")


def clusters_of(sample: Sample, node: tree.Node | None) -> list[kinds.Clusters]:
    return [
        kinds.Clusters(name=sample.request.name(way), factor=sample.clusters(way))
        for way in ways_of(node)
    ]


def build_problem(sample: Sample, fixed: Sequence[tree.Node], cluster: tree.Node | None) -> Problem:
    request = sample.request
    clusters = clusters_of(sample, cluster)
    if np.ptp(sample.outcome) == 0:
        cause = f"{request.outcome} never varies"
        raise EstimationError(cause, request.outcome.span, "check the outcome and where:")
    return Problem(
        request=request,
        outcome=sample.outcome,
        dense=sample.covariates.values,
        names=sample.covariates.names,
        fixed=[sample.factor(node) for node in fixed],
        fixed_names=[request.name(node) for node in fixed],
        weights=sample.weights,
        clusters=clusters,
        places=_places(sample),
        rounding=sample.covariates.rounding,
    )


def _places(sample: Sample) -> Array | None:
    """The rows' coordinates, where the errors are Conley's."""
    coordinates = [sample.numbers(node) for node in sample.request.spatial_loc]
    return np.column_stack(coordinates) if coordinates else None


def _fit(problem: Problem, indicators: Indicators | None) -> tuple[Fit, int]:
    """The fit, and how many rows it found to be separated."""
    if problem.offset is None:
        return regress(problem.demeaned, indicators), 0

    row_weights = np.ones(len(problem.outcome)) if problem.weights is None else problem.weights
    working = poisson.iterate(
        problem.outcome,
        problem.offset,
        row_weights,
        problem.dense,
        problem.fixed,
        indicators,
        problem.rounding,
    )
    demeaned = demean(
        working.outcome, working.dense, problem.fixed, working.weights, problem.rounding
    )
    fit = regress(demeaned, indicators)
    working.require_solved_by(fit.residuals)
    return fit, int(working.separated.sum())


def estimate(
    problem: Problem,
    effects: Sequence[str],
    span: Span | None,
    context: Context,
    indicators: Indicators | None = None,
) -> Regression:
    """Fits the regression. The effects are the indicators', or else the last dense column's."""
    fit, separated = _fit(problem, indicators)
    estimable = fit.effects_kept if indicators else fit.dense_kept[-1:]
    if not estimable.all():
        lost = [name for name, kept in zip(effects, estimable, strict=True) if not kept]
        raise _not_estimable(problem, lost, separated, span)
    freedom = problem.errors.residual_freedom(fit)
    _require_residuals(problem, fit, freedom)
    uncertainty = problem.errors.assess(fit, len(effects), context.rng(WILD_DRAWS))
    _require_variances(problem, fit, freedom, uncertainty)
    if indicators is None and (caution := _rounding_caution(problem, fit)):
        uncertainty = replace(uncertainty, warnings=[caution, *uncertainty.warnings])
    return Regression(
        problem=problem,
        fit=fit,
        uncertainty=uncertainty,
        effect_names=effects,
        separated=separated,
    )


def _rounding_caution(problem: Problem, fit: Fit) -> Caution | None:
    """Whether what the other terms leave of the last column could be the rounding of its values."""
    treatment = problem.dense[:, -1]
    mass = len(treatment) if fit.weights is None else fit.weights.sum()
    left = 1 / np.sqrt(fit.bread[-1, -1] * mass)
    mean = np.average(treatment, weights=fit.weights)
    spread = np.sqrt(np.average((treatment - mean) ** 2, weights=fit.weights))
    size = np.hypot(mean, spread)
    if left > min(_STORED_ROUNDING * size, _NEARLY_ABSORBED * spread):
        return None
    return codes.NEARLY_ABSORBED.warn(
        f"{problem.names[-1]} is all but absorbed by the other terms: its values are about "
        f"{size:.3g}, and net of them vary by {left:.1g}. If that is only rounding, as in single "
        "precision, the estimate means nothing."
    )


def _not_estimable(
    problem: Problem, lost: Sequence[str], separated: int, span: Span | None
) -> EstimationError:
    subject = f"the effect of {listing(lost)}"
    if separated:
        cause = f"{subject} is infinite in log points: every count on one side of it is zero"
        return EstimationError(cause, span, "use wider groups or longer periods, or a linear model")
    culprits = "the fixed effects or the covariates" if problem.fixed else "the covariates"
    hint = "remove the term that repeats it: the effect must vary within the fixed effects"
    return EstimationError(f"{subject} is absorbed by {culprits}", span, hint)


def _require_residuals(problem: Problem, fit: Fit, freedom: int) -> None:
    request = problem.request
    if freedom < 1:
        rows = len(problem.outcome)
        cause = f"{rows:,} rows cannot give errors for {rows - freedom:,} coefficients"
        raise EstimationError(cause, request.span, "use fewer effects, covariates or fixed effects")
    # A Poisson fit's residuals are relative to its means, and so have no scale.
    scale = np.ptp(problem.outcome) if problem.offset is None else 1
    if np.abs(fit.residuals).max() <= _EXACT_FIT * scale:
        cause = f"the model fits {request.outcome} exactly, so it has no standard errors"
        hint = "check that no covariate or fixed effect repeats the outcome"
        raise EstimationError(cause, request.outcome.span, hint)


def _require_variances(problem: Problem, fit: Fit, freedom: int, uncertainty: Uncertainty) -> None:
    variances = np.diag(uncertainty.covariance)
    classical = np.diag(sandwich.iid_covariance(fit, freedom))
    if np.any(variances <= _ZERO_VARIANCE * classical[-len(variances) :]):
        cause = (
            "an effect's standard error is zero by construction: each group that it compares is "
            "one cluster or one row"
        )
        hint = "cluster on a finer column, or use wider groups"
        raise EstimationError(cause, problem.request.at("cluster"), hint)
