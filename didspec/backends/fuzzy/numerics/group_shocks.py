"""Whether groups of one class change by different amounts, beyond the resampled units' noise."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import special

from didspec.backends.fuzzy.numerics.cell_tests import bonferroni, contrast
from didspec.backends.fuzzy.numerics.comparison import DID_SIGNS, Comparison, Rows
from didspec.stats.arrays import Array, divide

# Of a group in a period. With fewer, its variance is too uncertain.
_LEAST_UNITS = 30
# Times the variance that noise alone would give. Many groups make even a harmless excess
# significant.
_NOTABLE = 1.5
# A first stage, and a share of the outcome's variance, that are rounding error.
_NO_FIRST_STAGE = 1e-12
_NO_VARIANCE = 1e-20


def shock_p_value(data: Rows, groups: Array, comparisons: Sequence[Comparison]) -> float:
    """By Cochran's Q within each class of each comparison, with Bonferroni's bound."""
    p_values = []
    for comparison in comparisons:
        values = _net_of_treatment(data, comparison)
        for before, after in (comparison.cells.control, comparison.cells.treated):
            changes, variances = _group_changes(data, values, groups, before, after)
            if len(changes) > 1:
                p_values.append(_cochran_p_value(changes, variances))
    return bonferroni(p_values)


def _net_of_treatment(data: Rows, comparison: Comparison) -> Array:
    """Y − Wald-DID × D, since the groups' first stages may differ."""
    terms = list(zip(DID_SIGNS, comparison.cells, strict=True))
    differences, _ = contrast(data, np.column_stack([data.outcome, data.treatment]), terms)
    numerator, first_stage = differences
    effect = numerator / first_stage if abs(first_stage) > _NO_FIRST_STAGE else 0
    return np.asarray(data.outcome - effect * data.treatment)


def _cochran_p_value(changes: Array, variances: Array) -> float:
    """Refers Q = Σ (Δ_g − Δ̄)² / v_g to χ²(groups − 1). It is 1 where Q is not notable."""
    pooled = np.average(changes, weights=1 / variances)
    q = np.sum((changes - pooled) ** 2 / variances)
    freedom = len(changes) - 1
    if q > _NOTABLE * freedom:
        return float(special.chdtrc(freedom, q))
    return 1.0


def _group_changes(
    data: Rows, values: Array, groups: Array, before: Array, after: Array
) -> tuple[Array, Array]:
    """Each large group's change in its mean of `values`, and the variance of that change."""
    earlier = _GroupMeans.of(data, values, groups, before)
    later = _GroupMeans.of(data, values, groups, after)
    changes = later.means - earlier.means
    keys = np.concatenate([earlier.keys, later.keys])
    influences = np.concatenate([-earlier.influences, later.influences])
    variances = _squared_unit_sums(keys, influences, data.resampling.size, len(changes))
    usable = earlier.large & later.large & (variances > _NO_VARIANCE * values.var())
    return changes[usable], variances[usable]


@dataclass(frozen=True, eq=False, kw_only=True)
class _GroupMeans:
    """The groups' means in one cell."""

    means: Array
    large: Array  # the groups with enough units, counted by their weights
    keys: Array  # of each row: its group × the number of units + its unit
    influences: Array  # of each row on its group's mean

    @staticmethod
    def of(data: Rows, values: Array, groups: Array, rows: Array) -> _GroupMeans:
        group_count = int(groups.max()) + 1
        unit_count = data.resampling.size
        group = groups[rows]
        weights = data.sample_weight(rows)
        group_weights = np.bincount(group, weights, group_count)
        shares = divide(weights, group_weights[group], 0.0)
        means = np.bincount(group, shares * values[rows], group_count)
        influences = shares * (values[rows] - means[group])
        keys = group.astype(np.int64) * unit_count + data.resampling.unit_of_row[rows]
        # 1 / Σ s² is the effective number of units, which is rounded to a whole one.
        concentration = _squared_unit_sums(keys, shares, unit_count, group_count)
        large = (concentration > 0) & (concentration <= 1 / (_LEAST_UNITS - 0.5))
        return _GroupMeans(means=means, large=large, keys=keys, influences=influences)


def _squared_unit_sums(keys: Array, values: Array, unit_count: int, group_count: int) -> Array:
    """For each group, Σ over its units of (the sum of the unit's values)²."""
    distinct_keys, key_codes = np.unique(keys, return_inverse=True)
    unit_sums = np.bincount(key_codes, values)
    return np.bincount(distinct_keys // unit_count, unit_sums**2, group_count)
