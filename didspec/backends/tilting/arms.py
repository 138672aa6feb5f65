"""The two arms of a sample, and the moments that they must balance."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec import limits
from didspec.backends.base.sample import Sample
from didspec.backends.tilting.numerics.arm import Arm
from didspec.backends.tilting.numerics.moments import Basis, moment_basis
from didspec.backends.tilting.options import MOST_MOMENTS, TiltingOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array

ARMS = ("control", "treated")
FEW_FOR_AN_INTERVAL = 50  # effective rows; with fewer, the sandwich error is noticeably too small
_FEWER_MOMENTS = "balance fewer covariates, or lower moments"


@dataclass(frozen=True, eq=False, kw_only=True)
class TiltingData:
    sample: Sample[TiltingOptions]
    members: Sequence[Array]  # the rows of each arm
    basis: Basis
    powered: Array
    names: Sequence[str]  # of the columns that the basis is made from
    outside: TiltingData | None = None  # in a difference-in-differences, the rows beyond the area

    @property
    def corrects(self) -> bool:
        return self.sample.request.inference.vcov != "robust"

    @property
    def pools_shares(self) -> bool:
        return self.sample.options.shares == "pooled"

    @property
    def sizes(self) -> list[int]:
        return [len(rows) for rows in self.members]

    def by_arm(self, values: Array) -> list[Array]:
        return [values[rows] for rows in self.members]

    def arms(self, batched: bool = False) -> list[Arm]:
        outcome = self.sample.outcome - self.sample.outcome.mean()
        return [Arm.of(self.basis.values[rows], outcome[rows], batched) for rows in self.members]

    @property
    def weights(self) -> list[Array]:
        weights = self.sample.weights
        if weights is None:
            return self.by_arm(np.ones(len(self.sample)))
        return self.by_arm(weights / weights.mean())

    @property
    def global_weights(self) -> list[Array]:
        """The weights as those of a single target, which is the whole sample."""
        return [weights[None] for weights in self.weights]

    @property
    def clusters(self) -> list[Array] | None:
        clusters = self.sample.role("cluster")
        return None if clusters is None else self.by_arm(clusters.codes)

    def moment_name(self, source: int, power: int) -> str:
        name = self.names[source]
        label = self.sample.request.labels.get(name, name)
        return f"{label}^{power}" if power > 1 else label

    @property
    def moment_names(self) -> list[str]:
        return list(map(self.moment_name, self.basis.source.tolist(), self.basis.power.tolist()))


def split_by_treatment(sample: Sample[TiltingOptions]) -> TiltingData:
    request = sample.request
    treated = sample.binary(request.roles["treat"], "treat")
    covariates = sample.covariates
    _require_variation(sample, treated)
    # The powers of a two-valued column say nothing more than it does.
    many_valued = [len(np.unique(column)) > 2 for column in covariates.values.T]
    powered = covariates.continuous & np.array(many_valued, dtype=bool)
    _require_within_limits(sample, powered)
    data = TiltingData(
        sample=sample,
        members=[np.flatnonzero(~treated), np.flatnonzero(treated)],
        basis=moment_basis(covariates.values, powered, sample.options.moments, covariates.rounding),
        powered=powered,
        names=covariates.names,
    )
    _require_more_rows_than_moments(data)
    return data


def _require_variation(sample: Sample[TiltingOptions], treated: Array) -> None:
    request = sample.request
    if treated.all() or not treated.any():
        treat = request.roles["treat"]
        empty_side = 0 if treated.all() else 1
        cause = f"the {ARMS[empty_side]} arm is empty: {treat} is never {empty_side}"
        raise EstimationError(cause, treat.span, "check treat and where")
    if np.ptp(sample.outcome) == 0:
        cause = f"{request.outcome} never varies"
        raise EstimationError(cause, request.outcome.span, "check the outcome and where:")


def _require_within_limits(sample: Sample[TiltingOptions], powered: Array) -> None:
    moment_count = int(np.where(powered, sample.options.moments, 1).sum())
    if moment_count > MOST_MOMENTS or moment_count * len(sample) > limits.COVARIATE_CELLS:
        cause = (
            f"{moment_count:,} moments on {len(sample):,} rows are past the limit of "
            f"{MOST_MOMENTS} moments and {limits.COVARIATE_CELLS:,} cells"
        )
        raise EstimationError(cause, sample.request.at("moments"), _FEWER_MOMENTS)


def _require_more_rows_than_moments(data: TiltingData) -> None:
    smaller_side = int(np.argmin(data.sizes))
    row_count = data.sizes[smaller_side]
    moment_count = len(data.basis.source)
    if row_count <= moment_count + 1:
        cause = (
            f"the {ARMS[smaller_side]} arm has {row_count} rows, too few to balance "
            f"{moment_count} moments and a constant"
        )
        raise EstimationError(cause, data.sample.request.at("moments"), _FEWER_MOMENTS)
