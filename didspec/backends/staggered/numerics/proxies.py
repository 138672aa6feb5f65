"""A few made-up units that stand for a large cohort of a balanced panel.

Without covariates or weights, every estimate is linear in the cohorts' mean paths, and every
variance is quadratic in the units' departures from them. Proxies with the same mean and scatter
therefore give the same numbers.
"""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array, ordered_cholesky

# Of a period's scatter. With less of its own, its changes repeat those of earlier periods.
_REPEATED = 1e-14


def proxy_paths(paths: Array) -> Array:
    """From a cohort's (unit, period) outcomes, T proxies that each count as N / T of the units.

    Let the units' changes have the mean m and the scatter LL'. The proxies' changes are
    m + √(T / N) (LH)', where the rows of Helmert's H are orthonormal and sum to zero.

    Paths start at zero, since no estimate depends on a unit's level. Working in changes keeps
    their digits, and a period in which nothing changes stays exactly so.
    """
    from scipy.linalg import helmert

    units, periods = paths.shape
    changes = np.diff(paths, axis=1)
    mean = np.ones(units) @ changes / units
    changes -= mean
    scatter = changes.T @ changes
    root, _ = ordered_cholesky(scatter, _REPEATED * np.diag(scatter))
    departures = (root @ helmert(periods)).T
    proxy_changes = mean + np.sqrt(periods / units) * departures
    return np.column_stack([np.zeros(periods), np.cumsum(proxy_changes, axis=1)])
