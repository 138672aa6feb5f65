"""Which of a regression's factors are its units and its periods, and what to cluster on when the spec is silent."""

from __future__ import annotations

import re
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.language import tree

_PERIOD_NAME = re.compile(
    r"t|post|after|(.*_)?(time|period|wave|year|quarter|month|week|date)s?", re.IGNORECASE
)
_YEARS = (1500, 2200)
FEWEST_CLUSTERS = 4


@dataclass(frozen=True, kw_only=True)
class PanelFactors:
    groups: list[tree.Node]  # the model's factors that hold no period, in the formula's order
    periods: list[tree.Node]  # the columns of periods in its other factors
    count: int  # of all its factors


def panel_factors(sample: Sample) -> PanelFactors:
    """The factors are the categorical covariates and the fixed effects."""
    request = sample.request
    factors = [
        tree.Combination(tuple(covariate.value for covariate in term))
        for term in request.covariates
        if all(covariate.is_categorical(sample.columns[covariate.value]) for covariate in term)
    ]
    factors = list(dict.fromkeys([*request.fixed_effects, *factors]))
    columns = dict.fromkeys(part for factor in factors for part in factor.parts)
    periods = [column for column in columns if _holds_periods(sample, column)]
    groups: list[tree.Node] = [factor for factor in factors if not set(factor.parts) & set(periods)]
    return PanelFactors(groups=groups, periods=periods, count=len(factors))


def _holds_periods(sample: Sample, node: tree.Node) -> bool:
    roles, column = sample.request.roles, sample.columns[node]
    if node == roles.get("unit"):
        return False
    if node == roles.get("time") or column.kind == "date":
        return True
    if any(_PERIOD_NAME.fullmatch(name.name) for name in tree.names_in(node)):
        return True
    levels = sample.factor(node).levels
    years = np.all(levels % 1 == 0) and _YEARS[0] <= levels[0] and levels[-1] <= _YEARS[1]
    return bool(column.kind == "number" and years)


def panel_unit(sample: Sample, factors: PanelFactors) -> tree.Node | None:
    """The role unit, or else the first of two or more factors that holds no period. None if no unit has two rows."""
    unit = sample.request.roles.get("unit")
    if unit is None and factors.count >= 2 and factors.groups:
        unit = factors.groups[0]
    return unit if unit and sample.factor(unit).size < len(sample) else None
