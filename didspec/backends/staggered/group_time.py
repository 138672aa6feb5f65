"""The group-time method on a sample: the cells' effects, and their aggregates."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.cell_errors import CellEffect, cell_effect
from didspec.backends.staggered.cells import CellRecord, CellStatus, in_window, study_cohorts
from didspec.backends.staggered.numerics.aggregates import Aggregate, Key, Recipe, recipes_of
from didspec.backends.staggered.numerics.cell_sums import CellSums
from didspec.backends.staggered.numerics.doubly_robust import Separated, compare
from didspec.backends.staggered.numerics.group_time import Cell, Observations, Part, fit_cell
from didspec.backends.staggered.options import StaggeredOptions
from didspec.errors import EstimationError
from didspec.inference.averaging import CORRECTIONS
from didspec.stats.arrays import Array

# Each is one more aggregate with a score for every cluster. With more cells before the start, the
# test is of the event study's leads.
_MOST_TESTED_CELLS = 30


@dataclass(frozen=True, eq=False, kw_only=True)
class GroupTime:
    records: Sequence[CellRecord]  # of every cell
    cells: dict[Cell, CellEffect]  # those that were estimated
    aggregates: dict[Key, Aggregate]
    trimmed: int
    damped: bool  # whether some logit had to shorten a step

    @cached_property
    def is_corrected(self) -> bool:
        """Whether some cell's plain error is too small, so that all show the model's own kind."""
        return any(effect.needs_correction for effect in self.cells.values())


def fit_group_time(
    panel: PanelData,
    options: StaggeredOptions,
    observations: Observations,
    records: Sequence[CellRecord],
    terms: Sequence[str] | None = None,
) -> GroupTime:
    """`terms` limits the aggregates, and then only the cells that they need are estimated."""
    usable = [record for record in records if record.status is CellStatus.OK]
    cells = [record.cell for record in usable]
    masses = np.array([record.mass for record in usable])
    recipes = _recipes(panel, options, cells, masses)
    if terms is not None:
        recipes = {key: recipe for key, recipe in recipes.items() if key[0] in terms}

    clusters = observations.cluster.max() + 1
    sums = CellSums(cells, masses, recipes, clusters, observations.periods)
    correction = CORRECTIONS[panel.sample.request.inference.vcov]
    estimated = {}
    trimmed = 0
    damped = False
    for position, cell in enumerate(cells):
        if terms is not None and not sums.needs(position):
            continue
        parts, _ = observations.parts(cell)
        try:
            fit = fit_cell(parts, clusters)
        except Separated:
            raise _separation(panel, cell, parts) from None
        sums.add(position, fit)
        estimated[cell] = cell_effect(fit, correction, observations)
        trimmed += fit.trimmed
        damped |= fit.damped
    return GroupTime(
        records=records, cells=estimated, aggregates=sums.finish(), trimmed=trimmed, damped=damped
    )


def _recipes(
    panel: PanelData, options: StaggeredOptions, cells: Sequence[Cell], masses: Array
) -> dict[Key, Recipe]:
    """The aggregates; and as the term `lead` each cell before the start, where those are few."""
    cohorts = study_cohorts(cells, options, panel)
    in_cohorts = np.array([cell.start in cohorts for cell in cells])
    in_study = in_cohorts & np.array([in_window(cell.event, options) for cell in cells])
    recipes = recipes_of(cells, masses, in_study)

    events = np.array([cell.event for cell in cells])
    leads = np.flatnonzero(in_study & (events < -options.anticipation))
    if len(leads) <= _MOST_TESTED_CELLS:
        for position in leads.tolist():
            weights = np.zeros(len(cells))
            weights[position] = 1
            recipes["lead", position] = Recipe.fixed(weights)
    return recipes


def _separates(parts: Sequence[Part], covariate: int) -> bool:
    """Whether this covariate alone sets the cohort apart from its controls."""
    try:
        for part in parts:
            compare(part.outcome, part.weights, part.treated, part.covariates[:, [covariate]])
    except Separated:
        return True
    return False


def _separation(panel: PanelData, cell: Cell, parts: Sequence[Part]) -> EstimationError:
    culprit = "the covariates jointly separate"
    for covariate, name in enumerate(panel.sample.covariates.names):
        if _separates(parts, covariate):
            culprit = f"{name} separates"
            break
    cohort = panel.clock.value_at(cell.start)
    period = panel.clock.value(cell.period)
    cause = f"{culprit} the cohort of {cohort} from its controls in {period}"
    hint = (
        "no control is like it: remove or coarsen the covariate, leave the cohort out, or use "
        "method=imputation"
    )
    first_term = panel.sample.request.covariates[0]
    return EstimationError(cause, first_term[0].value.span, hint)
