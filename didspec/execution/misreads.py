"""Warnings of what is valid but probably not meant.

They are habits from other tools, doubtful ids, and groups that vanish.
"""

from __future__ import annotations

from collections.abc import Iterator, Mapping

import numpy as np

from didspec.backends.base.request import Request, ways_of
from didspec.backends.base.sample import Sample
from didspec.cautions import Caution
from didspec.columns import Column
from didspec.errors import listing
from didspec.execution import codes
from didspec.language import dates, tree
from didspec.language.coordinates import check_coordinates
from didspec.spec.schema import Spatial
from didspec.stats.arrays import Array
from didspec.stats.factors import factorize
from didspec.transforms.table import DISTANCE_SPAN

# The share of a reason's dropped rows that must lie in groups that vanish. Values that are missing
# at random empty a few small groups too.
_WHOLLY = 0.9
# From these sizes on, not every whole number can be stored.
_EXACT_WHOLE_NUMBERS = {"single": 2**24, "double": 2**53}
_MOST_WORDED = 1_000  # of the vanished groups, since wording each takes time
_MOST_NAMED = 4


def _summands(node: tree.Node) -> list[tree.Node]:
    if isinstance(node, tree.Operation) and node.operator == "+" and len(node.parts) == 2:
        left, right = node.parts
        return _summands(left) + _summands(right)
    return [node]


def _is_list(parts: list[tree.Node]) -> bool:
    return len(parts) > 1 and all(isinstance(part, tree.Name | tree.Call) for part in parts)


def identifiers(request: Request) -> list[tree.Node]:
    """The expressions whose values name things."""
    nodes: list[tree.Node] = []
    for role in ("unit", "group", "site", "cluster"):
        nodes += ways_of(request.roles.get(role))
    for combination in request.fixed_effects:
        nodes += combination.parts
    for term in request.covariates:
        nodes += [part.value for part in term if part.coding == "C"]
    return list(dict.fromkeys(nodes))


def doubts(sample: Sample, columns: Mapping[str, Column]) -> Iterator[Caution]:
    yield from _sums_meant_as_lists(sample.request)
    yield from _rounded_ids(sample)
    yield from _digits_as_categories(sample)
    yield from _packed_trends(sample)
    yield from _reversed_codes(sample.request, columns)
    yield from _doubtful_places(sample)


def _sums_meant_as_lists(request: Request) -> Iterator[Caution]:
    outcomes = _summands(request.outcome)
    if _is_list(outcomes):
        yield codes.SUMMED_OUTCOME.warn(
            f"The outcome is the sum {request.outcome}. For a model of each, write $y and add "
            f"grid: {{y: [{listing(outcomes)}]}}. I({request.outcome}) confirms the sum."
        )
    cluster = request.roles.get("cluster")
    ways = _summands(cluster) if cluster else []
    if _is_list(ways):
        yield codes.SUMMED_CLUSTERS.warn(
            f"cluster: {cluster} adds the ids. For two-way clusters write cluster: "
            f"[{listing(ways)}]."
        )


def _rounded_ids(sample: Sample) -> Iterator[Caution]:
    for node in identifiers(sample.request):
        column = sample.columns.get(node)
        if not column or column.kind != "number":
            continue
        precision = "single" if column.is_rounded else "double"
        if np.abs(column.values).max() >= _EXACT_WHOLE_NUMBERS[precision]:
            yield codes.ROUNDED_IDS.warn(
                f"The ids in {node} have more digits than their {precision} precision holds, so "
                "different ones may have been rounded to the same. Save them as text or as whole "
                "numbers."
            )


def _digits_as_categories(sample: Sample) -> Iterator[Caution]:
    covariates = [covariate for term in sample.request.covariates for covariate in term]
    for covariate in dict.fromkeys(covariates):
        column = sample.columns[covariate.value]
        if covariate.coding == "plain" and column.is_numerals and not column.numeric:
            yield codes.DIGITS_AS_CATEGORIES.warn(
                f"{covariate} holds digits as text, and enters as categories. Write "
                f"C({covariate}) to confirm that, or I({covariate}) for a number."
            )


