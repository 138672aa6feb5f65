"""How did() clusters a panel when no cluster is given, and how many clusters are treated."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.did import codes
from didspec.backends.shared import linear
from didspec.backends.shared.panel.implied import PanelFactors, panel_unit
from didspec.cautions import Caution
from didspec.errors import counted

# With fewer, one side of the comparison is a single unit, whose noise no clustered error can see.
_FEWEST_CLUSTERS = 4
_CLUSTERS_A_PANEL = ("auto", "cr2", "jackknife", "wild")


@dataclass(frozen=True, kw_only=True)
class PanelClustering:
    """A problem with its clusters settled, and what to say of them."""

    problem: linear.Problem
    by_default: bool = False
    notes: tuple[str, ...] = ()
    warnings: tuple[Caution, ...] = ()


def cluster_panel(
    problem: linear.Problem, sample: Sample, factors: PanelFactors
) -> PanelClustering:
    """Clusters a panel by its unit, unless the spec gives clusters or asks for errors without."""
    unit = None if problem.clusters else panel_unit(sample, factors)
    if unit is None:
        return PanelClustering(problem=problem)
    request = sample.request
    name = request.name(unit)
    unit_count = sample.factor(unit).size
    wants_clusters = request.inference.vcov in _CLUSTERS_A_PANEL
    if unit_count < _FEWEST_CLUSTERS:
        warnings = (too_small(name, unit_count),) if wants_clusters else ()
        return PanelClustering(problem=problem, warnings=warnings)
    (units,) = linear.clusters_of(sample, unit)
    if not wants_clusters:
        return PanelClustering(problem=replace(problem, unused_panel=units))
    if "unit" in request.roles:
        origin = "the role unit"
    else:
        origin = "the first fixed effect that is not a period"
    note = f"No cluster is given, so errors are clustered by {name}, {origin}."
    clustered = replace(problem, clusters=[units])
    return PanelClustering(problem=clustered, by_default=True, notes=(note,))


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
