"""The unit of a panel that has no role `unit`. docs/did.md states the rule."""

from __future__ import annotations

from dataclasses import dataclass
from enum import IntEnum

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.shared.panel.implied import PanelFactors, holds_periods
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

# With fewer, one side of the comparison is a single unit, whose noise no clustered error can see.
FEWEST_CLUSTERS = 4
# The rare levels of a control can lack treated rows by chance, but seldom hold this many rows.
_CONTROL_GROUP_SHARE = 0.1


class Link(IntEnum):
    """How closely the treatment follows a factor."""

    NONE = 0
    CONTROL_GROUP = 1  # some of its levels are never treated
    ASSIGNS = 2  # in a period, all rows of a level have the same treatment


@dataclass(frozen=True, kw_only=True)
class Candidate:
    node: tree.Node
    levels: int
    link: Link
    after_bar: bool
    may_be_time: bool = False

    @property
    def can_carry_clusters(self) -> bool:
        return self.link > Link.NONE and self.levels >= FEWEST_CLUSTERS

    @property
    def claim(self) -> tuple[bool, bool, bool, Link]:
        """The greatest claim makes the unit."""
        return (not self.may_be_time, self.can_carry_clusters, self.after_bar, self.link)

    def splits(self, other: Candidate) -> bool:
        """As `store^season` splits `store`."""
        return set(tree.names_in(self.node)) > set(tree.names_in(other.node))


@dataclass(frozen=True, kw_only=True)
class PanelUnit:
    node: tree.Node
    rival: tree.Node | None = None  # a factor with as good a claim, and no more levels


def panel_unit(sample: Sample, treatment: Array, factors: PanelFactors) -> PanelUnit | None:
    """The role unit, or else the factor with the best claim. None if no unit has two rows."""
    declared = sample.request.roles.get("unit")
    unit = PanelUnit(node=declared) if declared else _implied_unit(sample, treatment, factors)
    if unit is None or sample.factor(unit.node).size == len(sample):
        return None
    return unit


def _implied_unit(sample: Sample, treatment: Array, factors: PanelFactors) -> PanelUnit | None:
    if len(factors.factors) < 2:
        return None
    periods = _periods(sample, factors)
    if periods is None:
        candidates = _candidates_in_pairs(sample, treatment, factors.groups)
    else:
        candidates = _candidates(sample, treatment, factors.groups, periods)
    if not candidates:
        return None
    best_claim = max(candidate.claim for candidate in candidates)
    tied = [candidate for candidate in candidates if candidate.claim == best_claim]
    whole = [candidate for candidate in tied if not any(map(candidate.splits, tied))]
    best, *others = sorted(whole, key=lambda candidate: (-candidate.levels, str(candidate.node)))
    rivals = [other.node for other in others if other.can_carry_clusters and other != best]
    return PanelUnit(node=best.node, rival=rivals[0] if rivals else None)


def _periods(sample: Sample, factors: PanelFactors) -> Factor | None:
    """The cells of all that the model knows of time, a trend or a dummy such as `post` included."""
    request = sample.request
    if "time" in request.roles:
        return sample.factor(request.roles["time"])
    covariates = [part.value for term in request.covariates for part in term]
    nodes = [*factors.periods, *(node for node in covariates if holds_periods(sample, node))]
    if not nodes:
        return None
    return combine([sample.factor(node) for node in dict.fromkeys(nodes)])


def _candidates(
    sample: Sample, treatment: Array, groups: list[tree.Node], periods: Factor
) -> list[Candidate]:
    candidates = []
    for node in groups:
        factor = sample.factor(node)
        link = _link(treatment, factor, periods)
        after_bar = node in sample.request.fixed_effects
        if link or after_bar:
            candidate = Candidate(node=node, levels=factor.size, link=link, after_bar=after_bar)
            candidates.append(candidate)
    return candidates


def _candidates_in_pairs(
    sample: Sample, treatment: Array, groups: list[tree.Node]
) -> list[Candidate]:
    """With no known period, two factors make a panel only if the treatment follows both."""
    candidates = []
    for node in groups:
        factor = sample.factor(node)
        for partner in (sample.factor(other) for other in groups if other != node):
            link = min(_link(treatment, factor, partner), _link(treatment, partner, factor))
            if not link:
                continue
            candidate = Candidate(
                node=node,
                levels=factor.size,
                link=link,
                after_bar=node in sample.request.fixed_effects,
                may_be_time=_never_switches_off(treatment, partner, factor),
            )
            candidates.append(candidate)
    return candidates


def _link(treatment: Array, groups: Factor, periods: Factor) -> Link:
    if not combine([groups, periods]).varies(treatment).any():
        return Link.ASSIGNS
    never_treated = groups.sums(treatment != 0) == 0
    if never_treated[groups.codes].mean() >= _CONTROL_GROUP_SHARE:
        return Link.CONTROL_GROUP
    return Link.NONE


def _never_switches_off(treatment: Array, groups: Factor, periods: Factor) -> bool:
    """Whether each group, once it has a treated row, has one in all of its later periods."""
    cells = combine([groups, periods])
    is_treated = cells.sums(treatment != 0) > 0
    same_group = np.diff(cells.pick(groups.codes)) == 0
    switches_off = same_group & is_treated[:-1] & ~is_treated[1:]
    return not switches_off.any()