def _packed_trends(sample: Sample) -> Iterator[Caution]:
    covariates = [covariate for term in sample.request.covariates for covariate in term]
    for covariate in dict.fromkeys(covariates):
        if covariate.coding != "plain" or not isinstance(covariate.value, tree.Name):
            continue
        column = sample.columns[covariate.value]
        unit = dates.packed_unit(column)
        if unit not in ("day", "month") or np.ptp(column.values // 100) == 0:
            continue
        count = f"I(12 * year({covariate}) + month({covariate}))"
        if unit == "day":
            count = f"days({covariate})"
        yield codes.PACKED_TREND.warn(
            f"{covariate} holds {unit}s written as {column.show(column.values[0])}, and enters as "
            f"a plain number, which does not rise evenly. For a trend write {count}."
        )


def _reversed_codes(request: Request, columns: Mapping[str, Column]) -> Iterator[Caution]:
    names: list[tree.Name] = []
    for node in (request.outcome, *request.written.values()):
        names += _as_numbers(node)
    for name in dict.fromkeys(names):
        column = columns.get(name.name)
        if not column or not column.labels or name in request.roles.values():
            continue
        later = column.later_value()
        if later is not None and later < np.nanmax(column.values):
            label = column.show(later)
            yield codes.REVERSED_CODES.warn(
                f'{name} is used as a number, and its code for "{label}" is the lower one, which '
                f'reverses the sign. Write {name} == "{label}".'
            )


def _as_numbers(node: tree.Node) -> Iterator[tree.Name]:
    """The columns of an expression that no comparison reads."""
    compares = getattr(node, "operator", "") in (*tree.COMPARISONS, "in")
    if isinstance(node, tree.Name):
        yield node
    elif isinstance(node, tree.Branch) and not compares:
        for part in node.parts:
            yield from _as_numbers(part)


def _doubtful_places(sample: Sample) -> Iterator[Caution]:
    vcov = sample.request.inference.vcov
    coordinates = sample.request.spatial_loc
    if isinstance(vcov, Spatial) and coordinates:
        places = np.column_stack([sample.numbers(node) for node in coordinates])
        unit = vcov.conley.distance_unit
        yield from check_coordinates(places, unit, coordinates, sample.name_rows)


def vanished_groups(
    request: Request, columns: Mapping[tree.Node, Column], lost: Array, left: Array, why: tree.Node
) -> list[Caution]:
    """Warns if the rows `lost` to missing values are whole groups, or a whole arm."""
    ids = identifiers(request)
    for node, column in columns.items():
        if node == why:
            continue
        # A column that is no id can only mark arms, which it does by the values −1, 0 and 1.
        is_id = node in ids
        if not is_id and np.abs(np.nan_to_num(column.values)).max() > 1:
            continue
        rows = (lost | left) & ~column.missing
        if not is_id and np.any(column.values[rows] % 1):
            continue
        levels = _vanished_levels(column.values[rows], left[rows], lost.sum())
        if len(levels):
            names = listing(map(column.show, levels[:_MOST_WORDED]), _MOST_NAMED)
            text = (
                f"{why} is missing on every row of {node} = {names}, so those leave the "
                f"comparison.{_never(why)}"
            )
            return [codes.VANISHED_GROUPS.warn(text)]
    return []


def _vanished_levels(values: Array, left: Array, rows_lost: int) -> Array:
    """The values with several rows and none left, if they are an arm or hold most lost rows."""
    groups = factorize(values)
    gone = (groups.sums(left) == 0) & (groups.sums() > 1)
    are_arms = groups.size <= 2
    if gone.any() and (are_arms or gone[groups.codes].sum() >= _WHOLLY * rows_lost):
        return np.asarray(groups.levels[gone])
    return groups.levels[:0]


def _never(node: tree.Node) -> str:
    """Advice for a comparison with a start that is empty."""
    if isinstance(node, tree.Operation) and node.operator in (">=", ">"):
        start = node.parts[1]
        if isinstance(start, tree.Name):
            return f" If empty means never, write not missing({start}) and {node}."
    return ""


def edges_within_cells(sample: Sample, columns: Mapping[str, Column]) -> list[Caution]:
    """A model's edges must be among those by which a collapse made its cells."""
    request = sample.request
    if request.distance != tree.Name("dist") or DISTANCE_SPAN[0] not in columns:
        return []
    least, greatest = (columns[name].values[sample.rows] for name in DISTANCE_SPAN)
    for edge in request.edges:
        if split := np.count_nonzero((least <= edge) & (edge < greatest)):
            text = (
                f"The edge {edge:g} runs through {split:,} cells of the collapse, each of which "
                "falls wholly on the side of its own dist."
            )
            return [codes.EDGE_WITHIN_CELLS.warn(text)]
    return []
