"""From the solved targets to their tests, their uniform band and their average."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.tilting.bandwidths import Bandwidth
from didspec.backends.tilting.global_fit import EXACT_FIT, GlobalFit, difference, finite_freedom
from didspec.backends.tilting.numerics import whole_map
from didspec.backends.tilting.numerics.local_tilting import Local
from didspec.backends.tilting.options import GiptOptions
from didspec.errors import EstimationError
from didspec.inference.cluster_rules import difference_freedom
from didspec.inference.uncertainty import Interval
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class GiptFit:
    overall: GlobalFit
    targets: Array
    bandwidth: Bandwidth
    tested: Array  # the targets that have an error
    p_values: Array
    q_values: Array
    average: Interval
    band_margins: Array
    variation_p: float | None

    @property
    def local(self) -> Local:
        return self.bandwidth.local

    @property
    def errors(self) -> Array:
        """NaN where a target is not tested."""
        return np.where(self.tested, self.local.error, np.nan)


def assess_targets(
    sample: Sample[GiptOptions],
    overall: GlobalFit,
    targets: Array,
    bandwidth: Bandwidth,
    rng: np.random.Generator,
) -> GiptFit:
    level = sample.request.inference.level
    local = bandwidth.local
    tested = local.error > EXACT_FIT * np.ptp(sample.outcome)
    sketches = whole_map.with_lengths(local.sketches[tested], local.error[tested])
    variation_p = None
    if tested.any():
        estimates = local.estimate[tested]
        variation_p = whole_map.variation_p(estimates, sketches, local.freedom[tested], rng)
    average = average_interval(local, level)
    if overall.outside:
        local = _less_outside(local, overall.outside)
        average = difference(average, overall.outside, level)
        # Every target shares the noise of the change outside, so it gets a bucket of its own.
        shared_noise = np.full(len(sketches), overall.outside.error, dtype=np.float32)
        sketches = np.column_stack([sketches, shared_noise])
    errors = local.error[tested]
    freedom = local.freedom[tested]
    p_values = 2 * whole_map.lower_tail(-np.abs(local.estimate[tested]) / errors, freedom)
    q_values = _benjamini_hochberg(p_values)
    band_margins = whole_map.band_critical(sketches, freedom, level, rng) * errors
    return GiptFit(
        overall=overall,
        targets=targets,
        bandwidth=replace(bandwidth, local=local),
        average=average,
        tested=tested,
        p_values=_at_all_targets(p_values, tested),
        q_values=_at_all_targets(q_values, tested),
        band_margins=_at_all_targets(band_margins, tested),
        variation_p=variation_p,
    )


def average_interval(local: Local, level: float) -> Interval:
    if not local.solved.any():
        raise EstimationError("no target solves")
    mean = local.estimate[local.solved].mean()
    freedom = finite_freedom(local.average_freedom)
    return Interval.symmetric(mean, local.average_error, level, freedom)


def _less_outside(local: Local, outside: Interval) -> Local:
    """Each target's change less that outside the area. The two are independent."""
    estimate = local.estimate - outside.estimate
    error = np.sqrt(local.error**2 + outside.error**2)
    outside_freedom = outside.freedom or np.inf
    freedom = difference_freedom(local.error, local.freedom, outside.error, outside_freedom)
    return replace(local, estimate=estimate, error=error, freedom=freedom)


def _benjamini_hochberg(p_values: Array) -> Array:
    from scipy.stats import false_discovery_control

    return np.asarray(false_discovery_control(p_values))


def _at_all_targets(values: Array, tested: Array) -> Array:
    filled = np.full(len(tested), np.nan)
    filled[tested] = values
    return filled
