"""`didspec simulate`: a spec's models on many samples of its design, scored against the true values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from didspec import limits
from didspec.data import simulated
from didspec.errors import SpecError
from didspec.planning import steps
from didspec.planning.prepare import SideInputs, Workspace
from didspec.planning.run import run_model, versions
from didspec.planning.truth import SCORERS, Population, Score, check_scorable
from didspec.planning.workers import Workers
from didspec.results import Failure
from didspec.stats.arrays import Array

MEASURES = ("truth", "estimate", "error", "squared_error", "covered", "length", "warned")
_POPULATION = 400_000
_POPULATION_STREAM = 2**31
_DRAWS_IN_PIECE = 5


@dataclass
class Series:
    """One quantity of one model in one scenario: a row of MEASURES for each sample that gave it."""

    scenario: str
    model: str
    quantity: str
    rows: list[Array] = field(default_factory=list)
    first: Score | None = None  # of the first sample, where it can be mapped

    def __getitem__(self, measure: str) -> Array:
        return np.array(self.rows)[:, MEASURES.index(measure)]


@dataclass(frozen=True)
class Study:
    title: str
    design: str
    draws: int
    series: Sequence[Series]
    failures: Mapping[tuple[str, str], tuple[int, Failure]]  # for each scenario and model: how many, and the first
    spec: Mapping[str, Any]
    versions: Mapping[str, str]


@dataclass(eq=False)
class _Laboratory:
    plan: steps.Plan
    design: str
    scenarios: Sequence[Mapping[str, Any]]
    inputs: SideInputs
    populations: dict[tuple[int, str], Population] = field(default_factory=dict)

    def workspace(self, options: Mapping[str, Any], *stream: int) -> tuple[Workspace, Array]:
        columns = simulated.draw(self.design, options, [self.plan.read.seed, *stream])
        dataset = simulated.as_dataset(columns, self.plan.read.reading, self.design)
        effect = (
            columns["true_effect"].values if "true_effect" in columns else np.full(len(dataset.row_numbers), np.nan)
        )
        return Workspace.open(self.plan, dataset, self.inputs), effect

    def population(self, scenario: int, step: steps.Estimate) -> Population:
        if (scenario, step.model.name) not in self.populations:
            options = self.scenarios[scenario]
            space, effect = self.workspace({**options, "n": _POPULATION}, scenario, _POPULATION_STREAM)
            self.populations = {}
            for model in self.plan.models:
                sample = space.sample(model)[0]
                self.populations[scenario, model.model.name] = Population(sample, effect[sample.rows], options)
        return self.populations[scenario, step.model.name]


def run_study(plan: steps.Plan, draws: int | None, workers: Workers) -> Study:
    design, draws = plan.read.simulate, plan.simulation.draws if draws is None else draws
    if design is None:
        raise SpecError(
            "simulate needs a simulated design",
            plan.read.span,
            "write data: {simulate: rings}, or another built-in design",
        )
    if not 2 <= draws <= limits.SIMULATION_DRAWS:
        raise SpecError(
            f"draws must be from 2 to the limit of {limits.SIMULATION_DRAWS:,}", hint="give --draws 1000, for example"
        )
    check_scorable(plan, design)
    changes = [scenario.model_dump(exclude_none=True) for scenario in plan.simulation.scenarios] or [{}]
    scenarios = list(
        {str(options): options for options in ({**plan.read.options, **change} for change in changes)}.values()
    )
    shown = [key for key in plan.read.options if key == "n" or any(key in change for change in changes)]
    names = [", ".join(f"{key}={str(options[key]).lower()}" for key in shown) for options in scenarios]
    pieces = [
        (at, range(start, min(start + _DRAWS_IN_PIECE, draws)))
        for at in range(len(scenarios))
        for start in range(0, draws, _DRAWS_IN_PIECE)
    ]
    series: dict[tuple[str, str, str], Series] = {}
    failures: dict[tuple[str, str], tuple[int, Failure]] = {}
    found = workers.spread(_run_piece, _Laboratory(plan, design, scenarios, SideInputs.read(plan)), pieces, "Samples")
    for (scenario, _), outcomes in zip(pieces, found, strict=True):
        for model, outcome in outcomes:
            if isinstance(outcome, Failure):
                count, first = failures.get((names[scenario], model), (0, outcome))
                failures[names[scenario], model] = count + 1, first
                continue
            for quantity, row, score in outcome:
                key = (names[scenario], model, quantity)
                series.setdefault(key, Series(*key, first=score)).rows.append(row)
    return Study(plan.title, design, draws, list(series.values()), failures, plan.resolved, versions())


def _run_piece(
    lab: _Laboratory, piece: tuple[int, range]
) -> list[tuple[str, Failure | list[tuple[str, Array, Score | None]]]]:
    scenario, draws = piece
    outcomes: list[tuple[str, Failure | list[tuple[str, Array, Score | None]]]] = []
    for draw in draws:
        space = lab.workspace(lab.scenarios[scenario], scenario, draw)[0]
        for step in lab.plan.models:
            result = run_model(space, step, stream=(scenario, draw))
            if isinstance(result, Failure):
                outcomes.append((step.model.name, result))
                continue
            scores = SCORERS[lab.design][step.request.term](result, lab.population(scenario, step))
            mapped = draw == 0
            outcomes.append(
                (
                    step.model.name,
                    [
                        (s.name, _measure(s, bool(result.warnings)), s if mapped and s.places is not None else None)
                        for s in scores
                    ],
                )
            )
    return outcomes


def _measure(score: Score, warned: bool) -> Array:
    truth, estimate, low, high = (
        np.array(values, dtype=float) for values in (score.truth, score.estimate, score.low, score.high)
    )
    least, most = score.covered or (truth, truth)
    covered = np.where(np.isnan(low), np.nan, (low <= least) & (most <= high))
    error = estimate - truth
    with np.errstate(invalid="ignore"):
        length = np.where(np.isinf(low) | np.isinf(high), np.inf, high - low).mean()
    return np.array(
        [
            truth.mean(),
            estimate.mean(),
            error.mean(),
            (error**2).mean(),
            covered.min() if score.jointly else covered.mean(),
            length,
            warned,
        ]
    )
