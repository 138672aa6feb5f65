"""The true values of staggered and synth: mean effects on the treated rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.staggered.designs import Adopters
from didspec.backends.staggered.options import AdoptionOptions
from didspec.results import Result


def scorer(population: Population[AdoptionOptions]) -> Scorer:
    _require_true_timing(population)
    exposed = population.true("exposed") == 1
    effects = population.true("true_effect")[exposed]
    events = (population.true("year") - population.true("start"))[exposed]
    overall = np.average(effects, weights=population.weights[exposed])
    by_event = {event: effects[events == event].mean() for event in np.unique(events).tolist()}

    def scores(result: Result) -> Iterator[Score]:
        event_rows = [row for row in result.estimates if row.term == "event"]
        truths = np.array([by_event.get(row.at, 0.0) for row in event_rows])
        yield Score.of("att", result.estimates[:1], overall)
        yield Score.of("each event period", event_rows, truths)
        if averages := [row for row in result.estimates if row.term == "event_average"]:
            from_start = [row.at in by_event for row in event_rows]
            yield Score.of("event_average", averages, truths[from_start].mean())
        if table := result.exhibits.get("event_study"):
            low = table.columns["band_low"]
            high = table.columns["band_high"]
            yield Score(name="uniform band", truth=truths, low=low, high=high, jointly=True)

    return scores


def _require_true_timing(population: Population[AdoptionOptions]) -> None:
    design = population.design_as(Adopters)
    sample = population.sample
    node = sample.options.d or sample.options.start
    assert node is not None
    true_column = "d" if sample.options.d else "start"
    is_true_column = np.array_equal(sample.numbers(node), population.true(true_column))
    population.require(is_true_column, f"the treatment is {true_column}", node.span)
    has_controls = design.treated < design.states
    population.require(has_controls, "some state is never treated", sample.request.span)
