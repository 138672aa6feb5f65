"""The true values of rings and curve: the mean effect on the exposed rows between two distances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.distance.options import CurveOptions, DistanceOptions, RingsOptions
from didspec.backends.distance.rows.layout import read_after
from didspec.results import Result
from didspec.stats.arrays import Array, divide


class EffectByDistance:
    """Running sums of some rows' true effects, in order of distance."""

    def __init__(self, population: Population[DistanceOptions], rows: Array) -> None:
        options = population.sample.options
        distance = population.sample.numbers(options.dist)
        if options.gap:
            rows = rows & ~((distance > options.gap[0]) & (distance <= options.gap[1]))
        order = np.flatnonzero(rows)[np.argsort(distance[rows])]
        weights = population.weights[order]
        self._distance = distance[order]
        self._mass = np.append(0, weights.cumsum())
        self._total = np.append(0, (weights * population.true("true_effect")[order]).cumsum())

    def between(self, low: object, high: object) -> Array:
        first, last = np.searchsorted(
            self._distance, np.array([low, high], dtype=float), side="right"
        )
        return divide(self._total[last] - self._total[first], self._mass[last] - self._mass[first])


def _exposed(population: Population[DistanceOptions]) -> Array:
    """The exposed rows, once it is known that the formula takes the same ones for after the event."""
    sample, exposed = population.sample, population.true("exposed") == 1
    request, event = sample.request, sample.options.event
    if event:
        holds = np.array_equal(sample.numbers(event) >= 0, exposed)
        population.require(
            holds, f"{event} is 0 or more exactly where the treatment is under way", event.span
        )
        population.require(
            sample.options.ref < 0, "the reference period is before the event", request.at("ref")
        )
    else:
        holds = "post" in request.roles and np.array_equal(read_after(sample)[0], exposed)
        population.require(
            holds, "post marks the rows in which the treatment is under way", request.at("post")
        )
    return np.asarray(exposed)


def rings_scorer(population: Population[RingsOptions]) -> Scorer:
    exposed, event = _exposed(population), population.sample.options.event
    if event is None:
        overall = EffectByDistance(population, exposed)
        return lambda result: _ring_scores(result, overall)
    periods = population.sample.numbers(event)
    by_period = {
        period: EffectByDistance(population, periods == period)
        for period in np.unique(periods[exposed])
    }
    return lambda result: _event_scores(result, by_period)


def _inner_spans(result: Result) -> Sequence[tuple[object, object]]:
    cells = result.exhibits["cells"].columns
    return list(zip(cells["from"], cells["to"], strict=True))[:-1]


def _ring_scores(result: Result, effects: EffectByDistance) -> Iterator[Score]:
    for row, span in zip(result.estimates, _inner_spans(result), strict=True):
        yield Score.of(f"ring {row.at}", [row], effects.between(*span))


def _event_scores(result: Result, by_period: dict[object, EffectByDistance]) -> Iterator[Score]:
    for ring, span in enumerate(_inner_spans(result), start=1):
        for row in result.estimates:
            if row.term == f"ring{ring}_event":
                truth = by_period[row.at].between(*span) if row.at in by_period else 0.0
                yield Score.of(f"ring {ring}, period {row.at}", [row], truth)
        shown = [
            row.at
            for row in result.estimates
            if row.term == f"ring{ring}_event" and row.at in by_period
        ]
        averages = [row for row in result.estimates if row.term == f"ring{ring}_event_average"]
        if shown:
            yield Score.of(
                f"ring {ring}, average",
                averages,
                np.mean([by_period[at].between(*span) for at in shown]),
            )


def curve_scorer(population: Population[CurveOptions]) -> Scorer:
    effects = EffectByDistance(population, _exposed(population))

    def scores(result: Result) -> Iterator[Score]:
        curve, (*rings, average) = result.exhibits["curve"].columns, result.estimates
        truth = effects.between(curve["from"], curve["to"])
        yield Score.of("each ring", rings, truth)
        yield Score(
            name="uniform band",
            truth=truth,
            low=curve["band_low"],
            high=curve["band_high"],
            jointly=True,
        )
        yield Score.of(
            "average",
            [average],
            effects.between(curve["from"][0], result.diagnostics["average_within"]),
        )

    return scores
