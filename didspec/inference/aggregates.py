"""Errors of a panel's averages of effects: by cluster, or borrowed if one or two are treated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.descriptions import ErrorDescription
from didspec.inference.averaging import Contrast, CorrectedScores, Correction
from didspec.inference.borrowing import FEWEST_LENDERS, Lenders
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.inference.excess_noise import Excess
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


@dataclass(frozen=True, eq=False, kw_only=True)
class Influence:
    """What an estimator hands over of an estimate v'y. Arrays have an entry for each cluster."""

    estimate: float
    scores: Array  # the summed influence
    shares: Array  # of the treated weight
    reach: Array  # Σ|v|
    squares: Array  # Σv²/w
    path_of: Callable[[int], Array]  # a cluster's v, summed by period


@dataclass(frozen=True, eq=False)
class _AsSums:
    """One influence as `ClusterSums`. It is already by cluster, so the factor plays no part."""

    influence: Influence

    @property
    def estimates(self) -> Array:
        return np.array([self.influence.estimate])

    def scores(self, clusters: Factor) -> Array:
        return self.influence.scores[:, None]

    def shares(self, clusters: Factor) -> Array:
        return self.influence.shares[:, None]

    def spread(self, clusters: Factor, contrast: Array) -> tuple[Array, Array]:
        return self.influence.reach, self.influence.squares


@dataclass(frozen=True, eq=False, kw_only=True)
class AggregateErrors(Uncertainty):
    """An estimate whose noise cannot be measured has the variance NaN."""

    clusters: int
    freedoms: Array  # infinite for the normal distribution
    own_freedoms: Array  # by the clusters' shares, under any correction
    correction: Correction
    treated_clusters: Array
    borrowed: Array
    lone_control: Array
    noise_ratio: float  # the largest by which borrowed noise was widened
    scores: Array  # (cluster, estimate), corrected

    def freedom(self, contrast: Array) -> float | None:
        least = float(self.freedoms[contrast != 0].min())
        return None if np.isinf(least) else least

    def joint_freedom(self, which: Array) -> float | None:
        mean = float(self.freedoms[which].mean())
        return None if np.isinf(mean) else mean

    def measured_freedoms(self) -> Array:
        return np.where(self.borrowed, self.freedoms, self.own_freedoms)

    @property
    def allows_for_leverage(self) -> bool:
        return self.correction != "none"

    def has_error(self, index: int) -> bool:
        return bool(self.covariance[index, index] > 0)

    def interval(self, contrast: Array, level: float) -> Interval:
        used = np.flatnonzero(contrast)  # the others' variances may be NaN
        weights = contrast[used]
        error = np.sqrt(weights @ self.covariance[np.ix_(used, used)] @ weights)
        estimate = float(weights @ self.effects[used])
        return Interval.symmetric(estimate, error, level, self.freedom(contrast))


@dataclass(frozen=True, eq=False, kw_only=True)
class PanelClusters:
    """How a panel's estimates get their errors."""

    description: ErrorDescription
    clusters: Factor
    counts: Array | None  # where an entry stands for several like clusters, how many
    correction: Correction
    level: float
    lenders: Callable[[], Lenders]  # made only if some estimate borrows

    @property
    def size(self) -> int:
        return self.clusters.size if self.counts is None else round(self.counts.sum())


def assess(
    influences: Sequence[Influence],
    panel: PanelClusters,
    *,
    leads: Array,
    averages: Mapping[int, Array],
) -> AggregateErrors:
    """`leads` marks the estimates from before the start.

    `averages` marks, by the position of each estimate that is a plain mean of others, those.
    """
    scores, contrasts = _corrected(influences, panel)
    treated_clusters = np.array([contrast.treated_clusters for contrast in contrasts])
    freedoms = _freedoms(contrasts, panel)
    borrowed = (treated_clusters <= FEW_TREATED) & (panel.correction == "shares")
    unknown = np.zeros(len(influences), dtype=bool)
    lent: dict[int, Array] = {}  # for each treated cluster, the controls' scores in its place
    largest_ratio = 1.0
    for index in np.flatnonzero(borrowed).tolist():
        loan = _borrow(influences[index], panel, is_lead=leads[index])
        for cluster, lent_scores in loan.scores.items():
            scores[index, cluster] = 0
            lent.setdefault(cluster, np.zeros_like(scores))[index] = lent_scores
        unknown[index] = loan.lenders < FEWEST_LENDERS
        freedoms[index] = loan.excess.freedom(max(1, loan.lenders - 1), panel.level)
        largest_ratio = max(largest_ratio, loan.excess.ratio)
    for index, members in averages.items():
        # An average must hold the noise that its thinnest members had to borrow.
        if borrowed[members].any() and not borrowed[members].all():
            for part in (scores, *lent.values()):
                part[index] = part[members].mean(axis=0)
    covariance = scores @ scores.T
    for part in lent.values():
        covariance = covariance + part @ part.T
    covariance[unknown, unknown] = np.nan
    return AggregateErrors(
        description=panel.description,
        effects=np.array([influence.estimate for influence in influences]),
        covariance=covariance,
        nominal_freedom=None,
        clustered=True,
        effective_clusters=np.array([contrast.effective_clusters for contrast in contrasts]),
        clusters=panel.size,
        freedoms=freedoms,
        own_freedoms=np.array([contrast.measured_freedom for contrast in contrasts]),
        correction=panel.correction,
        treated_clusters=treated_clusters,
        borrowed=borrowed,
        lone_control=np.array([contrast.lone_control for contrast in contrasts]),
        noise_ratio=largest_ratio,
        scores=scores.T,
    )


def _corrected(
    influences: Sequence[Influence], panel: PanelClusters
) -> tuple[Array, list[Contrast]]:
    """The (estimate, cluster) scores, corrected for the clusters' shares."""
    scores = np.empty((len(influences), panel.clusters.size))
    contrasts = []
    # One at a time, or the scores of many clusters would be held three times over.
    for row, influence in zip(scores, influences, strict=True):
        corrected = CorrectedScores(
            source=_AsSums(influence),
            clusters=panel.clusters,
            correction=panel.correction,
            counts=panel.counts,
        )
        (contrast,) = corrected.each()
        row[:] = contrast.scores
        contrasts.append(replace(contrast, scores=row))
    return scores, contrasts


def _freedoms(contrasts: Sequence[Contrast], panel: PanelClusters) -> Array:
    if panel.correction == "shares":
        return np.array([contrast.freedom for contrast in contrasts], dtype=float)
    nominal = np.inf if panel.correction == "none" else panel.size - 1
    return np.full(len(contrasts), float(nominal))


@dataclass(frozen=True, eq=False, kw_only=True)
class _Loan:
    scores: dict[int, Array]  # by treated cluster
    lenders: int  # the fewest for any of them
    excess: Excess


def _borrow(influence: Influence, panel: PanelClusters, *, is_lead: bool) -> _Loan:
    lenders = panel.lenders()
    treated = np.flatnonzero(influence.shares)
    # A lead is judged by the controls' noise alone, or a pre-trend would widen its own interval.
    excess = Excess() if is_lead else lenders.excess(treated)
    scores = {}
    fewest_lenders = panel.clusters.size
    for cluster in treated.tolist():
        contrasts, count = lenders.scores(influence.path_of(cluster), treated)
        scores[cluster] = contrasts * excess.widening
        fewest_lenders = min(fewest_lenders, count)
    return _Loan(scores=scores, lenders=fewest_lenders, excess=excess)
