"""The true values of rings and curve: the mean effect on the exposed rows between two distances."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.distance.options import CurveOptions, DistanceOptions, RingsOptions
from didspec.backends.distance.rows.periods import read_after
from didspec.results import Result
from didspec.stats.arrays import Array, divide


class EffectByDistance:
    """Running sums of some rows' true effects, in order of distance."""

    def __init__(self, population: Population[DistanceOptions], rows: Array) -> None:
        options = population.sample.options
        distance = population.sample.numbers(options.dist)
        if options.gap:
            gap_start, gap_end = options.gap
            in_gap = (distance > gap_start) & (distance <= gap_end)
            rows = rows & ~in_gap
        order = np.flatnonzero(rows)[np.argsort(distance[rows])]
        weights = population.weights[order]
        effects = population.true("true_effect")[order]
        self._distance = distance[order]
        self._mass = np.append(0, weights.cumsum())
        self._total = np.append(0, (weights * effects).cumsum())

    def between(self, low: object, high: object) -> Array:
        """Σ w τ / Σ w over the rows with low < distance ≤ high."""
        ends = np.array([low, high], dtype=float)
        first, last = np.searchsorted(self._distance, ends, side="right")
        total = self._total[last] - self._total[first]
        mass = self._mass[last] - self._mass[first]
        return divide(total, mass)


def _exposed(population: Population[DistanceOptions]) -> Array:
    """The exposed rows, once it is known that the formula puts the same ones after the event."""
    sample = population.sample
    request = sample.request
    exposed = population.true("exposed") == 1
    if event := sample.options.event:
        agrees = np.array_equal(sample.numbers(event) >= 0, exposed)
        condition = f"{event} is 0 or more exactly where the treatment is under way"
        population.require(agrees, condition, event.span)
        condition = "the reference period is before the event"
        population.require(sample.options.ref < 0, condition, request.at("ref"))
    else:
        agrees = False
        if "post" in request.roles:
            after, _ = read_after(sample)
            agrees = np.array_equal(after, exposed)
        condition = "post marks the rows in which the treatment is under way"
        population.require(agrees, condition, request.at("post"))
    return np.asarray(exposed)


def rings_scorer(population: Population[RingsOptions]) -> Scorer:
    exposed = _exposed(population)
    event = population.sample.options.event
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
    spans = list(zip(cells["from"], cells["to"], strict=True))
    return spans[:-1]


def _ring_scores(result: Result, effects: EffectByDistance) -> Iterator[Score]:
    for row, span in zip(result.estimates, _inner_spans(result), strict=True):
        yield Score.of(f"ring {row.at}", [row], effects.between(*span))


def _event_scores(result: Result, by_period: dict[object, EffectByDistance]) -> Iterator[Score]:
    for ring, span in enumerate(_inner_spans(result), start=1):
        rows = [row for row in result.estimates if row.term == f"ring{ring}_event"]
        later_truths = []
        for row in rows:
            truth: Array | float = 0.0
            if row.at in by_period:
                truth = by_period[row.at].between(*span)
                later_truths.append(truth)
            yield Score.of(f"ring {ring}, period {row.at}", [row], truth)
        if later_truths:
            averages = [row for row in result.estimates if row.term == f"ring{ring}_event_average"]
            yield Score.of(f"ring {ring}, average", averages, np.mean(later_truths))


def curve_scorer(population: Population[CurveOptions]) -> Scorer:
    effects = EffectByDistance(population, _exposed(population))
    return lambda result: _curve_scores(result, effects)


def _curve_scores(result: Result, effects: EffectByDistance) -> Iterator[Score]:
    curve = result.exhibits["curve"].columns
    *rings, average = result.estimates
    truths = effects.between(curve["from"], curve["to"])
    yield Score.of("each ring", rings, truths)
    low = curve["band_low"]
    high = curve["band_high"]
    yield Score(name="uniform band", truth=truths, low=low, high=high, jointly=True)
    true_average = effects.between(curve["from"][0], result.diagnostics["average_within"])
    yield Score.of("average", [average], true_average)
