"""How did() clusters a panel when no cluster is given, and how many clusters are treated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.did import codes
from didspec.backends.did.units import FEWEST_CLUSTERS, PanelUnit, panel_unit
from didspec.backends.shared import linear
from didspec.backends.shared.error_warnings import keeping_clusters
from didspec.backends.shared.panel.implied import PanelFactors
from didspec.cautions import Caution
from didspec.errors import counted

_CLUSTERS_A_PANEL = ("auto", "cr2", "jackknife", "wild")


@dataclass(frozen=True, kw_only=True)
class PanelClustering:
    """A problem with its clusters settled, and what to say of them."""

    problem: linear.Problem
    by_default: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()
    changed_defaults: tuple[str, ...] = ()


def cluster_panel(
    problem: linear.Problem, sample: Sample, factors: PanelFactors
) -> PanelClustering:
    """Clusters a panel by its unit, unless the spec gives clusters or asks for errors without."""
    if problem.clusters:
        return PanelClustering(problem=problem)
    unit = panel_unit(sample, problem.dense[:, -1], factors)
    if sample.request.inference.vcov not in _CLUSTERS_A_PANEL:
        return _unclustered(problem, sample, unit)
    clustering = _clustered(problem, sample, unit)
    if "unit" in sample.request.roles or not _differs_from_first(clustering, sample, factors):
        return clustering
    changed = (
        "did finds a panel's unit whatever the order of its fixed effects and C() terms, and no "
        f"longer takes {sample.request.name(factors.groups[0])} for it because it comes first."
    )
    return replace(clustering, changed_defaults=(changed,))


def _clustered(problem: linear.Problem, sample: Sample, unit: PanelUnit | None) -> PanelClustering:
    if unit is None:
        return PanelClustering(problem=problem)
    request = sample.request
    name = request.name(unit.node)
    unit_count = sample.factor(unit.node).size
    if unit_count < FEWEST_CLUSTERS:
        return PanelClustering(problem=problem, warnings=(too_small(name, unit_count),))
    origin = "the role unit" if "unit" in request.roles else "the panel's unit in the formula"
    note = f"No cluster is given, so errors are clustered by {name}, {origin}."
    return PanelClustering(
        problem=replace(problem, clusters=linear.clusters_of(sample, unit.node)),
        by_default=True,
        notes=(note,),
        warnings=(_unclear(name, request.name(unit.rival)),) if unit.rival else (),
    )


def _unclustered(
    problem: linear.Problem, sample: Sample, unit: PanelUnit | None
) -> PanelClustering:
    if unit is None or sample.factor(unit.node).size < FEWEST_CLUSTERS:
        return PanelClustering(problem=problem)
    (units,) = linear.clusters_of(sample, unit.node)
    problem = replace(problem, unused_panel=units)
    if sample.request.inference.vcov != "robust":
        return PanelClustering(problem=problem)
    note = f"This panel is not clustered. {keeping_clusters(sample.request, units.name)}"
    return PanelClustering(problem=problem, notes=(note,))


def _differs_from_first(clustering: PanelClustering, sample: Sample, factors: PanelFactors) -> bool:
    """Whether the errors differ from those of a release that clustered by the first factor."""
    if len(factors.factors) < 2 or not factors.groups:
        return False
    first = sample.factor(factors.groups[0])
    if not clustering.by_default:
        return FEWEST_CLUSTERS <= first.size < len(sample)
    (units,) = clustering.problem.clusters
    return units.factor.size != first.size or bool(first.varies(units.factor.codes).any())


def _unclear(name: str, rival: str) -> Caution:
    return codes.UNIT_UNCLEAR.warn(
        f"Either {name} or {rival} could be the panel's unit, and the errors are clustered by "
        f"{name}. Say which is meant with unit: or cluster: under design:."
    )


def too_small(name: str, count: int) -> Caution:
    return codes.PANEL_TOO_SMALL.warn(
        f"With {counted(count, 'value')} of {name}, the data are too small to cluster by it. These "
        "errors take the rows to be independent, and are too small if the rows of one share shocks."
    )


def count_treated_clusters(problem: linear.Problem) -> int | None:
    """The clusters with a treated row; with two ways, the fewer.

    Those that are always treated count only if their level is not absorbed.
    """
    treatment = problem.dense[:, -1]
    untreated_value = 0 if (treatment == 0).any() else treatment.min()
    counts = []
    for way in problem.clusters:
        clusters = way.factor
        absorbed = any(not fixed.varies(clusters.codes).any() for fixed in problem.fixed)
        treated_rows = clusters.varies(treatment) if absorbed else treatment != untreated_value
        treated_rows_by_cluster = clusters.sums(treated_rows)
        counts.append(int(np.count_nonzero(treated_rows_by_cluster)))
    return min(counts, default=None)
