"""The kinds of standard error of a regression. Each describes itself, and turns a fit into its uncertainty."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from didspec.inference import sandwich
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Clusters:
    name: str
    factor: Factor


@dataclass(frozen=True, eq=False, kw_only=True)
class ErrorKind(ABC):
    fixed: Sequence[Factor]
    clusters: Sequence[Clusters] = ()

    @abstractmethod
    def describe(self) -> str:
        """The errors line of a report."""

    @abstractmethod
    def assess(self, fit: Fit, effects: int) -> Uncertainty:
        """The uncertainty of the fit's last `effects` coefficients."""

    @cached_property
    def _absorbed(self) -> int:
        return sandwich.absorbed_parameters(self.fixed, [clusters.factor for clusters in self.clusters])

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
    def describe(self) -> str:
        return "iid"

    def assess(self, fit: Fit, effects: int) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        covariance = sandwich.iid_covariance(fit, freedom)
        return Uncertainty(**split_coefficients(fit, covariance, effects), nominal_freedom=freedom)


class Robust(ErrorKind):
    def describe(self) -> str:
        return "robust (HC1)"

    def assess(self, fit: Fit, effects: int) -> Uncertainty:
        freedom = self.residual_freedom(fit)
        covariance = sandwich.robust_covariance(fit, freedom)
        return Uncertainty(**split_coefficients(fit, covariance, effects), nominal_freedom=freedom)


class Clustered(ErrorKind):
    """CR1, with fixest's factors, against t(G − 1)."""

    def describe(self) -> str:
        return f"clustered by {self.clusters[0].name} ({self.clusters[0].factor.size:,} clusters)"

    def assess(self, fit: Fit, effects: int) -> Uncertainty:
        clusters = self.clusters[0].factor
        covariance = sandwich.cluster_covariance(fit, clusters, self.residual_freedom(fit))
        return Uncertainty(
            **split_coefficients(fit, covariance, effects), nominal_freedom=clusters.size - 1, clustered=True
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Spatial(ErrorKind):
    """Conley's errors."""

    places: Array
    cutoff: float
    unit: str
    kernel: str

    def describe(self) -> str:
        unit = "" if self.unit == "planar" else f" {self.unit}"
        return f"Conley ({self.kernel} kernel, {self.cutoff:g}{unit})"

    def assess(self, fit: Fit, effects: int) -> Uncertainty:
        from didspec.inference.conley import conley_sum

        freedom = self.residual_freedom(fit)
        total, share = conley_sum(fit.influence(), self.places, self.cutoff, self.unit, self.kernel)
        fallback = sandwich.robust_covariance(fit, freedom)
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
        return Uncertainty(**split_coefficients(fit, covariance, effects), nominal_freedom=freedom, warnings=warnings)
