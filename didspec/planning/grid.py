"""A grid's values, substituted for $name in syntax trees."""

from __future__ import annotations

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

from didspec import limits
from didspec.errors import Source, Span, SpecError
from didspec.language import tree
from didspec.language.parser import parse_expression, parse_fixed_effects, parse_terms

Cell = Mapping[str, Source | None]


def cells(
    grid: Mapping[str, Sequence[Source | None]], trees: Sequence[tree.Node], span: Span | None
) -> list[Cell]:
    """Every combination of the grid's values, the last key changing fastest."""
    used = {
        node.name for root in trees for node in tree.walk(root) if isinstance(node, tree.Variable)
    }
    for name, values in grid.items():
        if name not in used:
            raise SpecError(
                f"the grid's ${name} is not used", span, f"write ${name} in the formula or in where"
            )
        if len(set(map(shown, values))) < len(values):
            raise SpecError(f"the grid lists a value of {name} twice", span, "remove the repeat")
    size = math.prod(map(len, grid.values()))
    if size > limits.GRID_MODELS:
        raise SpecError(
            f"this grid has {size:,} models; the limit is {limits.GRID_MODELS:,}",
            span,
            "list fewer values",
        )
    return [dict(zip(grid, values, strict=True)) for values in itertools.product(*grid.values())]


def shown(value: Source | None) -> str:
    return "none" if value is None or not value.text.strip() else " ".join(value.text.split())


def fill_expression(node: tree.Node, cell: Cell) -> tree.Node:
    """The value goes in as a whole subtree, so $a * 2 with a = x + 1 is (x + 1) * 2."""
    if not isinstance(node, tree.Variable) or node.name not in cell:
        return tree.rebuild(node, lambda part: fill_expression(part, cell))
    value = cell[node.name]
    if value is None:
        hint = "null can stand only for covariates or fixed effects; in where write true"
        raise SpecError(
            f"${node.name} needs a value here, and the grid gives null", node.span, hint
        )
    return parse_expression(value)


def fill_formula(formula: tree.Formula, cell: Cell) -> tree.Formula:
    """Among the covariates and fixed effects a value is read in their notation, and null leaves the term out."""
    fixed: list[tree.Combination] = []
    for combination in formula.fixed_effects:
        parts = [_fixed_options(part, cell) for part in combination.parts]
        fixed += [
            replace(combination, parts=sum(choice, ())) for choice in itertools.product(*parts)
        ]
    terms = _fill_terms(formula.terms, cell)
    assert isinstance(terms, tree.Terms)
    return replace(
        formula,
        outcome=fill_expression(formula.outcome, cell),
        terms=terms,
        fixed_effects=tuple(fixed),
    )


def _fixed_options(node: tree.Node, cell: Cell) -> list[tuple[tree.Node, ...]]:
    if not isinstance(node, tree.Variable) or node.name not in cell:
        return [(fill_expression(node, cell),)]
    value = cell[node.name]
    return (
        []
        if value is None or not value.text.strip()
        else [found.parts for found in parse_fixed_effects(value)]
    )


def _fill_terms(node: tree.Node, cell: Cell) -> tree.Node:
    if isinstance(node, tree.Variable) and node.name in cell:
        value = cell[node.name]
        return (
            tree.Terms((), span=node.span)
            if value is None or not value.text.strip()
            else parse_terms(value)
        )
    if not isinstance(node, tree.Terms | tree.Interaction):
        return fill_expression(node, cell)
    parts = [_fill_terms(part, cell) for part in node.parts]
    if isinstance(node, tree.Terms):
        return replace(
            node,
            parts=tuple(
                p
                for part in parts
                for p in (part.parts if isinstance(part, tree.Terms) else [part])
            ),
        )
    present = [part for part in parts if part != tree.Terms(())]
    if len(present) == len(parts):
        return replace(node, parts=tuple(parts))
    return tree.Terms(tuple(present) if node.crossed else (), span=node.span)
