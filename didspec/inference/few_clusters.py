"""Kinds of standard error that allow for each cluster's leverage: CR2, the jackknife, and the automatic choice."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError
from didspec.inference import satterthwaite
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.kinds import Clustered, ErrorKind, split_coefficients
from didspec.inference.leverage import HatPlan, Leverage, leverage, plan_hat
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor
from didspec.stats.regression import Fit


@dataclass(frozen=True, eq=False, kw_only=True)
class Hat:
    """A fit's leverage, and what stands in for the fixed effects that it leaves out."""

    leverage: Leverage
    factor: float  # on the variance
    notes: tuple[str, ...]

    def covariance(self, power: float) -> Array:
        scores = self.leverage.scores(power)
        return np.asarray(scores.T @ scores * self.factor)


class UsesLeverage(ErrorKind):
    """Without clusters, each row is its own."""

    def plan(self, fit: Fit) -> HatPlan:
        rows = len(fit.residuals)
        return plan_hat(
            fit.rank,
            self.fixed,
            self.clusters[0].factor if self.clusters else Factor.of(np.arange(rows), rows),
        )

    def hat(self, fit: Fit) -> Hat:
        plan = self.plan(fit)
        if not plan.fits_in_memory:
            cause = f"the leverage of {plan.clusters.size:,} clusters on {plan.width:,} columns is past the memory limit"
            raise EstimationError(cause, hint="cluster on something coarser, or set vcov: robust")
        levels, freedom = (
            sum(factor.size - 1 for factor in plan.left_out),
            self.residual_freedom(fit),
        )
        note = (
            f"Fixed effects with {levels + len(plan.left_out):,} levels are too many for the leverage correction. "
            "The usual factor for lost degrees of freedom stands in for them."
        )
        return Hat(
            leverage=leverage(fit, plan),
            factor=(freedom + levels) / freedom,
            notes=(note,) if levels else (),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Satterthwaite(Uncertainty):
    hat: Hat
    _known: dict[bytes, float] = field(default_factory=dict)

    @property
    def directions(self) -> Array:
        return self.hat.leverage.directions[:, -len(self.effects) :]

    def freedom(self, contrast: Array) -> float:
        if contrast.tobytes() not in self._known:
            direction = (self.directions @ contrast)[:, None]
            self._known[contrast.tobytes()] = max(
                1.0, satterthwaite.freedom(self.hat.leverage, direction)
            )
        return self._known[contrast.tobytes()]

    def joint_freedom(self, which: Array) -> float:
        return satterthwaite.freedom(self.hat.leverage, self.directions[:, which])


class BellMcCaffrey(UsesLeverage):
    """CR2, with Satterthwaite's degrees of freedom for each contrast."""

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.CR2, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Satterthwaite:
        hat = self.hat(fit)
        return Satterthwaite(
            **split_coefficients(fit, hat.covariance(0.5), effects),
            description=self.describe(),
            nominal_freedom=len(hat.leverage.starts) - 1,
            clustered=True,
            notes=hat.notes,
            hat=hat,
        )


class Jackknife(UsesLeverage):
    """(G − 1) / G × Σ_g (b₋g − b)², against t(G − 1)."""

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.JACKKNIFE, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        return self.from_hat(fit, effects, self.hat(fit))

    def from_hat(self, fit: Fit, effects: int, hat: Hat) -> Uncertainty:
        count = len(hat.leverage.starts)
        return Uncertainty(
            **split_coefficients(fit, hat.covariance(1) * (count - 1) / count, effects),
            description=self.describe(),
            nominal_freedom=count - 1,
            clustered=True,
            notes=hat.notes,
        )


class Automatic(ErrorKind):
    """CR1 where every effect has enough effective clusters, and otherwise CR2."""

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.AUTOMATIC, self.clustering, cr2_below=ENOUGH_CLUSTERS)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        plain, corrected = (
            self.as_kind(Clustered).assess(fit, effects, rng),
            self.as_kind(BellMcCaffrey),
        )
        assert plain.effective_clusters is not None
        if (
            plain.effective_clusters.min() >= ENOUGH_CLUSTERS
            or not corrected.plan(fit).fits_in_memory
        ):
            return plain
        return corrected.assess(fit, effects, rng)
