"""What a plugin's estimator returns: estimates, and each row's influence on them."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.errors import EstimationError
from didspec.scalars import plain_value
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor

_ROUNDING = 1e-10  # of the estimate


@dataclass(frozen=True, eq=False, kw_only=True)
class Effect:
    """An estimate that compares treated rows with others. Arrays have an entry for each row."""

    estimate: float
    influence: Array  # the estimate's error is about the sum of these
    treated: Array  # the rows on the treated side of the comparison, in any period
    term: str = "effect"  # with `at`, its name in estimates.csv
    at: float | str | None = None
    label: str = "Effect"


Estimator = Callable[[Sample[Any]], Sequence[Effect]]


@dataclass(frozen=True, eq=False)
class EffectSums:
    """Effects as `ClusterSums`. Each side is taken to be a mean of its rows, by their weights."""

    effects: Sequence[Effect]
    weights: Array

    @property
    def estimates(self) -> Array:
        return np.array([effect.estimate for effect in self.effects], dtype=float)

    def _mean_of(self, rows: Array) -> Array:
        return divide(self.weights * rows, self.weights @ rows, 0.0)

    def scores(self, clusters: Factor) -> Array:
        return np.column_stack([clusters.sums(effect.influence) for effect in self.effects])

    def shares(self, clusters: Factor) -> Array:
        means = (self._mean_of(effect.treated) for effect in self.effects)
        return np.column_stack([clusters.sums(mean) for mean in means])

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        v = np.zeros(len(self.weights))
        for weight, effect in zip(contrast, self.effects, strict=True):
            v += weight * (self._mean_of(effect.treated) - self._mean_of(~effect.treated))
        return clusters.sums(np.abs(v)), clusters.sums(v * v / self.weights)


def checked_effects(returned: object, sample: Sample[Any]) -> list[Effect]:
    given = list(returned) if isinstance(returned, Iterable) else []
    if not given or not all(isinstance(effect, Effect) for effect in given):
        raise TypeError("an estimator must return a list of one or more didspec.extend.Effect")
    if len({(effect.term, effect.at) for effect in given}) < len(given):
        raise ValueError("two effects have the same term and at")
    return [_checked(effect, sample) for effect in given]


def _checked(effect: Effect, sample: Sample[Any]) -> Effect:
    """The effect in plain arrays, once it is known that errors can be made of it."""
    request = sample.request
    influence = np.asarray(effect.influence, dtype=float)
    treated = np.asarray(effect.treated, dtype=bool)
    if influence.shape != (len(sample),) or treated.shape != (len(sample),):
        raise ValueError(f"influence and treated must each have {len(sample)} values, one a row")
    if treated.all() or not treated.any():
        cause = f"{request.term} finds {'no untreated' if treated.any() else 'no treated'} row"
        raise EstimationError(cause, request.span, "check the treatment, and where:")
    if not (np.isfinite(effect.estimate) and np.isfinite(influence).all()):
        cause = f"{request.term} gives no finite {effect.term}, or influence, on these rows"
        raise EstimationError(cause, request.span, "check that every group and period has rows")
    if influence.sum() ** 2 > influence @ influence + (_ROUNDING * effect.estimate) ** 2:
        raise ValueError("the influences must sum to zero: centre each on its group's mean")
    return replace(
        effect,
        estimate=float(effect.estimate),
        influence=influence,
        treated=treated,
        at=plain_value(effect.at),
    )
