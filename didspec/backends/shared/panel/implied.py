"""Which of a regression's factors are its units and its periods, where no role says so."""

from __future__ import annotations

from dataclasses import dataclass

from didspec.backends.base.sample import Sample
from didspec.language import tree


@dataclass(frozen=True, kw_only=True)
class PanelFactors:
    groups: list[tree.Node]  # the model's factors that hold no period, in the formula's order
    periods: list[tree.Node]  # the columns of periods in its other factors
    factors: list[tree.Node]  # the fixed effects, and then the categorical covariates


def panel_factors(sample: Sample) -> PanelFactors:
    """The factors are the fixed effects and the categorical covariates."""
    factors = list(sample.request.fixed_effects)
    for term in sample.request.covariates:
        if all(part.is_categorical(sample.columns[part.value]) for part in term):
            factors.append(tree.Combination(tuple(part.value for part in term)))
    factors = list(dict.fromkeys(factors))
    columns = dict.fromkeys(part for factor in factors for part in factor.parts)
    periods = [column for column in columns if holds_periods(sample, column)]
    groups: list[tree.Node] = [
        factor for factor in factors if set(periods).isdisjoint(factor.parts)
    ]
    return PanelFactors(groups=groups, periods=periods, factors=list(factors))


def holds_periods(sample: Sample, node: tree.Node) -> bool:
    roles = sample.request.roles
    if node == roles.get("unit"):
        return False
    return node == roles.get("time") or sample.clock_of(node).is_plausible()
