"""Critical values, p-values and joint tests. `freedom=None` means the normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from didspec.stats.arrays import Array

_BAND_DRAWS = 20_000


@cache
def critical_value(level: float, freedom: float | None = None) -> float:
    upper = (1 + level) / 2
    return float(special.ndtri(upper) if freedom is None else special.stdtrit(freedom, upper))


def two_sided_p(statistic: Array | float, freedom: float | None = None) -> Array:
    lower = -np.abs(statistic)
    return np.asarray(
        2 * (special.ndtr(lower) if freedom is None else special.stdtr(freedom, lower))
    )


@dataclass(frozen=True, kw_only=True)
class JointTest:
    statistic: float
    restrictions: int
    p_value: float


def joint_test(
    estimates: Array, covariance: Array, freedom: float | None, clustered: bool = False
) -> JointTest | None:
    """Wald's test that all are zero: F = b'V⁻¹b / q. None if V is singular, as with too few clusters.

    With clusters V rests on G − 1 degrees of freedom, so F is scaled by (G − q) / (G − 1) and referred to
    F(q, G − q), as for Hotelling's T². The plain F(q, G − 1) rejects too often once q is not small beside G.
    """
    scale, count = np.sqrt(np.diag(covariance)), len(estimates)
    if (
        not count
        or not np.all(scale > 0)
        or (clustered and freedom is not None and count > freedom + 1e-9)
    ):
        return None
    correlation = covariance / np.outer(scale, scale)
    if np.linalg.eigvalsh(correlation)[0] < 1e-10:
        return None
    statistic = float(estimates / scale @ np.linalg.solve(correlation, estimates / scale)) / count
    if freedom is None:
        return JointTest(
            statistic=statistic,
            restrictions=count,
            p_value=float(special.chdtrc(count, statistic * count)),
        )
    left = freedom - count + 1 if clustered else freedom
    return JointTest(
        statistic=statistic,
        restrictions=count,
        p_value=float(special.fdtrc(count, left, statistic * left / freedom)),
    )


def uniform_critical_values(
    covariance: Array, level: float, freedom: Array, rng: np.random.Generator
) -> Array:
    """The `level` quantile of max_j |t_j|.

    The maximum is simulated for normal statistics, then carried to each estimate's t distribution at the same tail
    probability.
    """
    scale = np.sqrt(np.maximum(np.diag(covariance), 1e-300))
    values, vectors = np.linalg.eigh(covariance / np.outer(scale, scale))
    # The symmetric root is unique, so the draws do not depend on the signs that a library gives its eigenvectors.
    root = vectors * np.sqrt(np.clip(values, 0, None)) @ vectors.T
    largest = [
        np.abs(rng.standard_normal((_BAND_DRAWS // 10, len(root))) @ root).max(axis=1)
        for _ in range(10)
    ]
    normal = max(float(np.quantile(largest, level)), critical_value(level))
    return np.where(
        np.isinf(freedom),
        normal,
        -special.stdtrit(np.minimum(freedom, 1e12), special.ndtr(-normal)),
    )
