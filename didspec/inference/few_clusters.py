"""Errors that allow for each cluster's leverage: CR2, the jackknife, and the automatic choice."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError
from didspec.inference import codes, satterthwaite
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.inference.hat_plan import HatPlan, plan_hat
from didspec.inference.kinds import Clustered, ErrorKind, split_coefficients
from didspec.inference.leverage import CR2_POWER, JACKKNIFE_POWER, Leverage, leverage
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
        """factor × Σ_g u_g u_g', with u_g the scores under (I − H_gg)^−power."""
        scores = self.leverage.scores(power)
        return np.asarray(scores.T @ scores * self.factor)


def _past_memory(plan: HatPlan) -> str:
    return (
        f"the leverage of {plan.clusters.size:,} clusters on {plan.width:,} columns "
        "is past the memory limit"
    )


class UsesLeverage(ErrorKind):
    """Without clusters, each row is its own."""

    def plan(self, fit: Fit) -> HatPlan:
        if self.clusters:
            clusters = self.clusters[0].factor
        else:
            rows = len(fit.residuals)
            clusters = Factor.of(np.arange(rows), rows)
        return plan_hat(fit.rank, self.fixed, clusters)

    def hat(self, fit: Fit) -> Hat:
        """Where L parameters are left out of the hat matrix, the factor is (n − K + L)/(n − K)."""
        plan = self.plan(fit)
        if not plan.fits_in_memory:
            hint = "cluster on something coarser, or set vcov: robust"
            raise EstimationError(_past_memory(plan), hint=hint)
        levels_left_out = sum(factor.size for factor in plan.left_out)
        parameters_left_out = levels_left_out - len(plan.left_out)
        freedom = self.residual_freedom(fit)
        notes = []
        if parameters_left_out:
            notes.append(
                f"Fixed effects with {levels_left_out:,} levels are too many for the leverage "
                "correction. The usual factor for lost degrees of freedom stands in for them."
            )
        return Hat(
            leverage=leverage(fit, plan),
            factor=(freedom + parameters_left_out) / freedom,
            notes=tuple(notes),
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Satterthwaite(Uncertainty):
    """CR2's uncertainty, in which each contrast has its own degrees of freedom."""

    hat: Hat
    _freedom_of_contrast: dict[bytes, float] = field(default_factory=dict)

    @property
    def directions(self) -> Array:
        return self.hat.leverage.directions[:, -len(self.effects) :]

    def freedom(self, contrast: Array) -> float:
        """(tr Ω)² / tr Ω², and at least 1 (Bell and McCaffrey 2002)."""
        key = contrast.tobytes()
        if key not in self._freedom_of_contrast:
            direction = self.directions @ contrast
            freedom = satterthwaite.freedom(self.hat.leverage, direction[:, None])
            self._freedom_of_contrast[key] = max(1.0, freedom)
        return self._freedom_of_contrast[key]

    def joint_freedom(self, which: Array) -> float:
        """η = q(q + 1) / Σ_st Var(V_st), for q effects (Pustejovsky and Tipton 2018)."""
        return satterthwaite.freedom(self.hat.leverage, self.directions[:, which])


class BellMcCaffrey(UsesLeverage):
    """CR2, with Satterthwaite's degrees of freedom for each contrast (Bell and McCaffrey 2002).

    An estimate v'y has the variance Σ_g ((A_g v_g)'e_g)², with A_g = (I − H_gg)^−½.
    """

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.CR2, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Satterthwaite:
        hat = self.hat(fit)
        covariance = hat.covariance(CR2_POWER)
        return Satterthwaite(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=hat.leverage.cluster_count - 1,
            clustered=True,
            notes=hat.notes,
            hat=hat,
        )


class Jackknife(UsesLeverage):
    """(G − 1) / G × Σ_g (b₋g − b)², against t(G − 1) (MacKinnon, Nielsen and Webb 2023).

    Nothing is fitted again: for an estimate v'y, b − b₋g = v_g'(I − H_gg)⁻¹ e_g.
    """

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.JACKKNIFE, self.clustering)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        return self.from_hat(fit, effects, self.hat(fit))

    def from_hat(self, fit: Fit, effects: int, hat: Hat) -> Uncertainty:
        clusters = hat.leverage.cluster_count
        covariance = hat.covariance(JACKKNIFE_POWER) * (clusters - 1) / clusters
        return Uncertainty(
            **split_coefficients(fit, covariance, effects),
            description=self.describe(),
            nominal_freedom=clusters - 1,
            clustered=True,
            notes=hat.notes,
        )


class Automatic(ErrorKind):
    """CR1 where every effect has enough effective clusters, and otherwise CR2 if it fits in memory.

    The effective clusters are G* = (Σγ)² / Σγ² (Carter, Schnepel and Steigerwald 2017).
    """

    def describe(self) -> ErrorDescription:
        return ErrorDescription(Method.AUTOMATIC, self.clustering, cr2_below=ENOUGH_CLUSTERS)

    def assess(self, fit: Fit, effects: int, rng: np.random.Generator) -> Uncertainty:
        under_cr1 = self.as_kind(Clustered).assess(fit, effects, rng)
        assert under_cr1.effective_clusters is not None
        if under_cr1.effective_clusters.min() >= ENOUGH_CLUSTERS:
            return under_cr1
        cr2 = self.as_kind(BellMcCaffrey)
        plan = cr2.plan(fit)
        if plan.fits_in_memory:
            return cr2.assess(fit, effects, rng)
        text = (
            f"The clusters count as only {under_cr1.effective_clusters.min():.1f} of equal size, "
            f"for which vcov: auto takes CR2. But {_past_memory(plan)}, so these errors are CR1, "
            "which makes no allowance for few clusters."
        )
        return replace(under_cr1, warnings=[*under_cr1.warnings, codes.FEW_CLUSTERS.warn(text)])
