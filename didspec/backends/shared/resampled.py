"""Estimates whose errors come from the bootstrap."""

from __future__ import annotations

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
from didspec.inference.bootstrap import Resampling, Statistic, bootstrap, with_undefined_as_infinite
from didspec.inference.cluster_rules import LOW_FREEDOM
from didspec.inference.percentiles import DrawnInterval, interval_from_draws
from didspec.language import tree
from didspec.results import ClusterScores, Estimate, Outline, Scalar
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

# With fewer, each end of a 95% interval rests on under five draws.
_FEW_DRAWS = 199
# Leaving out each cluster costs as much as a draw, so this many cost five default bootstraps.
_MOST_LEFT_OUT = 5_000
# The numbers that a block of left-out clusters may hold, which is 8 MB.
_BLOCK_CELLS = 1_000_000
# Undefined draws are warned of once they fill a fifth of what an interval leaves out: 1% at 95%.
_PARTS_OF_THE_TAILS = 5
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
    """Adds to an outline what is resampled, and the warnings about it.

    `freedom` is that of stretched intervals.
    """
    reps = sample.request.inference.reps
    if not reps:
        return replace(outline, errors=ErrorDescription(Method.NONE))
    warnings = list(outline.warnings)
    if reps < _FEW_DRAWS:
        text = (
            f"With only {reps} draws, the intervals depend noticeably on the seed. Use 999 for a "
            "paper."
        )
        warnings.append(codes.FEW_DRAWS.warn(text))
    name = sample.request.name(node) if node else None
    count = sample.factor(node).size if node else None
    clusters: tuple[Clustering, ...] = ()
    if name and count is not None:
        clusters = (Clustering(name, count),)
        if freedom is None:
            warnings += few_clusters(count, name)
        elif freedom < LOW_FREEDOM:
            warnings.append(low_freedom("The estimate", freedom))
    errors = ErrorDescription(
        Method.BOOTSTRAP, clusters, draws=reps, strata=strata, stretch_freedom=freedom
    )
    return replace(outline, errors=errors, cluster=name or None, clusters=count, warnings=warnings)


def draw(
    statistic: Statistic, resampling: Resampling, sample: Sample, context: Context
) -> tuple[Array, Array]:
    """The statistic on the sample, and on each draw."""
    values = statistic(resampling.original())[0]
    reps = sample.request.inference.reps
    if not reps:
        return values, np.empty((0, len(values)))
    return values, bootstrap(statistic, resampling, reps, context.seed, context.spread)


def cluster_scores(
    statistic: Statistic, resampling: Resampling, sample: Sample, node: tree.Node | None, index: int
) -> ClusterScores | None:
    """How one value of the statistic moves without each cluster g: the mean of the θ₋g, less θ₋g.

    The clusters must be numbered as the sample's are.
    """
    if node is None or resampling.size > _MOST_LEFT_OUT:
        return None
    clusters = np.arange(resampling.size)
    block_size = max(1, _BLOCK_CELLS // (statistic.cells + resampling.size))
    blocks = []
    for start in range(0, resampling.size, block_size):
        left_out = clusters[start : start + block_size]
        counts = (clusters != left_out[:, None]).astype(float)
        blocks.append(statistic(counts)[:, index])
    without = np.concatenate(blocks)
    scores = np.nan_to_num(np.nanmean(without) - without)
    return ClusterScores.of(sample.request.name(node), sample.factor(node).levels, scores)


def for_placebos(sample: Sample[Options]) -> Request[Options]:
    """The request with fewer draws, since every placebo has its own bootstrap."""
    inference = sample.request.inference
    if not inference.reps:
        raise NoRoom("reps is 0, so the model has no interval to check")
    reps = min(inference.reps, _FEW_DRAWS)
    return replace(sample.request, inference=inference.model_copy(update={"reps": reps}))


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

    With `freedom`, an interval is stretched about its estimate by t / z. A `recentred` row, whose
    estimator is biased, gets a normal interval around 2 × estimate − the draws' mean.
    """
    if not len(draws):
        return Summary(rows=list(rows), diagnostics={}, warnings=[])
    signs_rng = context.rng(UNDEFINED_SIGNS)
    ordered = np.sort(with_undefined_as_infinite(draws, signs_rng), axis=0)
    filled_rows = []
    constant_labels = []
    for row, row_draws, row_ordered in zip(rows, draws.T, ordered.T, strict=True):
        estimate = row.estimate or 0.0
        interval = interval_from_draws(
            estimate, row_draws, row_ordered, level, freedom=freedom, recentre=row in recentred
        )
        filled_rows.append(_with_interval(row, interval, freedom) if interval else row)
        if interval is None and row not in may_be_constant:
            constant_labels.append(row.label)
    undefined_shares = np.isnan(draws).mean(axis=0)
    failed_share = float(undefined_shares.max())
    warnings = undefined_draws(failed_share, level)
    if constant_labels:
        warnings.append(_constant_draws(constant_labels[0]))
    diagnostics: dict[str, Scalar] = {"draws": len(draws), "share_of_failed_draws": failed_share}
    return Summary(rows=filled_rows, diagnostics=diagnostics, warnings=warnings)


def _with_interval(row: Estimate, interval: DrawnInterval, freedom: int | None) -> Estimate:
    return replace(
        row,
        std_error=interval.error,
        statistic=interval.statistic,
        p_value=interval.p_value,
        conf_low=interval.low,
        conf_high=interval.high,
        df=None if freedom is None else float(freedom),
    )


def _constant_draws(label: str) -> Caution:
    return codes.NO_INTERVAL.warn(
        f"Every usable draw gives the same {label}, so it has no error or interval. The resampled "
        "units are too few, or the outcome too coarse."
    )


def undefined_draws(share: float, level: float) -> list[Caution]:
    if share < (1 - level) / _PARTS_OF_THE_TAILS:
        return []
    text = (
        f"An estimate is undefined in {share:.1%} of the draws, which left a cell empty or had no "
        "first stage. They are left out of the errors and enter the intervals as infinite, so an "
        "interval may have no end."
    )
    return [codes.UNDEFINED_DRAWS.warn(text)]
