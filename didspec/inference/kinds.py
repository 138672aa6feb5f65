"""The kinds of standard error of a regression.

Each describes itself, and turns a fit into its uncertainty.
"""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from didspec.cautions import Caution, Note
from didspec.descriptions import Clustering, ConleyKernel, ErrorDescription, Method
from didspec.inference import codes, sandwich
from didspec.inference.distributions import ZERO_EIGENVALUE
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit

Kind = TypeVar("Kind", bound="ErrorKind")

# Ten equal clusters hold this share of all pairs of rows. A cutoff that holds more acts like fewer.
_MOST_PAIRS_WITHIN_CUTOFF = 0.1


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
        ways = [way.factor for way in self.clusters]
        return sandwich.absorbed_parameters(self.fixed, ways)

    def as_kind(self, kind: type[Kind]) -> Kind:
        """Another kind on the same fixed effects and clusters."""
        converted = kind(fixed=self.fixed, clusters=self.clusters)
        # Counting the absorbed parameters again would cost a pass over the rows.
        vars(converted)["_absorbed"] = self._absorbed
        return converted

    def residual_freedom(self, fit: Fit) -> int:
        """n − K, where K leaves out the fixed effects that are nested in the clusters."""
        return len(fit.residuals) - fit.rank - self._absorbed


def split_coefficients(fit: Fit, covariance: Array, effects: int) -> dict[str, Any]:
    """The fields of an `Uncertainty` that follow from the covariance of all the coefficients."""
    covariate_variances = np.diag(covariance)[:-effects]
    covariate_errors = np.sqrt(np.abs(covariate_variances))
    return {
        "effects": fit.coefficients[-effects:],
        "covariance": covariance[-effects:, -effects:],
        "covariate_errors": covariate_errors.tolist(),
    }


class Iid(ErrorKind):
    """Classical errors: Σ w e² / (n − K) × (X'WX)⁻¹, against t(n − K)."""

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
    """HC1: n / (n − K) × Σ ψ_i ψ_i', with ψ_i row i's influence, against t(n − K)."""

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
    """CR1, with fixest's factors: G / (G − 1) × (n − 1) / (n − K) × Σ_g ψ_g ψ_g', against t(G − 1).

    In two ways it is V_a + V_b − V_ab (Cameron, Gelbach and Miller 2011), with the smaller G.
    """

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.CR1, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        ways = [way.factor for way in self.clusters]
        freedom = self.residual_freedom(fit)
        clustered = sandwich.cluster_covariance(fit, effects, ways, freedom)
        covariance = clustered.covariance
        warnings: list[Caution] = []
        if len(ways) == 2:
            covariance, warnings = _repair_two_way(fit, covariance, effects, freedom)
        fewest_clusters = min(way.size for way in ways)
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=fewest_clusters - 1,
            clustered=True,
            effective_clusters=clustered.effective_clusters,
            warnings=warnings,
        )


def _repair_two_way(
    fit: Fit, covariance: Array, effects: int, freedom: int
) -> tuple[Array, list[Caution]]:
    """The effects' block changes only for a fault of its own.

    Which covariate has a negative variance depends on how categories are named.
    """
    block = covariance[-effects:, -effects:]
    effects_faulty = _has_negative_variance(block)
    if not effects_faulty and np.diag(covariance).min() > 0:
        return covariance, []
    fallback = sandwich.robust_covariance(fit, freedom)
    repaired, directions = sandwich.repair(covariance, fallback)
    text = (
        "The two-way covariance matrix was not positive definite. "
        f"In {directions} of its {len(covariance)} directions the robust (HC1) variance stands in"
    )
    cause = "One of the two ways has too few clusters."
    if effects_faulty:
        return repaired, [codes.INDEFINITE_COVARIANCE.warn(f"{text}. {cause}")]
    repaired[-effects:, -effects:] = block
    change = "A covariate's negative two-way variance leaves the effects' errors as they are."
    caution = codes.INDEFINITE_COVARIANCE.warn(f"{text}, for the covariates only. {cause}")
    return repaired, [caution, Note.of(change, change)]


def _has_negative_variance(covariance: Array) -> bool:
    """Whether some effect, or some contrast of them, would get no positive variance."""
    variances = np.diag(covariance)
    if variances.min() <= 0:
        return True
    errors = np.sqrt(variances)
    correlation = covariance / np.outer(errors, errors)
    least_eigenvalue = np.linalg.eigvalsh(correlation)[0]
    return bool(least_eigenvalue < -ZERO_EIGENVALUE)


@dataclass(frozen=True, eq=False, kw_only=True)
class Spatial(ErrorKind):
    """Conley's errors: n / (n − K) × Σ_ij kernel(d_ij) ψ_i ψ_j', against t(n − K)."""

    places: Array
    cutoff: float
    unit: str
    kernel: str

    def describe(self) -> ErrorDescription:
        kernel = ConleyKernel(self.kernel, self.cutoff, self.unit)
        return ErrorDescription(Method.CONLEY, kernel=kernel)

    def covariance(
        self, influence: Array, fallback: Array, freedom: int
    ) -> tuple[Array, list[Caution]]:
        """The matrix and its warnings. `fallback` stands in where it is not positive definite."""
        from didspec.inference.conley import conley_sum

        total, share_within = conley_sum(
            influence, self.places, self.cutoff, self.unit, self.kernel
        )
        covariance = total * len(self.places) / freedom
        covariance, repaired = sandwich.repair(covariance, fallback)
        warnings = []
        if repaired:
            text = (
                "The Conley matrix was not positive definite. "
                f"In {repaired} of its {len(covariance)} directions the robust (HC1) variance "
                "stands in. Try a smaller cutoff, or the bartlett kernel."
            )
            warnings.append(codes.INDEFINITE_COVARIANCE.warn(text))
        if share_within > _MOST_PAIRS_WITHIN_CUTOFF:
            text = (
                f"{share_within:.0%} of all pairs of rows lie within the Conley cutoff. "
                "As with few clusters, the errors then tend to be too small."
            )
            warnings.append(codes.WIDE_CONLEY_CUTOFF.warn(text))
        return covariance, warnings

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        fallback = sandwich.robust_covariance(fit, freedom)
        covariance, warnings = self.covariance(fit.influence(), fallback, freedom)
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=freedom,
            warnings=warnings,
        )
