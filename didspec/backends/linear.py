"""The regression that did, rings and curve share: its rows, its errors, and what it says about dropped columns."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.sample import Request, Sample
from didspec.backends.wording import few_clusters, with_error
from didspec.errors import DataError, EstimationError, Span, SpecError, listing
from didspec.language import tree
from didspec.results import Estimate, Outline, Scalar, Table
from didspec.spec.schema import Conley, Spatial
from didspec.stats import variance
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, singletons
from didspec.stats.inference import JointTest, joint_test
from didspec.stats.regression import Demeaned, Fit, Indicators, demean, regress


@dataclass(frozen=True, eq=False)
class Problem:
    """The arrays of a regression, one entry for each row or, in a differenced panel, each unit."""

    request: Request
    outcome: Array
    dense: Array
    names: Sequence[str]
    fixed: Sequence[Factor]
    fixed_names: Sequence[str]
    weights: Array | None
    clusters: Factor | None
    cluster: tree.Node | None
    places: Array | None = None

    @property
    def conley(self) -> Conley | None:
        vcov = self.request.inference.vcov
        return vcov.conley if isinstance(vcov, Spatial) else None

    @cached_property
    def demeaned(self) -> Demeaned:
        return demean(self.outcome, self.dense, self.fixed, self.weights)

    @cached_property
    def absorbed_parameters(self) -> int:
        return variance.absorbed_parameters(self.fixed, self.clusters)

    def describe(self, outline: Outline) -> Outline:
        """The outline, with this regression's errors and fixed effects."""
        name = self.request.name(self.cluster) if self.cluster else None
        warnings = list(outline.warnings)
        if self.clusters is not None and name is not None:
            errors = f"clustered by {name} ({self.clusters.size:,} clusters)"
            warnings += few_clusters(self.clusters.size, name)
        elif self.conley:
            unit = "" if self.conley.distance_unit == "planar" else f" {self.conley.distance_unit}"
            errors = f"Conley ({self.conley.kernel} kernel, {self.conley.cutoff:g}{unit})"
        else:
            errors = "iid" if self.request.inference.vcov == "iid" else "robust (HC1)"
        return replace(outline, errors=errors, fixed_effects=self.fixed_names, cluster=name, warnings=warnings)


@dataclass(frozen=True, eq=False)
class Regression:
    effects: Array
    covariance: Array
    freedom: int
    level: float
    clustered: bool
    tables: dict[str, Table]
    diagnostics: dict[str, Scalar]
    notes: list[str]
    warnings: list[str]

    def row(self, term: str, at: float | None, index: int, label: str) -> Estimate:
        error = np.sqrt(self.covariance[index, index])
        return with_error(term, at, self.effects[index], error, self.level, self.freedom, label)

    def test(self, which: Array) -> JointTest | None:
        return joint_test(self.effects[which], self.covariance[np.ix_(which, which)], self.freedom, self.clustered)


def check_errors(request: Request) -> Request:
    if "cluster" in request.roles and request.inference.vcov != "robust":
        vcov = "iid" if request.inference.vcov == "iid" else "conley"
        hint = f"remove vcov to cluster, or set cluster: null under design: for {vcov} errors"
        raise SpecError(f"cluster cannot apply with vcov: {vcov}", request.at("cluster"), hint)
    return request


def drop_singletons(sample: Sample, fixed: Sequence[tree.Node]) -> Sample:
    if not fixed:
        return sample
    return sample.drop(singletons([sample.factor(node) for node in fixed]), "alone in a fixed effect")


def pose(sample: Sample, fixed: Sequence[tree.Node], cluster: tree.Node | None) -> Problem:
    request = sample.request
    clusters = sample.clusters(cluster) if cluster else None
    if np.ptp(sample.outcome) == 0:
        raise EstimationError(f"{request.outcome} never varies", request.outcome.span, "check the outcome and where:")
    return Problem(
        request,
        sample.outcome,
        sample.covariates.values,
        sample.covariates.names,
        [sample.factor(node) for node in fixed],
        [request.name(node) for node in fixed],
        sample.weights,
        clusters,
        cluster,
        _places(sample),
    )


def _places(sample: Sample) -> Array | None:
    loc, vcov = sample.request.spatial_loc, sample.request.inference.vcov
    if not isinstance(vcov, Spatial):
        return None
    from didspec.stats.geometry import check_coordinates

    places = np.column_stack([sample.numbers(node) for node in loc])
    try:
        check_coordinates(places, vcov.conley.distance_unit, [str(node) for node in loc])
    except DataError as error:
        raise error.located(loc[0].span) from None
    return places


