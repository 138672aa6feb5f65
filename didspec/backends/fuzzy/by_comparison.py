"""Each comparison's estimate and weight, where a model pools several."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.method import wald_label
from didspec.backends.fuzzy.numerics.wald_pool import Ratios
from didspec.backends.fuzzy.paired import Paired
from didspec.backends.shared.charts import ZERO
from didspec.cautions import Caution
from didspec.results import Chart, Layer, Panel, Table
from didspec.stats.arrays import Array, divide

# The table of comparisons shows the rest.
_NEGATIVE_NAMED = 5


def comparison_exhibits(
    paired: Paired, ratios: Sequence[Ratios], estimators: Sequence[str], outcome: str
) -> tuple[Table, Chart]:
    """The halves of the splits are pooled under their comparison's name."""
    by_name = paired.by_name
    weights = np.empty((len(by_name), ratios[0].values.shape[1]))
    estimates = np.empty_like(weights)
    first_stages = []
    for row, positions in enumerate(by_name.values()):
        halves = [ratios[position] for position in positions]
        weights[row] = _total_weight(halves)
        estimates[row] = _pooled(halves)
        first_stages.append(np.mean([half.changes.first_stage[0] for half in halves]))

    columns: dict[str, object] = {"comparison": list(by_name), "first_stage": first_stages}
    layers = [ZERO]
    for index, name in enumerate(estimators):
        values = estimates[:, index]
        total = weights[:, index].sum()
        shares = weights[:, index] / (total or 1)
        columns[f"wald_{name}"] = values
        columns[f"weight_{name}"] = shares
        layers.append(Layer("points", shares, values, label=wald_label(name), colour=index))
    title = "Estimate and weight of each comparison"
    note = "An empty estimate is undefined in that comparison, and has no weight."
    panel = Panel("Weight", f"Effect on {outcome}", layers)
    chart = Chart(title, [panel], "Each point is one pair of periods and one direction.")
    return Table.of(title, columns, note), chart


def _total_weight(halves: Sequence[Ratios]) -> Array:
    """For each estimator, Σ w over the halves in which it is defined."""
    weights = [np.where(np.isnan(half.values[0]), 0, half.weight[0]) for half in halves]
    return np.asarray(sum(weights))


def _pooled(halves: Sequence[Ratios]) -> Array:
    """For each estimator, Σ w W / Σ w over those halves."""
    if len(halves) == 1:
        return np.asarray(halves[0].values[0])
    weighted = [np.nan_to_num(half.values[0] * half.weight[0]) for half in halves]
    return divide(sum(weighted), _total_weight(halves))


def negative_weight_warnings(paired: Paired, ratios: Sequence[Ratios]) -> list[Caution]:
    if paired.split:  # by chance, a half may move against the class that the other half gave it
        return []
    named = zip(paired.names, ratios, strict=True)
    negative = [name for name, comparison in named if comparison.weight[0] < 0]
    if not negative:
        return []
    examples = "; ".join(negative[:_NEGATIVE_NAMED])
    text = (
        "Some comparisons get a negative weight, because treatment moved against their class: "
        f"{examples}."
    )
    return [codes.MOVED_AGAINST_CLASS.warn(text)]
