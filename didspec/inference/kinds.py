"""The kinds of standard error of a regression. Each describes itself, and turns a fit into its uncertainty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from didspec.descriptions import Clustering, ConleyKernel, ErrorDescription, Method
from didspec.inference import sandwich
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit

Kind = TypeVar("Kind", bound="ErrorKind")


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters:
    name: str
    factor: Factor

    @property
    def described(self) -> Clustering:
        return Clustering(self.name, self.factor.size)


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorKind(ABC):
    fixed: Sequence[Factor]
    clusters: Sequence[Clusters] = ()

    @abstractmethod
    def describe(self) -> ErrorDescription:
        """What the report will word."""

    @abstractmethod
    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        """The uncertainty of the fit's last `effects` coefficients."""

    @property
    def clustering(self) -> tuple[Clustering, ...]:
        return tuple(way.described for way in self.clusters)

    @cached_property
    def _absorbed(self) -> int:
        return sandwich.absorbed_parameters(
            self.fixed, [clusters.factor for clusters in self.clusters]
        )

    def as_kind(self, kind: type[Kind]) -> Kind:
        """Another kind on the same fixed effects and clusters."""
        other = kind(fixed=self.fixed, clusters=self.clusters)
        vars(other)["_absorbed"] = (
            self._absorbed
        )  # counting them again would cost a pass over the rows
        return other

    def residual_freedom(self, fit: Fit) -> int:
        """n − K, where K leaves out the fixed effects that are nested in the clusters."""
        return len(fit.residuals) - fit.rank - self._absorbed


def split_coefficients(fit: Fit, covariance: Array, effects: int) -> dict[str, Any]:
    """The fields of an `Uncertainty` that follow from the covariance of all the coefficients."""
    return {
        "effects": fit.coefficients[-effects:],
        "covariance": covariance[-effects:, -effects:],
        "covariate_errors": np.sqrt(np.abs(np.diag(covariance)[:-effects])).tolist(),
    }


class Iid(ErrorKind):
    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.IID)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        covariance = sandwich.iid_covariance(fit, freedom)
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=freedom,
        )


class Robust(ErrorKind):
    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.HC1)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        covariance = sandwich.robust_covariance(fit, freedom)
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=freedom,
        )


class Clustered(ErrorKind):
    """CR1 in one way or two, with fixest's factors, against t(G − 1)."""

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.CR1, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        ways, freedom = [clusters.factor for clusters in self.clusters], self.residual_freedom(fit)
        clustered = sandwich.cluster_covariance(fit, effects, ways, freedom)
        covariance, warnings = clustered.covariance, []
        if len(ways) == 2 and _has_negative_variance(covariance, effects):
            covariance, repaired = sandwich.repair(
                covariance, sandwich.robust_covariance(fit, freedom)
            )
            warnings.append(
                f"The two-way covariance matrix was not positive definite. In {repaired} of its {len(covariance)} "
                "directions the robust (HC1) variance stands in. One of the two ways has too few clusters."
            )
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=min(way.size for way in ways) - 1,
            clustered=True,
            effective_clusters=clustered.effective_clusters,
            warnings=warnings,
        )


def _has_negative_variance(covariance: Array, effects: int) -> bool:
    """Whether some coefficient, or some contrast of the effects, would get no positive variance."""
    variances = np.diag(covariance)
    if variances.min() <= 0:
        return True
    scale = np.sqrt(variances[-effects:])
    return bool(
        np.linalg.eigvalsh(covariance[-effects:, -effects:] / np.outer(scale, scale))[0] < -1e-10
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Spatial(ErrorKind):
    """Conley's errors."""

    places: Array
    cutoff: float
    unit: str
    kernel: str

    def describe(self) -> ErrorDescription:
        kernel = ConleyKernel(self.kernel, self.cutoff, self.unit)
        return ErrorDescription(Method.CONLEY, kernel=kernel)

    def covariance(
        self, influence: Array, fallback: Array, freedom: int
    ) -> tuple[Array, list[str]]:
        """The matrix and its warnings. `fallback` stands in where it is not positive definite."""
        from didspec.inference.conley import conley_sum

        total, share = conley_sum(influence, self.places, self.cutoff, self.unit, self.kernel)
        covariance, repaired = sandwich.repair(total * len(self.places) / freedom, fallback)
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

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        covariance, warnings = self.covariance(
            fit.influence(), sandwich.robust_covariance(fit, freedom), freedom
        )
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=freedom,
            warnings=warnings,
        )
