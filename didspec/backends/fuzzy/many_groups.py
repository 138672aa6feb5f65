"""The design with many groups: one comparison for each pair of periods and each direction."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.classes import DOWN, STABLE, UP, Classing
from didspec.backends.fuzzy.numerics.comparison import Cells, Comparison
from didspec.backends.fuzzy.options import SwitcherOptions, holds_group_sizes
from didspec.backends.fuzzy.paired import Paired
from didspec.backends.fuzzy.remarks import Remarks
from didspec.errors import EstimationError
from didspec.results import Table
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor

_CLASS_NAMES = {UP: "up", STABLE: "stable", DOWN: "down"}
_SIGNS = {"both": (UP, DOWN), "up": (UP,), "down": (DOWN,)}
# Groups whose growth differs by less than this share, which is rounding error, keep their mix.
_SAME_GROWTH = 1e-9


@dataclass(kw_only=True)
class _Matches:
    """The switchers of each pair of periods, matched with its stable groups."""

    comparisons: list[Comparison] = field(default_factory=list)
    names: list[str] = field(default_factory=list)
    class_sizes: list[dict[str, Any]] = field(default_factory=list)  # a record for each pair
    unmatched: int = 0  # sets of switchers whose comparison has an empty cell


def pair_many_groups(
    sample: Sample[SwitcherOptions], classings: Sequence[Classing], outcome: Array, remarks: Remarks
) -> Paired:
    """There is one classing, or one for each half of each split."""
    has_groups = sample.role("group") is not None
    matches = _match(sample, classings)
    if not matches.comparisons:
        raise _no_comparison(sample, classings[0].now)
    if matches.unmatched:
        remarks.notes.append(
            f"{matches.unmatched} sets of switchers are left out: a cell of their pair, such as "
            "the stable groups', is empty."
        )
    used = np.zeros(len(sample), dtype=bool)
    for comparison in matches.comparisons:
        used[np.concatenate(comparison.cells)] = True
    sample = sample.drop(~used, "in no comparison")
    noun = "Groups" if has_groups else "Rows"
    title = f"{noun} in each class, for each pair of periods"
    paired = Paired(
        sample=sample,
        source=np.arange(len(sample)),
        outcome=outcome[used],
        weights=sample.weights,
        comparisons=_renumbered(matches.comparisons, used),
        names=matches.names,
        split=len(classings) > 1,
        classes=Table.from_rows(title, matches.class_sizes),
        remarks=remarks,
    )
    if has_groups and holds_group_sizes(sample.options):
        return _reweighted(paired)
    return paired


def _match(sample: Sample[SwitcherOptions], classings: Sequence[Classing]) -> _Matches:
    periods = sample.clock.periods
    groups = sample.role("group")
    in_order = np.argsort(periods.codes, kind="stable")
    by_period = np.split(in_order, np.cumsum(periods.sums())[:-1])
    matches = _Matches()
    for later in range(1, periods.size):
        before = by_period[later - 1]
        after = by_period[later]
        pair = f"{sample.clock.show(later - 1)} to {sample.clock.show(later)}"
        sizes = []
        for classing in classings:
            members = {sign: classing.members(sign, before, after) for sign in _CLASS_NAMES}
            sizes.append([_class_size(rows, groups) for _, rows in members.values()])
            for sign in _SIGNS[sample.options.direction]:
                cells = Cells(*members[STABLE], *members[sign])
                if all(map(len, cells)):
                    matches.comparisons.append(Comparison(cells=cells, sign=sign, later=later))
                    matches.names.append(f"{pair}, {_CLASS_NAMES[sign]}")
                elif len(cells.treated_after):
                    matches.unmatched += 1
        mean_sizes = np.mean(sizes, axis=0) if len(classings) > 1 else sizes[0]
        by_class = dict(zip(_CLASS_NAMES.values(), mean_sizes, strict=True))
        matches.class_sizes.append({"periods": pair, **by_class})
    return matches


def _class_size(rows: Array, groups: Factor | None) -> int:
    """In groups, or in rows where the design has none."""
    if groups is None:
        return len(rows)
    return len(np.unique(groups.codes[rows]))


def _renumbered(comparisons: Sequence[Comparison], used: Array) -> list[Comparison]:
    """The same comparisons, in a sample of the `used` rows alone."""
    new_number = np.cumsum(used) - 1
    renumbered = []
    for comparison in comparisons:
        cells = Cells._make(new_number[rows] for rows in comparison.cells)
        renumbered.append(replace(comparison, cells=cells))
    return renumbered


def _reweighted(paired: Paired) -> Paired:
    """Scales each group's earlier weights to its later total, so a new mix is not read as a trend.

    A row may serve several comparisons, so each scaled cell gets entries of its own.
    """
    groups = paired.sample.factor(paired.sample.request.roles["group"])
    weights = np.ones(len(paired.source)) if paired.weights is None else paired.weights
    sources = [paired.source]
    entry_weights = [weights]
    entry_count = len(weights)
    comparisons = []
    for comparison in paired.comparisons:
        cells = []
        for before, after in (comparison.cells.control, comparison.cells.treated):
            growth = _growth(groups, weights, before, after)
            entries = before
            if np.ptp(growth) > _SAME_GROWTH * growth.max():
                sources.append(before)
                entry_weights.append(weights[before] * growth)
                entries = entry_count + np.arange(len(before))
                entry_count += len(before)
            cells += [entries, after]
        comparisons.append(replace(comparison, cells=Cells(*cells)))
    if len(sources) == 1:
        return paired
    _remark_on_reweighting(paired.remarks)
    source = np.concatenate(sources)
    return replace(
        paired,
        source=source,
        outcome=paired.outcome[source],
        weights=np.concatenate(entry_weights),
        comparisons=comparisons,
    )


def _growth(groups: Factor, weights: Array, before: Array, after: Array) -> Array:
    """For each earlier row, its group's later weight over its earlier one; 1 if the group left."""
    earlier = np.bincount(groups.codes[before], weights[before], groups.size)
    later = np.bincount(groups.codes[after], weights[after], groups.size)
    by_group = np.where(later > 0, divide(later, earlier), 1)
    return np.asarray(by_group[groups.codes[before]])


def _remark_on_reweighting(remarks: Remarks) -> None:
    remarks.notes.append(
        "The groups change size, so in each pair their earlier rows are scaled to their later "
        "totals."
    )
    remarks.changed_defaults.append(
        "Groups keep their later sizes. reweight=false gives the earlier estimate."
    )


def _no_comparison(sample: Sample[SwitcherOptions], classes: Array) -> EstimationError:
    options = sample.options
    if np.isnan(classes).all():
        needed = "three" if options.placebo else "two"
        cause = (
            f"no group can be classed: none is seen, and qualifies, in {needed} consecutive periods"
        )
        hint = "check group, time and where"
    elif not np.isin(classes, _SIGNS[options.direction]).any():
        moves = "changes" if options.direction == "both" else f"goes {options.direction}"
        cause = f"there is no first stage: in no group {options.d} {moves}"
        hint = "check the treatment, direction and tolerance"
    else:
        cause = (
            "no pair of periods has a stable group beside its switchers: the mean of "
            f"{options.d} changes in every group"
        )
        hint = "count small changes as stable with tolerance=, or give the classes with switch="
    place = sample.request.at("switch") if options.switch else options.d.span
    return EstimationError(cause, place, hint)
