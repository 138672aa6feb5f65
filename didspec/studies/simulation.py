"""`didspec simulate`: a spec's models on many samples of its design, scored against the truth."""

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
from didspec.execution.side_inputs import SideInputs
from didspec.execution.workspace import Workspace
from didspec.language import tree
from didspec.parallel.workers import Workers
from didspec.planning import steps
from didspec.results import Failure
from didspec.stats.arrays import Array

MEASURES = ("truth", "estimate", "error", "squared_error", "covered", "length", "warned")
_POPULATION = 400_000  # rows from which true values are averaged, so that their own noise is small
_POPULATION_STREAM = 2**31  # above the number of any sample
_DRAWS_IN_PIECE = 5  # few, so that a short study still occupies every worker


@dataclass(frozen=True, eq=False, kw_only=True)
class Measured:
    """One quantity in one sample."""

    quantity: str
    measures: Array  # in the order of MEASURES
    rival: str
    mapped: Score | None  # kept for the first sample, where it has places


@dataclass(kw_only=True)
class Series:
    """One quantity of a model in a scenario: a row of MEASURES for each sample that gave it."""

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
    # For each scenario and model: how many, and the first.
    failures: Mapping[tuple[str, str], tuple[int, Failure]]
    spec: Mapping[str, Any]
    versions: Mapping[str, str]
    warnings: Sequence[Caution]


@dataclass(eq=False, kw_only=True)
class Sampler:
    """Draws and scores a study's samples. Each worker's copy finds the true values itself."""

    plan: steps.Plan
    scenarios: Sequence[SimulatedDesign]
    inputs: SideInputs
    _scorers: dict[int, dict[str, Scorer]] = field(default_factory=dict)

    def workspace(self, design: SimulatedDesign, scenario: int, draw: int) -> Workspace:
        read = replace(self.plan.read, simulate=design)
        dataset = read.load([scenario, draw])
        return Workspace.open(self.plan, dataset, self.inputs)

    def scorers(self, scenario: int) -> dict[str, Scorer]:
        """Each model's scorer. They keep a large sample alive, so only one scenario's are held."""
        if scenario not in self._scorers:
            self._scorers = {scenario: self._make_scorers(scenario)}
        return self._scorers[scenario]

    def _make_scorers(self, scenario: int) -> dict[str, Scorer]:
        design = self.scenarios[scenario]
        large = design.model_copy(update={"n": _POPULATION})
        drawn = large.draw([self.plan.read.seed, scenario, _POPULATION_STREAM])
        space = self.workspace(large, scenario, _POPULATION_STREAM)
        scorers = {}
        for step in self.plan.models:
            try:
                sample, _ = space.sample(step)
                population = Population(sample=sample, design=design, drawn=drawn)
                backend = registry.backend(step.request.term)
                scorers[step.model.name] = backend.scorer(population)
            except DidspecError as error:
                raise error.located(step.request.span) from None
        return scorers


@dataclass
class _Collected:
    """The outcomes of the samples so far."""

    series: dict[tuple[str, str, str], Series] = field(default_factory=dict)
    failures: dict[tuple[str, str], tuple[int, Failure]] = field(default_factory=dict)

    def add(self, scenario: str, model: str, outcome: Failure | list[Measured]) -> None:
        if isinstance(outcome, Failure):
            count, first = self.failures.get((scenario, model), (0, outcome))
            self.failures[scenario, model] = (count + 1, first)
            return
        for measured in outcome:
            key = (scenario, model, measured.quantity)
            if key not in self.series:
                self.series[key] = Series(scenario=scenario, model=model, first=measured)
            self.series[key].rows.append(measured.measures)


def run_study(plan: steps.Plan, draws: int | None, workers: Workers) -> SimulationStudy:
    design = plan.read.simulate
    if design is None:
        hint = "write data: {simulate: NAME}; the spec that `didspec init` writes has one"
        raise SpecError("simulate needs a simulated design", plan.read.span, hint)
    if draws is None:
        draws = plan.draws
    if not 2 <= draws <= limits.SIMULATION_DRAWS:
        raise SpecError(
            f"draws must be from 2 to the limit of {limits.SIMULATION_DRAWS:,}",
            hint="give --draws 1000, for example",
        )
    _require_own_outcome(plan)
    scenarios = list(dict.fromkeys(plan.scenarios or [design]))
    names = [_scenario_name(scenario, plan) for scenario in scenarios]
    pieces = _pieces(len(scenarios), draws)
    sampler = Sampler(plan=plan, scenarios=scenarios, inputs=SideInputs.read(plan))
    answers = workers.spread(_run_piece, sampler, pieces, "Samples")
    collected = _Collected()
    for (scenario, _), outcomes in zip(pieces, answers, strict=True):
        for model, outcome in outcomes:
            collected.add(names[scenario], model, outcome)
    return SimulationStudy(
        title=plan.title,
        design=design.name,
        draws=draws,
        series=list(collected.series.values()),
        failures=collected.failures,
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


def _scenario_name(scenario: SimulatedDesign, plan: steps.Plan) -> str:
    """Its size, and the settings in which the scenarios differ."""
    settings = []
    for key, value in scenario:
        if key == "n" or key in plan.varied:
            settings.append(f"{key}={str(value).lower()}")
    return ", ".join(settings)


def _pieces(scenarios: int, draws: int) -> list[tuple[int, range]]:
    """Each piece's scenario, and the numbers of its samples."""
    pieces = []
    for scenario in range(scenarios):
        for start in range(0, draws, _DRAWS_IN_PIECE):
            stop = min(start + _DRAWS_IN_PIECE, draws)
            pieces.append((scenario, range(start, stop)))
    return pieces


def _run_piece(
    sampler: Sampler, piece: tuple[int, range]
) -> list[tuple[str, Failure | list[Measured]]]:
    scenario, draws = piece
    scorers = sampler.scorers(scenario)
    outcomes: list[tuple[str, Failure | list[Measured]]] = []
    for draw in draws:
        space = sampler.workspace(sampler.scenarios[scenario], scenario, draw)
        for step in sampler.plan.models:
            model = step.model.name
            result = run_model(space, step, stream=(scenario, draw))
            if isinstance(result, Failure):
                outcomes.append((model, result))
                continue
            warned = bool(result.warnings)
            measured = [_measured(score, warned, draw) for score in scorers[model](result)]
            outcomes.append((model, measured))
    return outcomes


def _measured(score: Score, warned: bool, draw: int) -> Measured:
    is_mapped = draw == 0 and score.places is not None
    return Measured(
        quantity=score.name,
        measures=_measure(score, warned),
        rival=score.rival,
        mapped=score if is_mapped else None,
    )


def _measure(score: Score, warned: bool) -> Array:
    """MEASURES, each averaged over the score's points. A joint band must cover at all of them."""
    truth = np.array(score.truth, dtype=float)
    estimate = np.array(score.estimate, dtype=float)
    low = np.array(score.low, dtype=float)
    high = np.array(score.high, dtype=float)
    least, most = score.covered or (truth, truth)
    inside = (low <= least) & (most <= high)
    covered = np.where(np.isnan(low), np.nan, inside)
    error = estimate - truth
    unbounded = np.isinf(low) | np.isinf(high)
    with np.errstate(invalid="ignore"):
        length = np.where(unbounded, np.inf, high - low).mean()
    measures = {
        "truth": truth.mean(),
        "estimate": estimate.mean(),
        "error": error.mean(),
        "squared_error": (error**2).mean(),
        "covered": covered.min() if score.jointly else covered.mean(),
        "length": length,
        "warned": warned,
    }
    return np.array([measures[name] for name in MEASURES])
