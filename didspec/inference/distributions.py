"""Critical values, p-values and joint tests. `freedom=None` means the normal distribution."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special

from didspec.stats.arrays import Array

# On the scale of correlations, an eigenvalue smaller in size than this is rounding.
ZERO_EIGENVALUE = 1e-10
# The floor under a variance that is divided by, so that zero over zero gives zero.
LEAST_VARIANCE = 1e-300
# Satterthwaite's freedom may miss a whole number by rounding.
_FREEDOM_SLACK = 1e-9
# Stands in for infinite freedom, where t is the normal distribution.
_MOST_FREEDOM = 1e12
# These leave 1,000 draws beyond the critical value of a 95% band. Batches bound their memory.
_BAND_DRAWS = 20_000
_BAND_BATCHES = 10
# The usual rule of thumb: below this first-stage F, a ratio is far from normal.
WEAK_F = 10


@cache
def critical_value(level: float, freedom: float | None = None) -> float:
    """The (1 + level) / 2 quantile of t(freedom)."""
    upper = (1 + level) / 2
    if freedom is None:
        return float(special.ndtri(upper))
    return float(special.stdtrit(freedom, upper))


def two_sided_p(statistic: Array | float, freedom: float | None = None) -> Array:
    """2 P(T ≤ −|statistic|), where T follows t(freedom)."""
    lower = -np.abs(statistic)
    tail = special.ndtr(lower) if freedom is None else special.stdtr(freedom, lower)
    return np.asarray(2 * tail)


@dataclass(frozen=True, kw_only=True)
class JointTest:
    statistic: float
    restrictions: int
    p_value: float


def joint_test(
    estimates: Array, covariance: Array, freedom: float | None, clustered: bool = False
) -> JointTest | None:
    """Wald's test that all are zero: F = b'V⁻¹b / q. None if V is singular, as with few clusters.

    With clusters V rests on η degrees of freedom, G − 1 or those of Pustejovsky and Tipton (2018).
    Then F × (η − q + 1) / η is referred to F(q, η − q + 1), as for Hotelling's T². The plain
    F(q, G − 1) rejects too often once q is not small beside G.
    """
    errors = np.sqrt(np.diag(covariance))
    restrictions = len(estimates)
    if not restrictions or not np.all(errors > 0):
        return None
    if clustered and freedom is not None and restrictions > freedom + _FREEDOM_SLACK:
        return None
    correlation = covariance / np.outer(errors, errors)
    if np.linalg.eigvalsh(correlation)[0] < ZERO_EIGENVALUE:
        return None
    t = estimates / errors
    wald = float(t @ np.linalg.solve(correlation, t))
    statistic = wald / restrictions
    if freedom is None:
        p_value = special.chdtrc(restrictions, statistic * restrictions)
    elif clustered:
        p_value = hotelling_p(wald, restrictions, freedom)
    else:
        p_value = special.fdtrc(restrictions, freedom, statistic)
    return JointTest(statistic=statistic, restrictions=restrictions, p_value=float(p_value))


def hotelling_p(wald: float, restrictions: int, freedom: float) -> float:
    """Refers W / q × (η − q + 1) / η to F(q, η − q + 1), where the covariance has freedom η."""
    freedom_left = freedom - restrictions + 1
    statistic = wald / restrictions * freedom_left / freedom
    return float(special.fdtrc(restrictions, freedom_left, statistic))


def symmetric_root(covariance: Array) -> Array:
    """V √Λ V', for the covariance VΛV'.

    It is unique, so draws made with it do not depend on the signs that a library gives its
    eigenvectors.
    """
    values, vectors = np.linalg.eigh(covariance)
    roots = np.sqrt(np.clip(values, 0, None))
    return np.asarray((vectors * roots) @ vectors.T)


def uniform_critical_values(
    covariance: Array, level: float, freedom: Array, rng: np.random.Generator
) -> Array:
    """The `level` quantile of max_j |t_j|.

    The quantile c is simulated for normal statistics, then carried to each estimate's t
    distribution at the same tail probability: c_j = −T_j⁻¹(Φ(−c)).
    """
    errors = np.sqrt(np.maximum(np.diag(covariance), LEAST_VARIANCE))
    root = symmetric_root(covariance / np.outer(errors, errors))
    batch_shape = (_BAND_DRAWS // _BAND_BATCHES, len(root))
    largest = []
    for _ in range(_BAND_BATCHES):
        statistics = rng.standard_normal(batch_shape) @ root
        largest.append(np.abs(statistics).max(axis=1))
    simulated = float(np.quantile(largest, level))
    # By chance the simulation might fall short of a single interval's value.
    under_normal = max(simulated, critical_value(level))
    tail = special.ndtr(-under_normal)
    under_t = -special.stdtrit(np.minimum(freedom, _MOST_FREEDOM), tail)
    return np.where(np.isinf(freedom), under_normal, under_t)
