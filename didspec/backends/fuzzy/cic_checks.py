"""Whether the control group gives changes-in-changes a transform that can be trusted."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator

import numpy as np

from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.cautions import Caution, WarningCode
from didspec.stats.arrays import Array

# With fewer rows, each step of a cell's distribution function is over two percentiles.
_SMALL_CELL = 50
# A heap is one value with over a tenth of a cell. In a small cell, chance can tie a few rows.
_HEAP_SHARE = 0.1
_HEAP_ROWS = 5
# A few rows fall outside their controls' range by chance, and move a mean little.
_NOTABLE_SHARE = 0.05

_TROUBLES = {
    codes.CIC_SMALL_CELLS: f"are matched to control cells of under {_SMALL_CELL} rows. "
    "Changes-in-changes is biased in small samples, and its intervals can cover too rarely",
    codes.CIC_TIED_OUTCOMES: "are matched to control cells with heavily tied outcomes. "
    "Changes-in-changes needs a continuous outcome",
    codes.CIC_OUTSIDE_SUPPORT: "have outcomes beyond the range of their controls. "
    "Changes-in-changes needs common support, and is biased without it",
}


def transform_warnings(data: FuzzyData) -> list[Caution]:
    """How many rows of cell 10 go through a transform that is coarse, tied, or falls short."""
    total = 0
    affected: Counter[WarningCode] = Counter()
    for before, after, transformed in _matched_outcomes(data):
        total += len(transformed)
        if min(len(before), len(after)) < _SMALL_CELL:
            affected[codes.CIC_SMALL_CELLS] += len(transformed)
        if (_is_heaped(before) or data.is_tied) and not data.spreads_ties:
            affected[codes.CIC_TIED_OUTCOMES] += len(transformed)
        outside = (transformed < before[0]) | (transformed > before[-1])
        affected[codes.CIC_OUTSIDE_SUPPORT] += int(np.count_nonzero(outside))
    warnings = []
    for code, trouble in _TROUBLES.items():
        if affected[code] > _NOTABLE_SHARE * total:
            share = affected[code] / total
            text = f"{share:.0%} of the treated group's earlier rows {trouble}."
            warnings.append(code.warn(text))
    return warnings


def _matched_outcomes(data: FuzzyData) -> Iterator[list[Array]]:
    """For each transform, the sorted outcomes of cells 00, 01 and 10."""
    rows = data.rows
    for comparison in data.paired.comparisons:
        if len(comparison.unmatched(rows)):
            continue
        cells = comparison.cells
        categories: list[int | None]
        if comparison.has_single_control_category(rows):
            categories = [None]
        else:
            categories = list(rows.categories_in(cells.treated_before))
        for category in categories:
            yield [rows.outcome[rows.by_outcome(cell, category)] for cell in cells.fitted]


def _is_heaped(outcomes: Array) -> bool:
    _, counts = np.unique(outcomes, return_counts=True)
    return bool(counts.max() > max(_HEAP_SHARE * len(outcomes), _HEAP_ROWS))
