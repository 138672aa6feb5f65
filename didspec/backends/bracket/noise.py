"""How a bracket's groups are resampled, and what is done for one that rests on few clusters."""

from __future__ import annotations

from dataclasses import dataclass, field, replace

import numpy as np

from didspec.backends.bracket import codes
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.numerics.sides import SIDES
from didspec.backends.shared.resampled import resampled_units
from didspec.cautions import Caution, WarningCode
from didspec.errors import counted
from didspec.inference.bootstrap import Resampling
from didspec.inference.borrowing import GroupNoise
from didspec.inference.cluster_rules import (
    FEWEST_TO_RESAMPLE,
    are_very_unequal,
    can_stretch,
    effective_count,
)
from didspec.inference.codes import FEW_TREATED_CLUSTERS
from didspec.inference.stretching import Stretch
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor


@dataclass(frozen=True, eq=False, kw_only=True)
class Noise:
    """Where the intervals get their noise from."""

    resampling: Resampling
    within: str | None  # the strata, in words
    # The sides with too few clusters, if the others can lend them noise.
    borrowing: list[int] = field(default_factory=list)
    by_weight: bool = False  # it is only by their weights that the clusters are too few
    warnings: list[Caution] = field(default_factory=list)
    stretched: dict[int, Stretch] = field(default_factory=dict)  # by side


def noise_of(groups: Groups) -> Noise:
    node = groups.resampled
    units = resampled_units(groups.sample, node)
    if node is not None:
        return _from_clusters(groups, node, units)
    fewest_rows = groups.cell_sums().min(axis=1)
    return Noise(
        resampling=Resampling.of(units, groups.cells.codes),
        within="group and period",
        warnings=_too_few(codes.FEW_ROWS_IN_GROUP, fewest_rows, "row", "in some period"),
    )


def _from_clusters(groups: Groups, node: tree.Node, clusters: Factor) -> Noise:
    span_groups = clusters.varies(groups.side).any()
    if span_groups:
        plain = Noise(resampling=Resampling.of(clusters, None), within=None)
    else:
        plain = Noise(resampling=Resampling.of(clusters, groups.side), within="group")
    corrects = not span_groups and groups.sample.request.inference.vcov != "robust"
    stretches = corrects and groups.sample.options.stretch

    counts = _cluster_counts(groups, clusters)
    masses = _masses(groups, clusters)
    effective = np.array([effective_count(group_masses) for group_masses in masses])
    judged_counts = effective if stretches else counts
    small_sides = np.flatnonzero(judged_counts < FEWEST_TO_RESAMPLE).tolist()
    if small_sides and corrects and GroupNoise.can_lend(clusters, groups.periods):
        by_weight = bool(counts.min() >= FEWEST_TO_RESAMPLE)
        return replace(plain, borrowing=small_sides, by_weight=by_weight)

    stretched = {}
    warnings = _too_few(FEW_TREATED_CLUSTERS, counts, "value", f"of {node}")
    for side, name in enumerate(SIDES):
        if stretches and can_stretch(effective[side]):
            stretched[side] = Stretch.of(masses[side])
        elif are_very_unequal(counts[side], effective[side]):
            text = (
                f"The {counts[side]:,} values of {node} in the group {name} are so unequal in "
                f"weight that they count as {effective[side]:.1f}. The intervals are likely too "
                "short."
            )
            warnings.append(codes.UNEQUAL_GROUP_WEIGHTS.warn(text))
    return replace(plain, warnings=warnings, stretched=stretched)


def _too_few(code: WarningCode, counts: Array, noun: str, where: str) -> list[Caution]:
    warnings = []
    for name, count in zip(SIDES, counts, strict=True):
        if count >= FEWEST_TO_RESAMPLE:
            continue
        if count == 1:
            harm = "Its noise is not counted in the intervals."
        else:
            harm = "The intervals are likely too short."
        text = f"The group {name} has only {counted(count, noun)} {where}. {harm}"
        warnings.append(code.warn(text))
    return warnings


def _cluster_counts(groups: Groups, clusters: Factor) -> Array:
    counts = []
    for side in range(len(SIDES)):
        in_group = np.unique(clusters.codes[groups.side == side])
        counts.append(len(in_group))
    return np.array(counts)


def _masses(groups: Groups, clusters: Factor) -> list[Array]:
    """For each of the three groups, the weight that each cluster has in it from the start on."""
    from_start = groups.weights * (groups.periods.codes >= groups.start)
    return [clusters.sums(from_start * (groups.side == side)) for side in range(len(SIDES))]
