"""What the bootstrap resamples, and the allowance for few or unequal clusters."""

from __future__ import annotations

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.errors import DataError
from didspec.inference.cluster_rules import counted_by_weight
from didspec.inference.stretching import two_group_freedom
from didspec.language import tree

# Fewer groups would leave a stretched interval with under 4 degrees of freedom.
GROUPS_TO_RESAMPLE = 6
# `vcov: robust` has no stretch, so it needs more of them.
_GROUPS_FOR_ROBUST = 20


def what_to_resample(sample: Sample[SwitcherOptions], split: bool) -> tree.Node | None:
    """The cluster, else the unit, else the group where there are enough. None stands for rows."""
    roles = sample.request.roles
    declared = roles.get("cluster") or roles.get("unit")
    group = roles.get("group")
    if group is None:
        return declared
    if sample.options.placebo:
        return _resampled_in_placebo(sample, declared, group)
    robust = sample.request.inference.vcov == "robust"
    enough = _GROUPS_FOR_ROBUST if robust else GROUPS_TO_RESAMPLE
    if sample.factor(group).size < enough:
        return declared
    if split:
        # A class that is estimated errs for the whole group, which resampling its units would miss.
        return roles.get("cluster") or group
    return declared or group


def _resampled_in_placebo(
    sample: Sample[SwitcherOptions], declared: tree.Node | None, group: tree.Node
) -> tree.Node:
    """The placebo's outcome is a group's mean, which has no variation below the group."""
    if declared is None:
        return group
    if holds_whole_groups(sample, declared, group):
        return declared
    if "cluster" in sample.request.roles:
        cause = (
            "a placebo compares group means, so each group must lie in one cluster, and "
            f"{declared} splits some"
        )
        raise DataError(cause, declared.span, f"cluster on {group} or on something coarser")
    return group


def holds_whole_groups(
    sample: Sample[SwitcherOptions], node: tree.Node | None, group: tree.Node
) -> bool:
    """Whether each group lies within one value of `node`. None stands for single rows."""
    if node is None:
        return False
    return not sample.factor(group).varies(sample.columns[node].values).any()


def counted_clusters(sample: Sample[SwitcherOptions], node: tree.Node | None, units: int) -> int:
    """G: the number of resampled `units`, or 1 / Σ s² over their shares where that is few."""
    if node is None or sample.options.count != "effective":
        return units
    return counted_by_weight(sample.factor(node).sums(sample.weights), units)


def stretch_freedom(clusters: int, *, split: bool, robust: bool) -> int | None:
    """Split classes stretch the intervals however many the clusters are."""
    return None if robust else two_group_freedom(clusters, always=split)
