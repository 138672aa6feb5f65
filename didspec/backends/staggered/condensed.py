"""A large balanced panel as a small one with the same estimates and errors."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.numerics.proxies import proxy_paths
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.language import tree
from didspec.stats.factors import Factor

_COUNT = tree.Name("the units that a proxy stands for")
_WORTH_IT = 4  # times fewer units


def condense(panel: PanelData, clusters: Factor) -> PanelData | None:
    """The panel of each cohort's proxies, weighted by how many units each stands for. None where that cannot be.

    Each unit must be its own cluster, and no cohort so small that it borrows noise from the controls one by one.
    """
    sample, owners, periods = panel.sample, panel.owners, panel.periods
    if not panel.is_plain or clusters.size != owners.size:
        return None
    cohorts = [
        np.flatnonzero(panel.start == start) for start in np.flatnonzero(np.bincount(panel.start))
    ]
    sizes = np.array([len(units) for units in cohorts])
    if (
        sizes.min() <= FEW_TREATED
        or _WORTH_IT * np.minimum(sizes, periods.size).sum() > owners.size
    ):
        return None

    paths = np.empty((owners.size, periods.size))
    paths.ravel()[owners.codes * periods.size + periods.codes] = sample.outcome
    counts = np.zeros(owners.size)
    for units in cohorts:
        # The cohort's first units lend their rows to its proxies. A cohort with no more than that stays as it is.
        hosts = units[: periods.size]
        counts[hosts] = len(units) / len(hosts)
        if len(units) > len(hosts):
            paths[hosts] = proxy_paths(paths.take(units, axis=0))

    left_out = (counts == 0).take(owners.codes)
    rows = np.flatnonzero(~left_out)
    unit, period, request = owners.codes[rows], periods.codes[rows], sample.request
    proxies = sample.drop(left_out, "stood for by proxies").with_values(
        {request.outcome: paths[unit, period], _COUNT: counts[unit]},
        replace(request, roles={**request.roles, "weights": _COUNT}),
    )
    return replace(
        panel,
        sample=proxies,
        clock=panel.clock.take(rows),
        start=panel.start[counts > 0],
    )
