"""The true values that a model's estimates are scored against, on a simulated design.

Effects that vary over space are averaged over a large sample of the design, cut as the model cuts its own.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np

from didspec.backends.sample import Sample
from didspec.data import simulated
from didspec.errors import SpecError, listing
from didspec.language import tree
from didspec.planning import steps
from didspec.results import Estimate, Result
from didspec.stats import bracket
from didspec.stats.arrays import Array, divide
from didspec.stats.geometry import embed

TARGET_MEASURE = "effect at each target"
_SMOOTHED_ROWS = 20_000
_NEIGHBOURS = 20


@dataclass(frozen=True)
class Score:
    """One or several estimates of a sample. An interval covers if it holds `covered`, by default the truth."""

    name: str
    truth: Any
    estimate: Any = None
    low: Any = None
    high: Any = None
    covered: tuple[Any, Any] | None = None
    jointly: bool = False
    places: Array | None = None


@dataclass(eq=False)
class Population:
    """A model's rows in a large sample, with each one's true effect if the design has such a column."""

    sample: Sample
    effect: Array
    options: Mapping[str, Any]
    quantile_effects: dict[float, float] = field(default_factory=dict)

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.sample)) if self.sample.weights is None else self.sample.weights

    @cached_property
    def _by_distance(self) -> tuple[Array, Array, Array]:
        request = self.sample.request
        distance = self.sample.numbers(request["dist"])
        order = np.argsort(distance)
        low, high = request.arguments.get("gap") or (0, 0)
        weights = (self.weights * ~((distance > low) & (distance <= high)))[order]
        return distance[order], np.append(0, weights.cumsum()), np.append(0, (weights * self.effect[order]).cumsum())

    def between(self, low: Any, high: Any) -> Array:
        """The mean effect between two distances."""
        distance, mass, total = self._by_distance
        first, last = np.searchsorted(distance, [low, high], side="right")
        return divide(total[last] - total[first], mass[last] - mass[first])

    @cached_property
    def space(self) -> Any:
        from scipy.spatial import KDTree

        request = self.sample.request
        return KDTree(
            embed(np.column_stack([self.sample.numbers(node) for node in request["loc"]]), request["distance_unit"])
        )


def _of(name: str, rows: Sequence[Estimate], truth: Any) -> Score:
    estimate, low, high = (
        np.array([getattr(row, key) for row in rows], dtype=float) for key in ("estimate", "conf_low", "conf_high")
    )
    return Score(name, truth, estimate, low, high)


def _did(result: Result, population: Population) -> Iterator[Score]:
    treated = population.sample.binary(population.sample.request["d"], "to have a true value, the treatment")
    yield _of("effect", result.estimates, np.average(population.effect[treated], weights=population.weights[treated]))


def _rings(result: Result, population: Population) -> Iterator[Score]:
    cells = result.exhibits["cells"].columns
    truth = population.between(cells["from"], cells["to"])
    for row in result.estimates:
        if row.term == "ring":
            yield _of(f"ring {row.at}", [row], truth[int(row.at or 0) - 1])
        else:
            ring = int(row.term.removeprefix("ring").removesuffix("_event"))
            yield _of(f"ring {ring}, period {row.at}", [row], truth[ring - 1] * (float(row.at or 0) >= 0))


def _curve(result: Result, population: Population) -> Iterator[Score]:
    curve = result.exhibits["curve"].columns
    truth = population.between(curve["from"], curve["to"])
    yield _of("each ring", result.estimates[:-1], truth)
    yield Score("uniform band", truth, None, curve["band_low"], curve["band_high"], jointly=True)
    yield _of(
        "average", result.estimates[-1:], population.between(curve["from"][0], result.diagnostics["average_within"])
    )


def _fuzzy(result: Result, population: Population) -> Iterator[Score]:
    for row in result.estimates:
        yield _of(row.term, [row], 0.0 if "minus" in row.term else simulated.switchers_effect())
    if len(ends := [row for row in result.estimates if row.term in ("tc_lower", "tc_upper")]) == 2:
        yield Score("outer ends of the bounds", simulated.switchers_effect(), None, ends[0].conf_low, ends[1].conf_high)


def _lqte(result: Result, population: Population) -> Iterator[Score]:
    for row in result.estimates:
        quantile = float(row.at or 0)
        if quantile not in population.quantile_effects:
            population.quantile_effects[quantile] = simulated.switchers_quantile_effect(quantile)
        yield _of(f"lqte at {row.at}", [row], population.quantile_effects[quantile])


def _bracket(result: Result, population: Population) -> Iterator[Score]:
    means = simulated.BRACKET_MEANS[population.options["case"]] + np.outer([1, 0, 0], simulated.BRACKET_EFFECTS)
    ends = dict(zip(("lower", "upper"), bracket.bounds(bracket.differences(means)), strict=True))
    for row in result.estimates:
        if row.estimate is not None:
            yield Score(f"{row.term} at {row.at}", ends[row.term.partition("_")[0]][int(row.at or 0) - 2], row.estimate)
    for line in result.tables["comparison"].itertuples() if "comparison" in result.exhibits else ():
        effect, name = simulated.BRACKET_EFFECTS[line.period - 1], f"{line.method} at {line.period}"
        if not line.method.startswith("DID") or population.options["case"] == 1:
            yield Score(name, effect, line.estimate, line.conf_low, line.conf_high)
        if line.method == "set":
            whole = ends["lower"][line.period - 2], ends["upper"][line.period - 2]
            yield Score(f"{name}, for the whole set", np.nan, None, line.conf_low, line.conf_high, whole)


def _ipt(result: Result, population: Population) -> Iterator[Score]:
    yield _of("ate", result.estimates, np.average(population.effect, weights=population.weights))


def _gipt(result: Result, population: Population) -> Iterator[Score]:
    """Errors are against the effect at the point, and coverage is of the smoothed effect."""
    from didspec.stats.local_tilting import squared_distances

    request, table = population.sample.request, result.exhibits["targets"].columns
    solved = np.array([value is not None for value in table["estimate"]])
    places = np.array([table[f"at_{node}"] for node in request["loc"]], dtype=float).T[solved]
    targets, unit = embed(places, request["distance_unit"]), request["distance_unit"]
    at_point = population.effect[population.space.query(targets, _NEIGHBOURS)[1]].mean(axis=1)
    terms = np.column_stack([population.weights * population.effect, population.weights])[:_SMOOTHED_ROWS]
    scale = -0.25 / float(result.diagnostics["bandwidth"] or 0) ** 2
    blocks = np.array_split(targets, 1 + len(targets) // 20)
    sums = np.vstack(
        [
            np.exp(scale * squared_distances(block, population.space.data[:_SMOOTHED_ROWS], unit)) @ terms
            for block in blocks
        ]
    )
    smoothed = divide(sums[:, 0], sums[:, 1])
    local = _of("", [row for row, kept in zip(result.estimates, solved, strict=False) if kept], at_point)
    yield Score(
        f"GIPT, {TARGET_MEASURE}", at_point, local.estimate, local.low, local.high, (smoothed, smoothed), places=places
    )
    others = result.exhibits["comparison"].columns
    for name, value in list(zip(others["method"], others["estimate"], strict=True))[1:]:
        yield Score(f"{name}, {TARGET_MEASURE}", at_point, value)
    yield _of("aate", result.estimates[-1:], smoothed.mean())


Scorer = Callable[[Result, Population], Iterator[Score]]
_SPATIAL: dict[str, Scorer] = {"did": _did, "rings": _rings, "curve": _curve}
_TILTED: dict[str, Scorer] = {"did": _did, "ipt": _ipt, "gipt": _gipt}
SCORERS: dict[str, dict[str, Scorer]] = {
    "rings": _SPATIAL,
    "sites": _SPATIAL,
    "fuzzy": {"fuzzy": _fuzzy, "lqte": _lqte},
    "bracket": {"bracket": _bracket},
    "gipt": _TILTED,
    "gipt_confounded": _TILTED,
}


def check_scorable(plan: steps.Plan, design: str) -> None:
    """Refuses a model whose target the design does not know."""
    redefined = {name for step in plan.columns if isinstance(step, steps.Derive) for name in step.outputs}
    for step in plan.models:
        request = step.request
        if request.term not in SCORERS[design]:
            raise SpecError(
                f"the design {design} has no true value for {request.term}",
                request.span,
                f"it has them for {listing(SCORERS[design])}",
            )
        if request.outcome != tree.Name("y") or "y" in redefined:
            raise SpecError("the true values are those of the outcome y", request.outcome.span, "use y as it is")
        for name in ("placebo", "numerator"):
            if request.arguments.get(name):
                raise SpecError(f"there is no true value with {name}", request.at(name), "remove it")
        if request.term == "bracket" and str(request["start"]) != "2":
            raise SpecError("treatment starts in period 2 of this design", request.at("start"), "write start=2")
