"""`didspec simulate`: a spec's models on many samples of its design, scored against the true values."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from didspec import limits
from didspec.backends import registry
from didspec.backends.base.scoring import Population, Score, Scorer
from didspec.cautions import Caution
from didspec.data.simulated import SimulatedDesign
from didspec.errors import DidspecError, SpecError
from didspec.execution.run import run_model
from didspec.execution.workspace import SideInputs, Workspace
from didspec.language import tree
from didspec.parallel.workers import Workers
from didspec.planning import steps
from didspec.results import Failure
from didspec.stats.arrays import Array

MEASURES = ("truth", "estimate", "error", "squared_error", "covered", "length", "warned")
_POPULATION = 400_000
_POPULATION_STREAM = 2**31
_DRAWS_IN_PIECE = 5


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    """One quantity in one sample."""

    quantity: str
    measures: Array  # in the order of MEASURES
    rival: str
    mapped: Score | None  # kept for the first sample, where it has places


@dataclass(kw_only=True)
class Series:
    """One quantity of one model in one scenario: a row of MEASURES for each sample that gave it."""

    scenario: str
    model: str
    first: Measured
    rows: list[Array] = field(default_factory=list)

    @property
    def quantity(self) -> str:
        return self.first.quantity

    def __getitem__(self, measure: str) -> Array:
        return np.array(self.rows)[:, MEASURES.index(measure)]


@dataclass(frozen=True, kw_only=True)
class SimulationStudy:
    title: str
    design: str
    draws: int
    series: Sequence[Series]
    failures: Mapping[
        tuple[str, str], tuple[int, Failure]
    ]  # for each scenario and model: how many, and the first
    spec: Mapping[str, Any]
    versions: Mapping[str, str]
    warnings: Sequence[Caution]


@dataclass(eq=False, kw_only=True)
class Sampler:
    """Draws and scores the samples of a study. Each worker gets a copy, and finds the true values itself."""

    plan: steps.Plan
    scenarios: Sequence[SimulatedDesign]
    inputs: SideInputs
    _scorers: dict[int, dict[str, Scorer]] = field(default_factory=dict)

    def workspace(self, design: SimulatedDesign, scenario: int, draw: int) -> Workspace:
        return Workspace.open(
            self.plan, replace(self.plan.read, simulate=design).load([scenario, draw]), self.inputs
        )

    def scorers(self, scenario: int) -> dict[str, Scorer]:
        """Each model's scorer. Only one scenario's are held, since they keep a large sample alive."""
        if scenario not in self._scorers:
            design = self.scenarios[scenario]
            large = design.model_copy(update={"n": _POPULATION})
            drawn = large.draw([self.plan.read.seed, scenario, _POPULATION_STREAM])
            space = self.workspace(large, scenario, _POPULATION_STREAM)
            scorers = {}
            for step in self.plan.models:
                try:
                    population = Population(
                        sample=space.sample(step)[0], design=design, drawn=drawn
                    )
                    scorers[step.model.name] = registry.backend(step.request.term).scorer(
                        population
                    )
                except DidspecError as error:
                    raise error.located(step.request.span) from None
            self._scorers = {scenario: scorers}
        return self._scorers[scenario]


def run_study(plan: steps.Plan, draws: int | None, workers: Workers) -> SimulationStudy:
    design, draws = plan.read.simulate, plan.draws if draws is None else draws
    if design is None:
        hint = "write data: {simulate: NAME}; the spec that `didspec init` writes has one"
        raise SpecError("simulate needs a simulated design", plan.read.span, hint)
    if not 2 <= draws <= limits.SIMULATION_DRAWS:
        raise SpecError(
            f"draws must be from 2 to the limit of {limits.SIMULATION_DRAWS:,}",
            hint="give --draws 1000, for example",
        )
    _require_own_outcome(plan)
    scenarios = list(dict.fromkeys(plan.scenarios or [design]))
    names = [
        ", ".join(
            f"{key}={str(value).lower()}"
            for key, value in scenario
            if key == "n" or key in plan.varied
        )
        for scenario in scenarios
    ]
    pieces = [
        (at, range(start, min(start + _DRAWS_IN_PIECE, draws)))
        for at in range(len(scenarios))
        for start in range(0, draws, _DRAWS_IN_PIECE)
    ]
    sampler = Sampler(plan=plan, scenarios=scenarios, inputs=SideInputs.read(plan))
    series: dict[tuple[str, str, str], Series] = {}
    failures: dict[tuple[str, str], tuple[int, Failure]] = {}
    for (at, _), outcomes in zip(
        pieces, workers.spread(_run_piece, sampler, pieces, "Samples"), strict=True
    ):
        for model, outcome in outcomes:
            if isinstance(outcome, Failure):
                count, first = failures.get((names[at], model), (0, outcome))
                failures[names[at], model] = count + 1, first
                continue
            for measured in outcome:
                begun = Series(scenario=names[at], model=model, first=measured)
                series.setdefault((names[at], model, measured.quantity), begun).rows.append(
                    measured.measures
                )
    return SimulationStudy(
        title=plan.title,
        design=design.name,
        draws=draws,
        series=list(series.values()),
        failures=failures,
        spec=plan.resolved,
        versions=workers.versions(),
        warnings=workers.version_warnings(),
    )


def _require_own_outcome(plan: steps.Plan) -> None:
    redefined = any("y" in transform.outputs for transform in plan.transforms)
    for step in plan.models:
        if step.request.outcome != tree.Name("y") or redefined:
            raise SpecError(
                "the true values are those of the outcome y",
                step.request.outcome.span,
                "use y as it is",
            )


def _run_piece(
    sampler: Sampler, piece: tuple[int, range]
) -> list[tuple[str, Failure | list[Measured]]]:
    scenario, draws = piece
    scorers = sampler.scorers(scenario)
    outcomes: list[tuple[str, Failure | list[Measured]]] = []
    for draw in draws:
        space = sampler.workspace(sampler.scenarios[scenario], scenario, draw)
        for step in sampler.plan.models:
            result = run_model(space, step, stream=(scenario, draw))
            if isinstance(result, Failure):
                outcomes.append((step.model.name, result))
                continue
            measured = [
                Measured(
                    quantity=score.name,
                    measures=_measure(score, warned=bool(result.warnings)),
                    rival=score.rival,
                    mapped=score if draw == 0 and score.places is not None else None,
                )
                for score in scorers[step.model.name](result)
            ]
            outcomes.append((step.model.name, measured))
    return outcomes


def _measure(score: Score, warned: bool) -> Array:
    truth, estimate, low, high = (
        np.array(values, dtype=float)
        for values in (score.truth, score.estimate, score.low, score.high)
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
