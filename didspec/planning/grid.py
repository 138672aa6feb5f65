"""A grid's values, substituted for $name in syntax trees."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TypeGuard

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.language import tree
from didspec.language.parser import parse_expression, parse_fixed_effects, parse_terms

Cell = Mapping[str, Source | None]


def cells(
    grid: Mapping[str, Sequence[Source | None]], trees: Sequence[tree.Node], span: Span | None
) -> list[Cell]:
    """Every combination of the grid's values, the last key changing fastest."""
    used = _variables_in(trees)
    for name, values in grid.items():
        if name not in used:
            hint = f"write ${name} in the formula or in where"
            raise SpecError(f"the grid's ${name} is not used", span, hint)
        distinct = {shown(value) for value in values}
        if len(distinct) < len(values):
            raise SpecError(f"the grid lists a value of {name} twice", span, "remove the repeat")
    size = math.prod(len(values) for values in grid.values())
    if size > limits.GRID_MODELS:
        cause = f"this grid has {size:,} models; the limit is {limits.GRID_MODELS:,}"
        raise SpecError(cause, span, "list fewer values")
    combinations = itertools.product(*grid.values())
    return [dict(zip(grid, combination, strict=True)) for combination in combinations]


def _variables_in(trees: Sequence[tree.Node]) -> set[str]:
    names: set[str] = set()
    for root in trees:
        names.update(node.name for node in tree.walk(root) if isinstance(node, tree.Variable))
    return names


def _has_text(value: Source | None) -> TypeGuard[Source]:
    return value is not None and value.text.strip() != ""


def shown(value: Source | None) -> str:
    return " ".join(value.text.split()) if _has_text(value) else "none"


def fill_expression(node: tree.Node, cell: Cell) -> tree.Node:
    """The value goes in as a whole subtree, so $a * 2 with a = x + 1 is (x + 1) * 2."""
    if not isinstance(node, tree.Variable) or node.name not in cell:
        return tree.rebuild(node, lambda part: fill_expression(part, cell))
    value = cell[node.name]
    if value is None:
        cause = f"${node.name} needs a value here, and the grid gives null"
        hint = "null can stand only for covariates or fixed effects; in where write true"
        raise SpecError(cause, node.span, hint)
    return parse_expression(value)


def fill_formula(formula: tree.Formula, cell: Cell) -> tree.Formula:
    """Among covariates and fixed effects a value is in their notation, and null leaves it out."""
    fixed_effects: list[tree.Combination] = []
    for combination in formula.fixed_effects:
        fixed_effects += _fill_combination(combination, cell)
    terms = _fill_terms(formula.terms, cell)
    assert isinstance(terms, tree.Terms)
    outcome = fill_expression(formula.outcome, cell)
    return replace(formula, outcome=outcome, terms=terms, fixed_effects=tuple(fixed_effects))


def _fill_combination(combination: tree.Combination, cell: Cell) -> list[tree.Combination]:
    """A value may hold several fixed effects: year^$f with f = a + b is year^a + year^b."""
    options = [_fixed_options(part, cell) for part in combination.parts]
    filled = []
    for choice in itertools.product(*options):
        parts = tuple(itertools.chain.from_iterable(choice))
        filled.append(replace(combination, parts=parts))
    return filled


def _fixed_options(node: tree.Node, cell: Cell) -> list[tuple[tree.Node, ...]]:
    """The columns of each fixed effect that one part of a combination stands for."""
    if not isinstance(node, tree.Variable) or node.name not in cell:
        return [(fill_expression(node, cell),)]
    value = cell[node.name]
    if not _has_text(value):
        return []
    return [combination.parts for combination in parse_fixed_effects(value)]


def _fill_terms(node: tree.Node, cell: Cell) -> tree.Node:
    if isinstance(node, tree.Variable) and node.name in cell:
        value = cell[node.name]
        return parse_terms(value) if _has_text(value) else tree.Terms((), span=node.span)
    if not isinstance(node, tree.Terms | tree.Interaction):
        return fill_expression(node, cell)
    parts = [_fill_terms(part, cell) for part in node.parts]
    if isinstance(node, tree.Terms):
        return replace(node, parts=_flattened(parts))
    present = tuple(part for part in parts if part != tree.Terms(()))
    if len(present) == len(parts):
        return replace(node, parts=present)
    # Without b, a * b leaves a, and a:b leaves nothing.
    remaining = present if node.crossed else ()
    return tree.Terms(remaining, span=node.span)


def _flattened(parts: Sequence[tree.Node]) -> tuple[tree.Node, ...]:
    terms: list[tree.Node] = []
    for part in parts:
        if isinstance(part, tree.Terms):
            terms.extend(part.parts)
        else:
            terms.append(part)
    return tuple(terms)
