"""Degrees of freedom of CR2, for one contrast (Bell and McCaffrey) or several (Pustejovsky and Tipton).

With p_gs = (I − H)_g' A_g v_gs for cluster g and contrast s, the product p_gs'p_ht is [g = h] d_gst − u_gs'u_ht. So no
vector as long as the data is needed.
"""

from __future__ import annotations

import numpy as np

from didspec.inference.leverage import Leverage
from didspec.stats.arrays import Array

_MOST_PAIR_CELLS = 30_000_000


def freedom(leverage: Leverage, directions: Array) -> float:
    """η = q(q + 1) / Σ_st Var(V_st), for q contrasts scaled to unit variance. With one it is (tr Ω)² / tr Ω²."""
    count, rows = directions.shape[1], leverage.rows
    pulls = rows @ directions
    seen = pulls[leverage.remaining > 0]
    values, vectors = np.linalg.eigh(seen.T @ seen)
    if values[0] <= 1e-12 * values[-1]:
        return 0.0
    adjusted = pulls @ (vectors / np.sqrt(values)) * leverage.inflation(0.5)[:, None]
    # The terms with g = h, which are all that matter when the clusters are many.
    kept = adjusted * np.sqrt(leverage.remaining)[:, None]
    own = sum(np.square(leverage.by_cluster(kept * column[:, None])).sum() for column in kept.T)
    variance = own + np.square(leverage.by_cluster(np.square(kept).sum(axis=1))).sum()
    clusters, width = len(leverage.starts), rows.shape[1]
    if (
        count == 1
        or count * max(clusters * width, count * min(clusters, width) ** 2) <= _MOST_PAIR_CELLS
    ):
        variance += _between_clusters(
            np.stack([leverage.by_cluster(rows * c[:, None]) for c in adjusted.T])
        )
    return float(count * (count + 1) / variance)


def _between_clusters(u: Array) -> float:
    """Σ_{g≠h} Σ_st (u_gs'u_ht)(u_gt'u_hs) + (u_gs'u_hs)(u_gt'u_ht), for u as (contrast, cluster, column)."""
    count, clusters, width = u.shape
    by_cluster = u.transpose(1, 0, 2)
    within = by_cluster @ by_cluster.mT
    same_cluster = np.square(within).sum() + np.square(np.trace(within, axis1=1, axis2=2)).sum()
    if clusters <= width:
        flat = u.reshape(-1, width)
        pairs = (flat @ flat.T).reshape(count, clusters, count, clusters)
        total = (
            np.einsum("sgth,tgsh->", pairs, pairs) + np.square(np.einsum("sgsh->gh", pairs)).sum()
        )
    else:
        flat = by_cluster.reshape(clusters, -1)
        pairs = (flat.T @ flat).reshape(count, width, count, width)
        total = np.einsum("sktl,sltk->", pairs, pairs) + np.square(pairs).sum()
    return float(total - same_cluster)
