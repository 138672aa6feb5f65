"""Errors of estimates that average over clusters, such as sites or cohorts.

With u a cluster's score, a its share of the treated weight, and b the share of Σ|v| that a cluster with no treated
weight has among such clusters, V = Σ u² / (1 − a − b). The degrees of freedom follow from the shares.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from didspec.descriptions import ErrorDescription
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine
from didspec.stats.linear_estimates import ClusterSums

Correction = Literal["shares", "none", "jackknife"]
_ALONE = 1 - 1e-9


def share_freedom(shares: Array, counts: Array | float = 1.0) -> float:
    """Satterthwaite's freedom of Σ u² / (1 − a) for a weighted mean. Equal shares give G − 1.

    Each share is that of `counts` clusters.
    """
    if not len(shares) or shares.max() >= _ALONE:
        return 1.0
    squares = shares**2
    cross = squares / (1 - shares)
    counted = cross * counts
    # The sum over pairs of different clusters. A share near one is set apart, or its square would swallow the rest.
    top = int(np.argmax(shares))
    largest, counted[top] = counted[top], 0
    pairs = (
        counted.sum() ** 2
        - counted @ cross
        + largest * (2 * counted.sum() + (largest - cross[top]))
    )
    return max(1.0, float(1 / (np.sum(squares * counts) + pairs)))


def _mixed(columns: Array, weights: Array) -> Array:
    """columns @ weights, without reading the columns that have none, which may be NaN."""
    used = np.flatnonzero(weights)
    return np.asarray(
        columns[:, used[0]] * weights[used[0]]
        if len(used) == 1
        else columns[:, used] @ weights[used]
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast:
    """How the clusters carry one weighted sum of the estimates."""

    scores: Array  # corrected for the clusters' shares
    freedom: float
    treated_clusters: int
    effective_clusters: float
    lone_control: bool  # one untreated cluster carries much of it, and its noise goes unseen


@dataclass(frozen=True, eq=False, kw_only=True)
class ClusterScores:
    source: ClusterSums
    clusters: Factor
    correction: Correction = "shares"
    counts: Array | None = None  # where an entry holds the sums of several like clusters, how many
    _known: dict[bytes, Contrast] = field(default_factory=dict)

    @cached_property
    def size(self) -> int:
        return self.clusters.size if self.counts is None else round(self.counts.sum())

    @cached_property
    def plain(self) -> Array:
        return self.source.scores(self.clusters)

    @cached_property
    def shares(self) -> Array:
        return self.source.shares(self.clusters)

    def of(self, contrast: Array) -> Contrast:
        if contrast.tobytes() not in self._known:
            self._known[contrast.tobytes()] = self._contrast(contrast)
        return self._known[contrast.tobytes()]

    def _contrast(self, contrast: Array) -> Contrast:
        counts = np.ones(self.clusters.size) if self.counts is None else self.counts
        together = _mixed(self.shares, np.abs(contrast) / np.abs(contrast).sum())
        shares = together / counts
        treated, effective = shares > 0, float(1 / (shares @ together))
        freedom, lone_control = share_freedom(shares[treated], counts[treated]), False
        if self.correction != "none" and not treated.all():
            (reach, squares), controls = self.source.spread(self.clusters, contrast), ~treated
            own = squares[treated].sum() / squares.sum()
            if own < _ALONE:
                reach, like = reach[controls], counts[controls]
                shares[controls] = of_controls = reach / reach.sum() / like
                freedom = 1 / (own**2 / freedom + (1 - own) ** 2 / share_freedom(of_controls, like))
                lone_control = bool(of_controls.max() >= _ALONE and own < 0.9)
        left, scores = np.where(shares < _ALONE, 1 - shares, 1.0), _mixed(self.plain, contrast)
        if self.counts is not None:
            scores /= np.sqrt(counts)
        if self.correction == "shares":
            scores /= np.sqrt(left)
        elif self.correction == "jackknife":
            scores *= np.sqrt((self.size - 1) / self.size) / left
        return Contrast(
            scores=scores,
            freedom=freedom,
            treated_clusters=round(float(counts @ treated)),
            effective_clusters=effective,
            lone_control=lone_control,
        )

    def each(self) -> list[Contrast]:
        return [self.of(contrast) for contrast in np.eye(len(self.source.estimates))]


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Uncertainty):
    scores: ClusterScores
    added: Array  # covariance that the scores do not hold
    stand_in: Uncertainty | None  # for a contrast that a single treated cluster carries

    def _stand_in_for(self, contrast: Array) -> Uncertainty | None:
        return self.stand_in if self.scores.of(contrast).treated_clusters == 1 else None

    def freedom(self, contrast: Array) -> float | None:
        if stand_in := self._stand_in_for(contrast):
            return stand_in.freedom(contrast)
        return (
            self.scores.of(contrast).freedom
            if self.scores.correction == "shares"
            else self.nominal_freedom
        )

    def joint_freedom(self, which: Array) -> float | None:
        if self.scores.correction != "shares":
            return self.nominal_freedom
        return float(
            np.mean(
                [
                    self.scores.of(self.only(index)).freedom
                    for index in np.flatnonzero(which).tolist()
                ]
            )
        )

    def interval(self, contrast: Array, level: float) -> Interval:
        if stand_in := self._stand_in_for(contrast):
            return stand_in.interval(contrast, level)
        scores = self.scores.of(contrast).scores
        error = np.sqrt(scores @ scores + contrast @ self.added @ contrast)
        return Interval.symmetric(
            float(contrast @ self.effects), error, level, self.freedom(contrast)
        )


def average_over(
    scores: ClusterScores,
    description: ErrorDescription,
    *,
    added: Array | None = None,
    stand_in: Uncertainty | None = None,
) -> Averaged:
    each = scores.each()
    corrected = np.column_stack([contrast.scores for contrast in each])
    added = np.zeros((len(each), len(each))) if added is None else added
    covariance = corrected.T @ corrected + added
    if stand_in:
        alone = np.array([contrast.treated_clusters == 1 for contrast in each])
        covariance[np.ix_(alone, alone)] += stand_in.covariance[np.ix_(alone, alone)]
    return Averaged(
        description=description,
        effects=scores.source.estimates,
        covariance=covariance,
        nominal_freedom=None if scores.correction == "none" else scores.size - 1,
        clustered=True,
        effective_clusters=np.array([contrast.effective_clusters for contrast in each]),
        scores=scores,
        added=added,
        stand_in=stand_in,
    )


def across(source: ClusterSums, own: Factor, other: Factor) -> Array:
    """What a second way of clustering adds to the covariance by `own`, where it adds anything."""
    wide, narrow = source.scores(other), source.scores(combine([own, other]))
    values, vectors = np.linalg.eigh(wide.T @ wide - narrow.T @ narrow)
    return np.asarray(vectors * np.clip(values, 0, None) @ vectors.T)
