"""Estimates whose errors come from the bootstrap."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import NoRoom
from didspec.backends.base.request import Options, Request
from didspec.backends.base.sample import Sample
from didspec.backends.shared.wording import few_clusters, low_freedom
from didspec.cautions import Caution
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.inference import codes
from didspec.inference.bootstrap import (
    Resampling,
    Statistic,
    bootstrap,
    order_statistic,
    standard_error,
    with_undefined_as_infinite,
)
from didspec.inference.cluster_rules import LOW_FREEDOM
from didspec.inference.cluster_rules import effective_count as effective_count
from didspec.inference.distributions import critical_value, two_sided_p
from didspec.inference.stretching import t_over_z
from didspec.language import tree
from didspec.results import ClusterScores, Estimate, Outline, Scalar
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_FEW_DRAWS = 199
_MOST_LEFT_OUT = 5_000
UNDEFINED_SIGNS = 1  # the random stream that sends undefined draws to one end or the other


def resampled_units(sample: Sample, node: tree.Node | None) -> Factor:
    """The clusters that `node` names, or each row on its own."""
    return sample.clusters(node) if node else Factor.of(np.arange(len(sample)), len(sample))


def with_bootstrap(
    outline: Outline,
    sample: Sample,
    node: tree.Node | None,
    strata: str | None = None,
    *,
    freedom: int | None = None,
) -> Outline:
    """Adds to an outline what is resampled, and the warnings about it. `freedom` is that of stretched intervals."""
    reps, name = sample.request.inference.reps, node and sample.request.name(node)
    if not reps:
        return replace(outline, errors=ErrorDescription(Method.NONE))
    warnings = list(outline.warnings)
    if reps < _FEW_DRAWS:
        warnings.append(
            codes.FEW_DRAWS.warn(
                f"With only {reps} draws, the intervals depend noticeably on the seed. Use 999 for a paper."
            )
        )
    clusters: tuple[Clustering, ...] = ()
    if node and name:
        clusters = (Clustering(name, sample.factor(node).size),)
        if freedom is None:
            warnings += few_clusters(sample.factor(node).size, name)
        elif freedom < LOW_FREEDOM:
            warnings.append(low_freedom("The estimate", freedom))
    errors = ErrorDescription(
        Method.BOOTSTRAP, clusters, draws=reps, strata=strata, stretch_freedom=freedom
    )
    return replace(
        outline,
        errors=errors,
        cluster=name or None,
        clusters=sample.factor(node).size if node else None,
        warnings=warnings,
    )


def draw(
    statistic: Statistic, resampling: Resampling, sample: Sample, context: Context
) -> tuple[Array, Array]:
    """The statistic on the sample, and on each draw."""
    values, reps = statistic(resampling.original())[0], sample.request.inference.reps
    if not reps:
        return values, np.empty((0, len(values)))
    return values, bootstrap(statistic, resampling, reps, context.seed, context.spread)


def cluster_scores(
    statistic: Statistic, resampling: Resampling, sample: Sample, node: tree.Node | None, index: int
) -> ClusterScores | None:
    """How one value of the statistic moves without each cluster. The clusters must be numbered as the sample's are."""
    if node is None or resampling.size > _MOST_LEFT_OUT:
        return None
    step = max(1, 1_000_000 // (statistic.cells + resampling.size))
    blocks = (
        np.arange(at, min(at + step, resampling.size))[:, None]
        for at in range(0, resampling.size, step)
    )
    without = np.concatenate(
        [statistic(1.0 * (np.arange(resampling.size) != block))[:, index] for block in blocks]
    )
    return ClusterScores.of(
        sample.request.name(node),
        sample.factor(node).levels,
        np.nan_to_num(np.nanmean(without) - without),
    )


def for_placebos(sample: Sample[Options]) -> Request[Options]:
    """The request with fewer draws, since every placebo has its own bootstrap."""
    inference = sample.request.inference
    if not inference.reps:
        raise NoRoom("reps is 0, so the model has no interval to check")
    return replace(
        sample.request,
        inference=inference.model_copy(update={"reps": min(inference.reps, _FEW_DRAWS)}),
    )


@dataclass(frozen=True, kw_only=True)
class Summary:
    rows: list[Estimate]
    diagnostics: dict[str, Scalar]
    warnings: list[Caution]


def summarize(
    rows: Sequence[Estimate],
    draws: Array,
    level: float,
    context: Context,
    *,
    may_be_constant: Sequence[Estimate] = (),
    recentred: Sequence[Estimate] = (),
    freedom: int | None = None,
) -> Summary:
    """Adds the standard deviation as the error, the percentile interval, and the normal p-value.

    With `freedom`, an interval is stretched about its estimate by t / z. A `recentred` row, whose estimator is biased,
    gets a normal interval around 2 × estimate − the draws' mean.
    """
    if not len(draws):
        return Summary(rows=list(rows), diagnostics={}, warnings=[])
    ordered = np.sort(with_undefined_as_infinite(draws, context.rng(UNDEFINED_SIGNS)), axis=0)
    filled, fixed = [], []
    for row, column, ends in zip(rows, draws.T, ordered.T, strict=True):
        error, value = standard_error(column), row.estimate or 0.0
        low, high = order_statistic(ends, (1 - level) / 2), order_statistic(ends, (1 + level) / 2)
        if error is not None and error <= 1e-11 * abs(value):
            if row not in may_be_constant:
                fixed.append(row.label)
            filled.append(row)
        else:
            centre = value
            if error and row in recentred and math.isfinite(high - low):
                centre = 2 * value - float(np.nanmean(column))
                low, high = (
                    centre - critical_value(level, freedom) * error,
                    centre + critical_value(level, freedom) * error,
                )
            elif freedom:
                stretch = t_over_z(level, freedom)
                low, high = value + stretch * (low - value), value + stretch * (high - value)
            statistic = centre / error if error else None
            p_value = None if statistic is None else float(two_sided_p(statistic, freedom))
            filled.append(
                replace(
                    row,
                    std_error=error,
                    statistic=statistic,
                    p_value=p_value,
                    conf_low=low,
                    conf_high=high,
                    df=freedom and float(freedom),
                )
            )
    failed = float(np.isnan(draws).mean(axis=0).max())
    warnings = undefined_draws(failed, level)
    if fixed:
        warnings.append(
            codes.NO_INTERVAL.warn(
                f"Every usable draw gives the same {fixed[0]}, so it has no error or interval. The resampled units are "
                "too few, or the outcome too coarse."
            )
        )
    return Summary(
        rows=filled,
        diagnostics={"draws": len(draws), "share_of_failed_draws": failed},
        warnings=warnings,
    )


def undefined_draws(share: float, level: float) -> list[Caution]:
    if share < (1 - level) / 5:
        return []
    return [
        codes.UNDEFINED_DRAWS.warn(
            f"An estimate is undefined in {share:.1%} of the draws, which left a cell empty or had no first stage. They "
            "are left out of the errors and enter the intervals as infinite, so an interval may have no end."
        )
    ]