def estimate(
    problem: Problem,
    effects: Sequence[str],
    span: Span | None,
    indicators: Indicators | None = None,
    controls: Sequence[str] = (),
) -> Regression:
    """Fits the regression. The effects are the indicators' or, without indicators, the last dense column."""
    fit = regress(problem.demeaned, indicators)
    found = fit.effects_kept if indicators else fit.dense_kept[-1:]
    if not found.all():
        lost = listing(name for name, kept in zip(effects, found, strict=True) if not kept)
        culprits = "the fixed effects or the covariates" if problem.fixed else "the covariates"
        hint = "remove the term that repeats it: the effect must vary within the fixed effects"
        raise EstimationError(f"the effect of {lost} is absorbed by {culprits}", span, hint)
    covariance, freedom, warnings = _covariance(problem, fit, len(effects))
    level, first = problem.request.inference.level, len(fit.coefficients) - len(effects)

    notes, tables = [], {}
    if absorbed := [name for name, kept in zip(controls, fit.controls_kept, strict=True) if not kept]:
        notes.append(f"Absorbed by the fixed effects, and not needed: {listing(absorbed)}.")
    if collinear := [name for name, kept in zip(problem.names, fit.dense_kept, strict=True) if not kept]:
        warnings.append(f"Dropped as collinear with other terms: {listing(collinear, 20)}.")
    if first:
        names = [name for name, kept in zip(problem.names, fit.dense_kept, strict=True) if kept][:first]
        errors = np.sqrt(np.abs(np.diag(covariance)[:first]))
        columns = {"covariate": names, "estimate": fit.coefficients[:first], "std_error": errors}
        tables["covariates"] = Table.of("Coefficients of the covariates", columns)
    diagnostics: dict[str, Scalar] = {"degrees_of_freedom": freedom}
    if problem.clusters is not None:
        diagnostics["clusters"] = problem.clusters.size
    return Regression(
        fit.coefficients[first:],
        covariance[first:, first:],
        freedom,
        level,
        problem.clusters is not None,
        tables,
        diagnostics,
        notes,
        warnings,
    )


def _covariance(problem: Problem, fit: Fit, effects: int) -> tuple[Array, int, list[str]]:
    rows, request = len(problem.outcome), problem.request
    parameters = fit.rank + problem.absorbed_parameters
    freedom = rows - parameters
    if freedom < 1:
        cause = f"{rows:,} rows cannot give errors for {parameters:,} coefficients"
        raise EstimationError(cause, request.span, "use fewer rings, covariates or fixed effects")
    if np.abs(fit.residuals).max() <= 1e-11 * np.ptp(problem.outcome):
        cause = f"the model fits {request.outcome} exactly, so it has no standard errors"
        raise EstimationError(
            cause, request.outcome.span, "check that no covariate or fixed effect repeats the outcome"
        )
    plain = variance.iid_covariance(fit, freedom)
    warnings: list[str] = []
    if problem.clusters is not None:
        covariance = variance.cluster_covariance(fit, problem.clusters, rows, parameters)
        freedom = problem.clusters.size - 1
    elif problem.conley and problem.places is not None:
        covariance, warnings = _spatial_covariance(fit, problem.places, problem.conley, freedom)
    else:
        covariance = plain if request.inference.vcov == "iid" else variance.robust_covariance(fit, freedom)
    if np.any(np.diag(covariance)[-effects:] <= 1e-14 * np.diag(plain)[-effects:]):
        cause = (
            "an effect's standard error is zero by construction: each group that it compares is one cluster or one row"
        )
        raise EstimationError(cause, request.at("cluster"), "cluster on a finer column, or use wider groups")
    return covariance, freedom, warnings


def _spatial_covariance(fit: Fit, places: Array, conley: Conley, freedom: int) -> tuple[Array, list[str]]:
    from didspec.stats.conley import conley_sum, repair

    total, share = conley_sum(fit.influence(), places, conley.cutoff, conley.distance_unit, conley.kernel)
    covariance, repaired = repair(total * len(places) / freedom, variance.robust_covariance(fit, freedom))
    warnings = []
    if repaired:
        warnings.append(
            f"The Conley matrix was not positive definite. In {repaired} of its {len(covariance)} directions the "
            "robust (HC1) variance stands in. Try a smaller cutoff, or the bartlett kernel."
        )
    if share > 0.1:
        warnings.append(
            f"{share:.0%} of all pairs of rows lie within the Conley cutoff. As with few clusters, the errors then "
            "tend to be too small."
        )
    return covariance, warnings
