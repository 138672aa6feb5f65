"""How a bracket's groups are resampled, and what is done for a group that rests on few clusters."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from didspec.backends.bracket.groups import SIDES, Groups
from didspec.backends.shared.resampled import resampled_units
from didspec.cautions import Caution
from didspec.errors import counted
from didspec.inference.bootstrap import Resampling
from didspec.inference.cluster_rules import (
    FEWEST_TO_RESAMPLE,
    are_very_unequal,
    can_stretch,
    effective_count,
)
from didspec.inference.stretching import Stretch
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """Where the intervals get their noise from."""

    resampling: Resampling
    within: str | None  # the strata, in words
    borrowing: list[str] = field(
        default_factory=list
    )  # the groups with too few clusters, if others can lend noise
    by_weight: bool = False  # it is only by their weights that the clusters are too few
    warnings: list[Caution] = field(default_factory=list)
    stretched: dict[int, Stretch] = field(default_factory=dict)  # by side


def noise_of(groups: Groups) -> Noise:
    node, sample = groups.resampled, groups.sample
    units = resampled_units(sample, node)
    if node is None:
        counts = groups.cells.sums().reshape(3, -1).min(axis=1)
        return Noise(
            resampling=Resampling.of(units, groups.cells.codes),
            within="group and period",
            warnings=_too_few(counts, "row", "in some period"),
        )
    spanning = units.varies(groups.side).any()
    resampling, within = (
        Resampling.of(units, None if spanning else groups.side),
        None if spanning else "group",
    )
    corrects = not spanning and sample.request.inference.vcov != "robust"
    stretches = corrects and sample.options.stretch
    counts = np.array([len(np.unique(units.codes[groups.side == side])) for side in range(3)])
    masses = _masses(groups, units)
    effective = np.array([effective_count(own) for own in masses])

    followed = combine([units, groups.periods]).size > units.size * (groups.periods.size + 1) / 2
    small = [
        name
        for name, count in zip(SIDES, effective if stretches else counts, strict=True)
        if count < FEWEST_TO_RESAMPLE
    ]
    if small and corrects and followed and units.size > 3:
        return Noise(
            resampling=resampling,
            within=within,
            borrowing=small,
            by_weight=bool(counts.min() >= FEWEST_TO_RESAMPLE),
        )

    stretched, warnings = {}, _too_few(counts, "value", f"of {node}")
    for side, (count, worth) in enumerate(zip(counts, effective, strict=True)):
        if stretches and can_stretch(worth):
            stretched[side] = Stretch.of(masses[side])
        elif are_very_unequal(count, worth):
            warnings.append(
                f"The {count:,} values of {node} in the group {SIDES[side]} are so unequal in weight that they count "
                f"as {worth:.1f}. The intervals are likely too short."
            )
    return Noise(resampling=resampling, within=within, warnings=warnings, stretched=stretched)


def _too_few(counts: Array, noun: str, where: str) -> list[str]:
    return [
        f"The group {name} has only {counted(count, noun)} {where}. "
        + (
            "Its noise is not counted in the intervals."
            if count == 1
            else "The intervals are likely too short."
        )
        for name, count in zip(SIDES, counts, strict=True)
        if count < FEWEST_TO_RESAMPLE
    ]


def _masses(groups: Groups, clusters: Factor) -> list[Array]:
    """For each of the three groups, the weight that each cluster has in it from the start on."""
    weights = (
        np.ones(len(groups.sample)) if groups.sample.weights is None else groups.sample.weights
    )
    later = weights * (groups.periods.codes >= groups.start)
    return [clusters.sums(later * (groups.side == side)) for side in range(3)]
