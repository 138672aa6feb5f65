"""The group-time method on a sample: which cells can be estimated, and their aggregates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.numerics.aggregates import Aggregate, Key, Recipe, recipes_of
from didspec.backends.staggered.numerics.doubly_robust import Separated, compare
from didspec.backends.staggered.numerics.group_time import (
    Cell,
    Observations,
    Part,
    cells_of,
    fit_cell,
)
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_MOST_TESTED_CELLS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class CellRecord:
    cell: Cell
    treated: int
    controls: int
    left_out: int  # units seen in only one of its two periods
    mass: float

    @property
    def status(self) -> str:
        return (
            "no treated unit in both periods"
            if not self.treated
            else "no control"
            if not self.controls
            else "ok"
        )


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupTime:
    records: Sequence[CellRecord]  # of every cell
    cells: dict[
        Cell, tuple[float, float]
    ]  # the estimate and the plain error of each that could be estimated
    aggregates: dict[Key, Aggregate]
    trimmed: int


def observe(
    panel: PanelData, options: StaggeredOptions, clusters: Factor, counts: Array | None
) -> Observations:
    sample = panel.sample
    return Observations(
        outcome=sample.outcome,
        weights=np.ones(len(sample)) if sample.weights is None else sample.weights,
        covariates=sample.covariates.values,
        period=panel.periods.codes,
        start=panel.row_start,
        cluster=clusters.codes,
        counts=counts,
        unit=panel.owners.codes if panel.follows_units else None,
        periods=panel.periods.size,
        anticipation=options.anticipation,
        never_only=options.control == "never",
    )


def survey(panel: PanelData, observations: Observations, varying: bool) -> list[CellRecord]:
    records = []
    for cell in cells_of(panel.cohorts, observations.periods, observations.anticipation, varying):
        parts, left_out = observations.parts(cell)
        treated, controls = np.min([observations.sizes(part) for part in parts], axis=0).tolist()
        records.append(
            CellRecord(
                cell=cell,
                treated=treated,
                controls=controls,
                left_out=left_out,
                mass=float(parts[0].weights[: parts[0].treated].sum()),
            )
        )
    return records


def study_cohorts(cells: Sequence[Cell], options: StaggeredOptions, panel: PanelData) -> list[int]:
    """The cohorts of the event study: all, or with `balanced` those that have each of its periods."""
    events: dict[int, set[int]] = {}
    for cell in cells:
        events.setdefault(cell.start, set()).update(
            [cell.event] if in_window(cell.event, options) else []
        )
    every = set().union(*events.values())
    cohorts = [start for start, own in events.items() if own == every or not options.balanced]
    if not every or not cohorts:
        cause = (
            "no cohort is seen in every event period"
            if every
            else "the window holds no event period"
        )
        span = panel.sample.request.at("balanced" if every else "window")
        raise EstimationError(cause, span, "set window=[lo, hi] to periods that some cohorts share")
    return cohorts


def in_window(event: int, options: StaggeredOptions) -> bool:
    return options.window is None or options.window[0] <= event <= options.window[1]


def fit_group_time(
    panel: PanelData,
    options: StaggeredOptions,
    observations: Observations,
    records: Sequence[CellRecord],
    terms: Sequence[str] | None = None,
) -> GroupTime:
    """`terms` limits the aggregates. The term `lead` is each cell before the start, where those are few."""
    usable = [record for record in records if record.status == "ok"]
    cells, masses = [record.cell for record in usable], np.array([record.mass for record in usable])
    cohorts = study_cohorts(cells, options, panel)
    in_study = np.array(
        [cell.start in cohorts and in_window(cell.event, options) for cell in cells]
    )
    recipes = recipes_of(cells, masses, in_study)
    leads = [
        at for at, cell in enumerate(cells) if cell.event < -options.anticipation and in_study[at]
    ]
    if len(leads) <= _MOST_TESTED_CELLS:
        recipes |= {
            ("lead", at): Recipe(weights=1.0 * (np.arange(len(cells)) == at), by_mass=np.zeros_like)
            for at in leads
        }
    recipes = {key: recipe for key, recipe in recipes.items() if terms is None or key[0] in terms}
    weights, count = (
        np.array([r.weights for r in recipes.values()]).reshape(len(recipes), len(cells)),
        observations.cluster.max() + 1,
    )
    scores, shares = np.zeros((2, len(recipes), count))
    # A unit's v over several cells is taken cell by cell, which the degrees of freedom barely feel.
    reach, squares = np.zeros((2, len(recipes), count))
    found, members, trimmed = {}, {}, 0
    for at, cell in enumerate(cells):
        if terms is not None and not weights[:, at].any():
            continue
        parts = observations.parts(cell)[0]
        try:
            fit = fit_cell(parts, count)
        except Separated:
            raise _separation(panel, cell, parts) from None
        found[cell], members[at] = (
            (fit.estimate, observations.plain_error(fit.scores)),
            (fit.members, fit.masses),
        )
        trimmed += fit.trimmed
        for index in np.flatnonzero(weights[:, at]).tolist():
            weight = float(weights[index, at])
            scores[index] += weight * fit.scores
            reach[index] += weight * fit.reach
            squares[index] += weight**2 * fit.squares
            shares[index, fit.members] += weight * fit.masses / masses[at]
    effects, aggregates = np.array([found.get(cell, (0, 0))[0] for cell in cells]), {}

    def path_of(recipe: Recipe, cluster: int) -> Array:
        path = np.zeros(observations.periods)
        for at in np.flatnonzero(recipe.weights).tolist():
            share = members[at][1][members[at][0] == cluster].sum() / masses[at]
            path[[cells[at].period, cells[at].base]] += (
                recipe.weights[at] * share * np.array([1, -1])
            )
        return path

    for index, (key, recipe) in enumerate(recipes.items()):
        slopes = recipe.by_mass(effects)
        for at in np.flatnonzero(slopes).tolist():
            scores[index, members[at][0]] += slopes[at] * members[at][1]
        aggregates[key] = Aggregate(
            estimate=float(recipe.weights @ effects),
            scores=scores[index],
            shares=shares[index],
            reach=reach[index],
            squares=squares[index],
            path_of=partial(path_of, recipe),
            cohorts=len({cells[at].start for at in np.flatnonzero(recipe.weights).tolist()}),
        )
    return GroupTime(records=records, cells=found, aggregates=aggregates, trimmed=trimmed)


def _separation(panel: PanelData, cell: Cell, parts: Sequence[Part]) -> EstimationError:
    def separates(columns: list[int]) -> bool:
        try:
            for part in parts:
                compare(part.outcome, part.weights, part.treated, part.covariates[:, columns])
        except Separated:
            return True
        return False

    names = panel.sample.covariates.names
    culprit = next(
        (f"{name} separates" for at, name in enumerate(names) if separates([at])),
        "the covariates jointly separate",
    )
    cause = f"{culprit} the cohort of {panel.clock.value(cell.start)} from its controls in {panel.clock.value(cell.period)}"
    hint = "no control is like it: remove or coarsen the covariate, leave the cohort out, or use method=imputation"
    return EstimationError(cause, panel.sample.request.covariates[0][0].value.span, hint)
