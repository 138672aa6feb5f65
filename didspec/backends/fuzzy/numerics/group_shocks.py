"""Whether groups of one class change by different amounts, beyond the noise of the units that are resampled."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
from scipy import special

from didspec.backends.fuzzy.numerics.cell_tests import contrast
from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.stats.arrays import Array, divide

_LEAST_UNITS = 30  # of a group in a period; with fewer its variance is too uncertain
_NOTABLE = 1.5  # times the variance that noise alone would give


def _changes(
    rows: Rows, values: Array, groups: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """Each large group's change in its mean of `values`, and the variance of that change."""
    count, units = int(groups.max()) + 1, rows.resampling.size
    changes, large, keys, influences = np.zeros(count), np.ones(count, dtype=bool), [], []
    for sign, members in ((-1, before), (1, after)):
        own, weights = (
            groups[members],
            np.ones(len(members)) if rows.weights is None else rows.weights[members],
        )
        shares = divide(weights, np.bincount(own, weights, count)[own], 0.0)
        means = np.bincount(own, shares * values[members], count)
        changes += sign * means
        keys.append(own.astype(np.int64) * units + rows.resampling.unit_of_row[members])
        influences.append(sign * shares * (values[members] - means[own]))
        seen, position = np.unique(keys[-1], return_inverse=True)
        concentration = np.bincount(seen // units, np.bincount(position, shares) ** 2, count)
        large &= (concentration > 0) & (concentration <= 1 / (_LEAST_UNITS - 0.5))
    seen, position = np.unique(np.concatenate(keys), return_inverse=True)
    variances = np.bincount(
        seen // units, np.bincount(position, np.concatenate(influences)) ** 2, count
    )
    usable = large & (variances > 1e-20 * values.var())
    return changes[usable], variances[usable]


def shock_p_value(rows: Rows, groups: Array, comparisons: Sequence[Comparison]) -> float:
    """By Cochran's Q within each class of each comparison, with Bonferroni's bound. One where it is not notable.

    Outcomes are net of the comparison's Wald-DID times the treatment, since groups' first stages may differ.
    """
    p_values = []
    for comparison in comparisons:
        terms = list(zip((1, -1, -1, 1), comparison.cells, strict=True))
        (numerator, stage), _ = contrast(
            rows, np.column_stack([rows.outcome, rows.treatment]), terms
        )
        values = rows.outcome - (numerator / stage if abs(stage) > 1e-12 else 0) * rows.treatment
        for before, after in (comparison.cells[:2], comparison.cells[2:]):
            changes, variances = _changes(rows, values, groups, before, after)
            if len(changes) > 1:
                q = np.sum((changes - np.average(changes, weights=1 / variances)) ** 2 / variances)
                freedom = len(changes) - 1
                p_values.append(
                    float(special.chdtrc(freedom, q)) if q > _NOTABLE * freedom else 1.0
                )
    return min(1.0, len(p_values) * min(p_values)) if p_values else 1.0
