"""The errors of staggered effects: by cluster, and borrowed from the controls where one or two are treated."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.staggered.numerics.aggregates import Aggregate, Alone, Key
from didspec.backends.staggered.numerics.borrowing import Lenders, widened_freedom
from didspec.descriptions import ErrorDescription, Method
from didspec.inference.averaging import ClusterScores, Correction
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.inference.uncertainty import Uncertainty
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

CORRECTIONS: dict[object, Correction] = {
    "auto": "shares",
    "cr2": "shares",
    "robust": "none",
    "jackknife": "jackknife",
}


@dataclass(frozen=True, eq=False, kw_only=True)
class Errors(Uncertainty):
    """An estimate whose noise cannot be measured has the variance NaN."""

    keys: Sequence[Key]
    clusters: int
    freedoms: Array  # infinite for the normal distribution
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

    def part(self, chosen: Array) -> Errors:
        return Errors(
            description=self.description,
            effects=self.effects[chosen],
            covariance=self.covariance[np.ix_(chosen, chosen)],
            nominal_freedom=self.nominal_freedom,
            clustered=True,
            keys=[self.keys[at] for at in chosen.tolist()],
            clusters=self.clusters,
            freedoms=self.freedoms[chosen],
            treated_clusters=self.treated_clusters[chosen],
            borrowed=self.borrowed[chosen],
            lone_control=self.lone_control[chosen],
            noise_ratio=self.noise_ratio,
            scores=self.scores[:, chosen],
        )

    def of_term(self, term: str) -> Array:
        return np.flatnonzero([own == term for own, _ in self.keys])


def assess(
    aggregates: Mapping[Key, Aggregate],
    clusters: Factor,
    counts: Array | None,
    vcov: object,
    level: float,
    lenders: Callable[[], Lenders],
) -> Errors:
    keys, items, correction = list(aggregates), list(aggregates.values()), CORRECTIONS[vcov]
    scores, each = np.empty((len(items), clusters.size)), []
    for row, item in zip(scores, items, strict=True):
        # One at a time, or the scores of many clusters would be held three times over.
        summed = ClusterScores(
            source=Alone(item), clusters=clusters, correction=correction, counts=counts
        )
        (contrast,) = summed.each()
        row[:] = contrast.scores
        each.append(replace(contrast, scores=row))
    treated = np.array([own.treated_clusters for own in each])
    nominal = {"none": np.inf, "jackknife": summed.size - 1}.get(correction)
    freedoms = np.array([nominal or own.freedom for own in each], dtype=float)
    borrowed, unknown = (
        (treated <= FEW_TREATED) & (correction == "shares"),
        np.zeros(len(keys), dtype=bool),
    )
    lent: dict[int, Array] = {}  # for each treated cluster, the controls' scores in its place
    largest = 1.0
    for index in np.flatnonzero(borrowed).tolist():
        own = np.flatnonzero(items[index].shares)
        term, at = keys[index]
        # A lead is judged by the controls' noise alone, or a pre-trend would widen its own interval.
        ratio, changes = (0.0, 0) if term == "lead" or (at or 0) < 0 else lenders().excess(own)
        scores[index, own], controls, largest = 0, clusters.size, max(largest, ratio)
        for cluster in own.tolist():
            values, count = lenders().scores(items[index].path_of(cluster), own)
            lent.setdefault(cluster, np.zeros_like(scores))[index] = values * np.sqrt(max(1, ratio))
            controls = min(controls, count)
        unknown[index] = controls < 2
        freedoms[index] = widened_freedom(ratio, changes, max(1, controls - 1), level)
    later = np.array([term == "event" and (at or 0) >= 0 for term, at in keys])
    if (
        ("event_average", None) in aggregates
        and (later & borrowed).any()
        and not (later <= borrowed).all()
    ):
        # The average must hold the noise that its thinnest periods had to borrow.
        index = keys.index(("event_average", None))
        for part in (scores, *lent.values()):
            part[index] = part[later].mean(axis=0)
    covariance = sum((part @ part.T for part in lent.values()), scores @ scores.T)
    covariance[unknown, unknown] = np.nan
    return Errors(
        description=ErrorDescription(Method.CR1),
        effects=np.array([item.estimate for item in items]),
        covariance=covariance,
        nominal_freedom=None,
        clustered=True,
        effective_clusters=np.array([own.effective_clusters for own in each]),
        keys=keys,
        clusters=summed.size,
        freedoms=freedoms,
        treated_clusters=treated,
        borrowed=borrowed,
        lone_control=np.array([own.lone_control for own in each]),
        noise_ratio=largest,
        scores=scores.T,
    )
