"""Where didspec differs from did and fixest on purpose. docs/stata-and-r.md says why.

A rule reads the model and the panel's layout, never a result, and names the rows that may differ.
"""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from benchmarks.awkward_panels import Case, Model


@dataclass(frozen=True, eq=False)
class Layout:
    model: Model
    rows: pd.DataFrame  # those with an outcome

    @cached_property
    def periods(self) -> list[int]:
        return sorted(set(self.rows.t))

    @cached_property
    def lead(self) -> int:
        """The years of anticipation."""
        return self.model.anticipation * self.model.step

    @cached_property
    def cohorts(self) -> list[int]:
        """The starts that are anticipated or reached within the data, but not from the first."""
        first = self.periods[0]
        last = self.periods[-1]
        return [start for start in sorted(set(self.rows.g)) if first < start - self.lead <= last]

    def events(self, start: int) -> list[int]:
        return [(period - start) // self.model.step for period in self.periods]

    def leads(self, start: int) -> set[int]:
        return {event for event in self.events(start) if event < 0}

    def reference(self, start: int) -> int:
        return max(event for event in self.events(start) if event < -self.model.anticipation)


# Whether the row of this term, at this period or start, may differ.
Rule = Callable[[Layout, str, float], bool]


def _holes(layout: Layout, term: str, at: float) -> bool:
    full_size = layout.rows.id.nunique() * len(layout.periods)
    return layout.model.follows_units and len(layout.rows) < full_size


def _cross_sections_with_covariates(layout: Layout, term: str, at: float) -> bool:
    return not layout.model.follows_units and bool(layout.model.covariates)


def _cross_sections(layout: Layout, term: str, at: float) -> bool:
    return not layout.model.follows_units and term != "cohort"


def _changing_weights(layout: Layout, term: str, at: float) -> bool:
    if not (layout.model.follows_units and layout.model.weights) or term == "cohort":
        return False
    return bool(layout.rows.groupby("id")[layout.model.weights].nunique().max() > 1)


def _nobody_is_never_treated(layout: Layout, term: str, at: float) -> bool:
    is_never = (layout.rows.g == 0) | (layout.rows.g - layout.lead > layout.periods[-1])
    return term == "event" and not is_never.any() and at in layout.leads(layout.cohorts[-1])


def _start_just_past_the_data(layout: Layout, term: str, at: float) -> bool:
    coming = [start for start in layout.cohorts if start > layout.periods[-1]]
    return term == "event" and any(at in layout.leads(start) for start in coming)


def _varying_base_under_anticipation(layout: Layout, term: str, at: float) -> bool:
    is_varying = layout.model.base == "varying"
    return term == "event" and is_varying and -layout.model.anticipation < at < 0


def _base_before_a_gap(layout: Layout, term: str, at: float) -> bool:
    references = {layout.reference(start) for start in layout.cohorts}
    is_universal = layout.model.base == "universal"
    return term == "event" and is_universal and len(references) > 1 and at in references


def _two_way_clusters(layout: Layout, term: str, at: float) -> bool:
    return "+" in layout.model.cluster


_STAGGERED_RULES: dict[str, Rule] = {
    "Holes in a panel": _holes,
    "Cross-sections with covariates": _cross_sections_with_covariates,
    "Cross-sections": _cross_sections,
    "Weights that change over time": _changing_weights,
    "Nobody is never treated": _nobody_is_never_treated,
    "An anticipated start past the data": _start_just_past_the_data,
    "`base=varying` with anticipation": _varying_base_under_anticipation,
    "A gap just before a start": _base_before_a_gap,
}
_REGRESSION_RULES: dict[str, Rule] = {"Two-way clusters": _two_way_clusters}
RULES = _STAGGERED_RULES | _REGRESSION_RULES


def reasons_for(case: Case, rows: pd.MultiIndex) -> list[str | None]:
    """For each row, the first rule under which it may differ."""
    rules = _STAGGERED_RULES if case.model.term == "staggered" else _REGRESSION_RULES
    layout = Layout(case.model, case.data.dropna(subset="y"))
    reasons = []
    for term, at in rows:
        fitting = (name for name, rule in rules.items() if rule(layout, term, at))
        reasons.append(next(fitting, None))
    return reasons
