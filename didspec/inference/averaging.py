"""Errors of estimates that average over clusters, such as sites or cohorts.

With u a cluster's score, a its share of the treated weight, and b the share of Σ|v| that a
cluster with no treated weight has among such clusters, V = Σ u² / (1 − a − b). That is Bell and
McCaffrey's (2002) correction for a weighted mean. The degrees of freedom follow from the shares.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from functools import cached_property
from typing import Literal

import numpy as np

from didspec.descriptions import ErrorDescription
from didspec.inference.cluster_rules import welch_freedom
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine
from didspec.stats.linear_estimates import ClusterSums

Correction = Literal["shares", "none", "jackknife"]
CORRECTIONS: dict[object, Correction] = {  # by vcov
    "auto": "shares",
    "cr2": "shares",
    "robust": "none",
    "jackknife": "jackknife",
}
_ALONE = 1 - 1e-9  # a share that is 1 but for rounding
# With more of the variance on the treated side, a lone control's unseen noise matters little.
_TREATED_DOMINATE = 0.9


def share_freedom(shares: Array, counts: Array | float = 1.0) -> float:
    """Satterthwaite's freedom of Σ u² / (1 − a) for a weighted mean. Equal shares give G − 1.

    It is 1 / (Σ a² + Σ_{g≠h} c_g c_h), with c = a² / (1 − a). Each share is that of `counts`
    clusters.
    """
    if not len(shares) or shares.max() >= _ALONE:
        return 1.0
    squares = shares**2
    cross = squares / (1 - shares)
    counted = cross * counts
    # A share near one is set apart, or its square would swallow the other pairs.
    top = int(np.argmax(shares))
    largest = counted[top]
    counted[top] = 0
    other_pairs = counted.sum() ** 2 - counted @ cross
    pairs_with_largest = largest * (2 * counted.sum() + (largest - cross[top]))
    pairs = other_pairs + pairs_with_largest
    return max(1.0, float(1 / (np.sum(squares * counts) + pairs)))


def corrected_scores(
    scores: Array, shares: Array, correction: Correction, counts: Array | None
) -> Array:
    """Their squares sum to the variance. An entry for n clusters stands for n scores of u / n."""
    if counts is not None:
        scores = scores / np.sqrt(counts)
    if correction == "none":
        return scores
    rest = np.where(shares < _ALONE, 1 - shares, 1.0)
    if correction == "shares":
        return np.asarray(scores / np.sqrt(rest))
    clusters = len(scores) if counts is None else round(counts.sum())
    return np.asarray(scores * (np.sqrt((clusters - 1) / clusters) / rest))


def _mixed(columns: Array, weights: Array) -> Array:
    """columns @ weights, without reading the columns that have none, which may be NaN."""
    used = np.flatnonzero(weights)
    if len(used) == 1:
        return np.asarray(columns[:, used[0]] * weights[used[0]])
    return np.asarray(columns[:, used] @ weights[used])


@dataclass(frozen=True, eq=False, kw_only=True)
class Contrast:
    """How the clusters carry one weighted sum of the estimates."""

    scores: Array  # corrected for the clusters' shares
    freedom: float
    treated_clusters: int
    effective_clusters: float
    lone_control: bool  # one untreated cluster carries much of it, and its noise goes unseen

    @property
    def measured_freedom(self) -> float:
        """A single treated cluster leaves no residual."""
        return 0.0 if self.treated_clusters == 1 else self.freedom


@dataclass(frozen=True, eq=False, kw_only=True)
class CorrectedScores:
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

    def each(self) -> list[Contrast]:
        return [self.of(contrast) for contrast in np.eye(len(self.source.estimates))]

    def _contrast(self, contrast: Array) -> Contrast:
        counts = np.ones(self.clusters.size) if self.counts is None else self.counts
        entry_shares = _mixed(self.shares, np.abs(contrast) / np.abs(contrast).sum())
        shares = entry_shares / counts
        treated = shares > 0
        effective_clusters = float(1 / (shares @ entry_shares))
        freedom = share_freedom(shares[treated], counts[treated])
        lone_control = False
        if not treated.all():
            reach, squares = self.source.spread(self.clusters, contrast)
            treated_part = squares[treated].sum() / squares.sum()
            if treated_part < _ALONE:
                controls = ~treated
                control_shares = reach[controls] / reach[controls].sum() / counts[controls]
                shares[controls] = control_shares
                control_freedom = share_freedom(control_shares, counts[controls])
                freedom = welch_freedom(treated_part, freedom, control_freedom)
                lone_control = control_shares.max() >= _ALONE and treated_part < _TREATED_DOMINATE
        plain = _mixed(self.plain, contrast)
        return Contrast(
            scores=corrected_scores(plain, shares, self.correction, self.counts),
            freedom=freedom,
            treated_clusters=round(float(counts @ treated)),
            effective_clusters=effective_clusters,
            lone_control=bool(lone_control) and self.correction != "none",
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class Averaged(Uncertainty):
    scores: CorrectedScores
    added: Array  # covariance that the scores do not hold
    stand_in: Uncertainty | None  # for a contrast that a single treated cluster carries

    def _stand_in_for(self, contrast: Array) -> Uncertainty | None:
        return self.stand_in if self.scores.of(contrast).treated_clusters == 1 else None

    def freedom(self, contrast: Array) -> float | None:
        if stand_in := self._stand_in_for(contrast):
            return stand_in.freedom(contrast)
        if self.scores.correction != "shares":
            return self.nominal_freedom
        return self.scores.of(contrast).freedom

    def joint_freedom(self, which: Array) -> float | None:
        if self.scores.correction != "shares":
            return self.nominal_freedom
        contrasts = [self.only(index) for index in np.flatnonzero(which).tolist()]
        return float(np.mean([self.scores.of(contrast).freedom for contrast in contrasts]))

    def measured_freedoms(self) -> Array:
        contrasts = self.scores.each()
        if self.stand_in:
            return np.array([contrast.freedom for contrast in contrasts])
        return np.array([contrast.measured_freedom for contrast in contrasts])

    @property
    def allows_for_leverage(self) -> bool:
        return self.scores.correction != "none"

    def interval(self, contrast: Array, level: float) -> Interval:
        if stand_in := self._stand_in_for(contrast):
            return stand_in.interval(contrast, level)
        scores = self.scores.of(contrast).scores
        error = np.sqrt(scores @ scores + contrast @ self.added @ contrast)
        estimate = float(contrast @ self.effects)
        return Interval.symmetric(estimate, error, level, self.freedom(contrast))


def average_over(
    scores: CorrectedScores,
    description: ErrorDescription,
    *,
    added: Array | None = None,
    stand_in: Uncertainty | None = None,
) -> Averaged:
    contrasts = scores.each()
    corrected = np.column_stack([contrast.scores for contrast in contrasts])
    if added is None:
        added = np.zeros((len(contrasts), len(contrasts)))
    covariance = corrected.T @ corrected + added
    if stand_in:
        alone = np.array([contrast.treated_clusters == 1 for contrast in contrasts])
        covariance[np.ix_(alone, alone)] += stand_in.covariance[np.ix_(alone, alone)]
    return Averaged(
        description=description,
        effects=scores.source.estimates,
        covariance=covariance,
        nominal_freedom=None if scores.correction == "none" else scores.size - 1,
        clustered=True,
        effective_clusters=np.array([contrast.effective_clusters for contrast in contrasts]),
        scores=scores,
        added=added,
        stand_in=stand_in,
    )


def across(source: ClusterSums, first: Factor, second: Factor) -> Array:
    """What a second way of clustering adds to the covariance by the first, where it adds any."""
    by_second = source.scores(second)
    by_both = source.scores(combine([first, second]))
    values, vectors = np.linalg.eigh(by_second.T @ by_second - by_both.T @ by_both)
    return np.asarray(vectors * np.clip(values, 0, None) @ vectors.T)
