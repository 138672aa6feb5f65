"""Whether a regression lacks one of the two differences, and so compares levels."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

from didspec.backends.base.sample import Sample
from didspec.backends.did import codes
from didspec.backends.shared.panel.implied import PanelFactors
from didspec.cautions import Caution
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

# Taking one of these away moves the outcome's origin, and leaves it a level.
_CENTRES = ("mean", "least", "greatest", "quantile")
_KEEP_A_CHANGE = ("I", "asinh", "round", "sign")


def levels_warning(sample: Sample, treatment: tree.Node, factors: PanelFactors) -> Caution | None:
    request = sample.request
    if _is_difference(request.outcome, request.derived):
        return None
    if not request.fixed_effects and not request.covariates:
        return codes.COMPARES_LEVELS.warn(
            "With no fixed effects and no covariates this compares levels, not changes. For a "
            "difference-in-differences add the group and the period, as in | group + period."
        )
    units = sample.role("unit")
    periods = sample.role("time")
    if units is None or periods is None or units.size == 1 or periods.size == 1:
        return None
    terms = _terms(sample, treatment, factors)
    values = sample.numbers(treatment)
    unit = request.roles["unit"]
    time = request.roles["time"]
    lacking = []
    harms = []
    if not _has_effects(units, periods, terms, values):
        lacking.append(request.name(unit))
        harms.append("the gap between the treated and the other units")
    if not _has_effects(periods, units, terms, values):
        lacking.append(request.name(time))
        harms.append("the change over time that all units share")
    if not lacking:
        return None
    return codes.COMPARES_LEVELS.warn(
        f"The model has no effects for {' or '.join(lacking)}, so it compares levels: the "
        f"coefficient also holds {' and '.join(harms)}. The roles unit and time add no effects. "
        f"For a difference-in-differences write | {unit} + {time}."
    )


def _is_difference(node: tree.Node, derived: Mapping[str, tree.Node]) -> bool:
    """Whether it is one column less another, perhaps rescaled, or a rate of growth."""
    match node:
        case tree.Name(name=name) if name in derived:
            # A derived column can take the name of the column that it is made from.
            earlier = {other: value for other, value in derived.items() if other != name}
            return _is_difference(derived[name], earlier)
        case tree.Operation(operator="-", parts=(tree.Operation(operator="/"), tree.Number())):
            return True
        case tree.Operation(operator="-", parts=(after, before)):
            is_centre = isinstance(before, tree.Call) and before.name in _CENTRES
            return bool(tree.names_in(after) and tree.names_in(before)) and not is_centre
        case tree.Operation(operator="*", parts=parts):
            return any(_is_difference(part, derived) for part in parts)
        case tree.Operation(operator="/" | "-", parts=(first, *_)):
            return _is_difference(first, derived)
        case tree.Call(name=name, parts=(first, *_)) if name in _KEEP_A_CHANGE:
            return _is_difference(first, derived)
    return False


def _terms(sample: Sample, treatment: tree.Node, factors: PanelFactors) -> list[Factor]:
    """What can stand for groups or periods: factors, dummies, and the `dose` of `dose * post`."""
    request = sample.request
    in_treatment = set(tree.walk(request.definition(treatment)))
    covariates = [term[0].value for term in request.covariates if len(term) == 1]
    markers = [node for node in covariates if node in in_treatment or _is_dummy(sample, node)]
    return [sample.factor(node) for node in (*factors.factors, *markers)]


def _is_dummy(sample: Sample, node: tree.Node) -> bool:
    values = sample.columns[node].values
    return bool(((values == values.min()) | (values == values.max())).all())


def _has_effects(side: Factor, other_side: Factor, terms: Sequence[Factor], values: Array) -> bool:
    """Whether the terms hold this side's effects, or coarser ones that serve as well.

    A state's effect serves for its counties, and `post` for the years, if the treatment follows it.
    """
    if any(not term.varies(side.codes).any() for term in terms):
        return True
    coarser = [term for term in terms if not side.varies(term.codes).any()]
    stand_ins = [*terms, combine(coarser)] if coarser else terms
    if any(not combine([term, other_side]).varies(values).any() for term in stand_ins):
        return True
    # A treatment that varies within a unit and period cannot show which coarser terms serve.
    return bool(coarser) and bool(combine([side, other_side]).varies(values).any())
