"""Degrees of freedom of CR2, for one contrast or several.

With p_gs = (I − H)_g' A_g v_gs for cluster g and contrast s, the product p_gs'p_ht is
[g = h] d_gst − u_gs'u_ht, where d_gst = (A_g v_gs)'(A_g v_gt) and u_gs = Q_g' A_g v_gs. So no
vector as long as the data is needed.
"""

from __future__ import annotations

import numpy as np

from didspec.inference.leverage import CR2_POWER, Leverage
from didspec.stats.arrays import Array

# The numbers that a joint test may hold for its pairs of clusters, which is 240 MB.
_MOST_PAIR_CELLS = 30_000_000
# Contrasts are collinear if their least variance is no larger a share of their greatest.
_COLLINEAR_CONTRASTS = 1e-12


def freedom(leverage: Leverage, directions: Array) -> float:
    """η = q(q + 1) / Σ_st Var(V_st), for q contrasts of unit variance; 0 if they are collinear.

    Var(V_st) = Σ_gh (p_gs'p_ht)(p_gt'p_hs) + (p_gs'p_hs)(p_gt'p_ht) (Pustejovsky and Tipton 2018).
    With one contrast η is (tr Ω)² / tr Ω², where Ω_gh = p_g'p_h (Bell and McCaffrey 2002).
    """
    contrasts = directions.shape[1]
    pulls = leverage.rows @ directions
    # V's expectation holds only the rows that leave a residual.
    seen_pulls = pulls[leverage.remaining > 0]
    values, vectors = np.linalg.eigh(seen_pulls.T @ seen_pulls)
    if values[0] <= _COLLINEAR_CONTRASTS * values[-1]:
        return 0.0
    to_unit_variance = vectors / np.sqrt(values)
    adjusted_pulls = pulls @ to_unit_variance
    adjusted_pulls *= leverage.inflation(CR2_POWER)[:, None]

    variance = _within_clusters(leverage, adjusted_pulls)
    if contrasts == 1 or _pair_cells(leverage, contrasts) <= _MOST_PAIR_CELLS:
        u = np.stack([_projection(leverage, column) for column in adjusted_pulls.T])
        variance += _between_clusters(u)
    return float(contrasts * (contrasts + 1) / variance)


def _pair_cells(leverage: Leverage, contrasts: int) -> int:
    """The size of the largest array that the terms with g ≠ h need."""
    clusters = leverage.cluster_count
    width = leverage.rows.shape[1]
    cells_of_u = contrasts * clusters * width
    cells_of_pairs = (contrasts * min(clusters, width)) ** 2
    return max(cells_of_u, cells_of_pairs)


def _projection(leverage: Leverage, adjusted_pulls: Array) -> Array:
    """(cluster, column): u_g = Q_g' A_g v_g, for one contrast."""
    return leverage.by_cluster(leverage.rows * adjusted_pulls[:, None])


def _within_clusters(leverage: Leverage, adjusted_pulls: Array) -> float:
    """Σ_g Σ_st (p_gs'p_gt)² + Σ_g (Σ_s p_gs'p_gs)².

    These terms with g = h are all that matter when the clusters are many.
    """
    # Over one cluster's rows, the products of these columns are p_gs'p_gt.
    p = adjusted_pulls * np.sqrt(leverage.remaining)[:, None]
    squared_products = 0.0
    for column in p.T:
        products = leverage.by_cluster(p * column[:, None])
        squared_products += np.square(products).sum()
    traces = leverage.by_cluster(np.square(p).sum(axis=1))
    return float(squared_products + np.square(traces).sum())


def _between_clusters(u: Array) -> float:
    """Σ_{g≠h} Σ_st (u_gs'u_ht)(u_gt'u_hs) + (u_gs'u_hs)(u_gt'u_ht), for u as (s, g, column).

    The sum over all g and h goes through pairs of clusters or pairs of columns, whichever are
    fewer. The terms with g = h are then taken out.
    """
    contrasts, clusters, width = u.shape
    by_cluster = u.transpose(1, 0, 2)
    within = by_cluster @ by_cluster.mT
    traces = np.trace(within, axis1=1, axis2=2)
    same_cluster = np.square(within).sum() + np.square(traces).sum()
    if clusters <= width:
        flat = u.reshape(-1, width)
        pairs = (flat @ flat.T).reshape(contrasts, clusters, contrasts, clusters)
        first_term = np.einsum("sgth,tgsh->", pairs, pairs)
        second_term = np.square(np.einsum("sgsh->gh", pairs)).sum()
    else:
        flat = by_cluster.reshape(clusters, -1)
        pairs = (flat.T @ flat).reshape(contrasts, width, contrasts, width)
        first_term = np.einsum("sktl,sltk->", pairs, pairs)
        second_term = np.square(pairs).sum()
    return float(first_term + second_term - same_cluster)
