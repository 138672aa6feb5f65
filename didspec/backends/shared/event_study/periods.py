"""Event periods that the user computes, as in `event=year - opened`."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.errors import EstimationError
from didspec.language import tree
from didspec.language.values import examples
from didspec.stats.factors import Factor, factorize

# An end period that spans this many times the longest inner one holds several.
_POOLED_RATIO = 1.5


@dataclass(frozen=True)
class PooledEnds:
    earlier: bool  # the first event period holds the earlier ones too
    later: bool


def event_periods(sample: Sample, event: tree.Node, reference: float) -> tuple[Factor, int]:
    """The periods, and the reference's position. Rows with no event are counted in that one."""
    values = sample.numbers(event)
    periods = factorize(np.where(np.isnan(values), reference, values))
    if not (values == reference).any() or periods.size < 2:
        cause = (
            f"the event study needs the reference period {reference:g} and another, but {event} "
            f"holds {examples(sample.columns[event])}"
        )
        raise EstimationError(cause, event.span, "set ref= to one of several periods")
    return periods, int(np.argmax(periods.levels == reference))


def pooled_ends(
    sample: Sample, event: tree.Node, periods: Factor, owners: Factor | None
) -> PooledEnds:
    """Judged by how long the periods span for one owner of an event, or else by the formula."""
    if "time" not in sample.request.roles or periods.size < 3:
        parts = tree.walk(sample.request.definition(event))
        calls = {node.name for node in parts if isinstance(node, tree.Call)}
        return PooledEnds(earlier="max" in calls, later="min" in calls)
    dated = ~sample.columns[event].missing
    owners = owners or Factor.constant(len(sample))
    cells = factorize((owners.codes * periods.size + periods.codes)[dated])
    times = sample.clock.column.values[dated]
    first_times = np.full(cells.size, np.inf)
    last_times = np.full(cells.size, -np.inf)
    np.minimum.at(first_times, cells.codes, times)
    np.maximum.at(last_times, cells.codes, times)
    lengths = np.zeros(periods.size)
    np.maximum.at(lengths, cells.levels % periods.size, last_times - first_times)
    longest_single = _POOLED_RATIO * lengths[1:-1].max()
    return PooledEnds(
        earlier=bool(lengths[0] > longest_single), later=bool(lengths[-1] > longest_single)
    )
