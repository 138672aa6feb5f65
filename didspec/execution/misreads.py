"""Warnings of what is valid but probably not meant: habits from other tools, doubtful ids, and vanished groups."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.columns import Column
from didspec.errors import listing
from didspec.language import tree
from didspec.language.coordinates import check_coordinates
from didspec.spec.schema import Spatial
from didspec.stats.arrays import Array
from didspec.stats.factors import factorize

_WHOLLY = 0.9  # the share of a reason's dropped rows that must lie in groups that vanish


def _summands(node: tree.Node) -> list[tree.Node]:
    if isinstance(node, tree.Operation) and node.operator == "+" and len(node.parts) == 2:
        return [part for side in node.parts for part in _summands(side)]
    return [node]


def _is_list(parts: list[tree.Node]) -> bool:
    return len(parts) > 1 and all(isinstance(part, tree.Name | tree.Call) for part in parts)


def identifiers(request: Request) -> list[tree.Node]:
    """The expressions whose values name things."""
    roles = [
        way
        for role in ("unit", "group", "site", "cluster")
        for way in ways_of(request.roles.get(role))
    ]
    fixed = [part for combination in request.fixed_effects for part in combination.parts]
    coded = [part.value for term in request.covariates for part in term if part.coding == "C"]
    return list(dict.fromkeys([*roles, *fixed, *coded]))


def doubts(sample: Sample, columns: Mapping[str, Column]) -> Iterator[str]:
    request = sample.request
    if _is_list(parts := _summands(request.outcome)):
        yield (
            f"The outcome is the sum {request.outcome}. For a model of each, write $y and add grid: "
            f"{{y: [{listing(parts)}]}}. I({request.outcome}) confirms the sum."
        )
    if (cluster := request.roles.get("cluster")) and _is_list(parts := _summands(cluster)):
        yield f"cluster: {cluster} adds the ids. For two-way clusters write cluster: [{listing(parts)}]."
    for node in identifiers(request):
        column = sample.columns.get(node)
        if (
            column
            and column.kind == "number"
            and np.abs(column.values).max() >= 2 ** (24 if column.is_rounded else 53)
        ):
            yield (
                f"The ids in {node} have more digits than their "
                f"{'single' if column.is_rounded else 'double'} precision "
                "holds, so different ones may have been rounded to the same. Save them as text or as whole numbers."
            )
    for covariate in {covariate: None for term in request.covariates for covariate in term}:
        column = sample.columns[covariate.value]
        if covariate.coding == "plain" and column.is_numerals and not column.numeric:
            yield (
                f"{covariate} holds digits as text, and enters as categories. Write C({covariate}) to confirm "
                f"that, or I({covariate}) for a number."
            )
    for name in dict.fromkeys(
        n for node in (request.outcome, *request.written.values()) for n in _as_numbers(node)
    ):
        column = columns.get(name.name)
        later = (
            column.later_value()
            if column and column.labels and name not in request.roles.values()
            else None
        )
        if column and later is not None and later < np.nanmax(column.values):
            label = column.show(later)
            yield (
                f'{name} is used as a number, and its code for "{label}" is the lower one, which reverses the '
                f'sign. Write {name} == "{label}".'
            )
    if isinstance(vcov := request.inference.vcov, Spatial) and request.spatial_loc:
        places = np.column_stack([sample.numbers(node) for node in request.spatial_loc])
        yield from check_coordinates(
            places, vcov.conley.distance_unit, request.spatial_loc, sample.name_rows
        )


def _as_numbers(node: tree.Node) -> Iterator[tree.Name]:
    """The columns of an expression that no comparison reads."""
    if isinstance(node, tree.Name):
        yield node
    elif isinstance(node, tree.Branch) and getattr(node, "operator", "") not in (
        *tree.COMPARISONS,
        "in",
    ):
        for part in node.parts:
            yield from _as_numbers(part)


def vanished_groups(
    request: Request, columns: Mapping[tree.Node, Column], lost: Array, left: Array, why: tree.Node
) -> list[str]:
    """Whether the rows `lost` to missing values are whole groups, or a whole arm, of which none is `left`."""
    named = identifiers(request)
    for node, column in columns.items():
        if node == why or (
            node not in named and np.nanmax(np.abs(np.nan_to_num(column.values))) > 1
        ):
            continue
        rows = (lost | left) & ~column.missing
        if node not in named and np.any(column.values[rows] % 1):
            continue
        groups = factorize(column.values[rows])
        gone = (groups.sums(left[rows]) == 0) & (groups.sums() > 1)
        if gone.any() and (groups.size <= 2 or gone[groups.codes].sum() >= _WHOLLY * lost.sum()):
            names = listing((column.show(level) for level in groups.levels[gone][:1_000]), 4)
            return [
                f"{why} is missing on every row of {node} = {names}, so those leave the comparison.{_never(why)}"
            ]
    return []


def _never(node: tree.Node) -> str:
    """Advice for a comparison with a start that is empty."""
    if (
        isinstance(node, tree.Operation)
        and node.operator in (">=", ">")
        and isinstance(node.parts[1], tree.Name)
    ):
        return f" If empty means never, write not missing({node.parts[1]}) and {node}."
    return ""
