"""The true values of staggered and synth: mean effects on the treated rows."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np

from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.backends.staggered.designs import Adopters
from didspec.backends.staggered.options import AdoptionOptions
from didspec.results import Result


def scorer(population: Population[AdoptionOptions]) -> Scorer:
    design, options, sample = (
        population.design_as(Adopters),
        population.sample.options,
        population.sample,
    )
    node, own = (options.d, "d") if options.d else (options.start, "start")
    assert node is not None
    population.require(
        np.array_equal(sample.numbers(node), population.true(own)),
        f"the treatment is {own}",
        node.span,
    )
    population.require(
        design.treated < design.states, "some state is never treated", sample.request.span
    )
    exposed, effect, weights = (
        population.true("exposed") == 1,
        population.true("true_effect"),
        population.weights,
    )
    since = population.true("year") - population.true("start")
    overall = np.average(effect[exposed], weights=weights[exposed])
    by_event = {
        at: effect[exposed & (since == at)].mean() for at in np.unique(since[exposed]).tolist()
    }

    def scores(result: Result) -> Iterator[Score]:
        events = [row for row in result.estimates if row.term == "event"]
        truths = np.array([by_event.get(row.at, 0.0) for row in events])
        yield Score.of("att", result.estimates[:1], overall)
        yield Score.of("each event period", events, truths)
        if averages := [row for row in result.estimates if row.term == "event_average"]:
            yield Score.of(
                "event_average", averages, truths[[row.at in by_event for row in events]].mean()
            )
        if table := result.exhibits.get("event_study"):
            low, high = table.columns["band_low"], table.columns["band_high"]
            yield Score(name="uniform band", truth=truths, low=low, high=high, jointly=True)

    return scores
