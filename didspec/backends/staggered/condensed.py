"""A large balanced panel as a small one with the same estimates and errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered.numerics.proxies import proxy_paths
from didspec.inference.cluster_rules import FEW_TREATED
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor

_COUNT = tree.Name("the units that a proxy stands for")
# Making proxies reads every row once more, so there must be this many times fewer of them.
_WORTH_IT = 4


def condense(panel: PanelData, clusters: Factor) -> PanelData | None:
    """The panel of each cohort's proxies, weighted by how many units each stands for.

    None unless each unit is its own cluster, and no cohort is so small that it borrows noise from
    the controls one by one.
    """
    if not panel.is_plain or clusters.size != panel.owners.size:
        return None
    starts = np.flatnonzero(np.bincount(panel.start))
    cohorts = [np.flatnonzero(panel.start == start) for start in starts]
    sizes = np.array([len(units) for units in cohorts])
    proxy_count = np.minimum(sizes, panel.clock.size).sum()
    if sizes.min() <= FEW_TREATED or _WORTH_IT * proxy_count > panel.owners.size:
        return None
    paths, counts = _hosted_proxies(panel, cohorts)
    return _panel_of_hosts(panel, paths, counts)


def _hosted_proxies(panel: PanelData, cohorts: Sequence[Array]) -> tuple[Array, Array]:
    """(unit, period) paths with proxies in their hosts' places, and how many each stands for.

    A cohort's first units lend their rows to its proxies, and its other units count as none.
    A cohort with no more units than periods stays as it is.
    """
    periods = panel.clock.size
    paths = np.empty((panel.owners.size, periods))
    paths.ravel()[panel.owners.codes * periods + panel.periods.codes] = panel.sample.outcome
    counts = np.zeros(panel.owners.size)
    for units in cohorts:
        hosts = units[:periods]
        counts[hosts] = len(units) / len(hosts)
        if len(units) > len(hosts):
            paths[hosts] = proxy_paths(paths.take(units, axis=0))
    return paths, counts


def _panel_of_hosts(panel: PanelData, paths: Array, counts: Array) -> PanelData:
    left_out = (counts == 0).take(panel.owners.codes)
    rows = np.flatnonzero(~left_out)
    unit = panel.owners.codes[rows]
    period = panel.periods.codes[rows]
    request = panel.sample.request
    weighted = replace(request, roles={**request.roles, "weights": _COUNT})
    values = {request.outcome: paths[unit, period], _COUNT: counts[unit]}
    hosts = panel.sample.drop(left_out, "stood for by proxies")
    return replace(
        panel,
        sample=hosts.with_values(values, weighted),
        clock=panel.clock.take(rows),
        start=panel.start[counts > 0],
        whole=None,
    )
