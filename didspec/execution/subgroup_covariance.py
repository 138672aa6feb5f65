"""How the leading estimates of subgroups covary, through the clusters that they share."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.results import ClusterScores, Result, ScoresByCluster
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, crosstab, factorize

# One way of clustering, or one overlap: its scores, by the position of each subgroup that has it.
_BySubgroup = dict[int, ScoresByCluster]


def has_second_way(results: Sequence[Result]) -> bool:
    return any(result.scores and len(result.scores.ways) > 1 for result in results)


def joint_covariances(results: Sequence[Result]) -> list[Array]:
    """The covariance by all ways together, and then by each alone if there are more than one.

    By one way V_jk = Σ_g u_jg u_kg, over the scores u of the clusters g. By two it is
    V_a + V_b − V_ab (Cameron, Gelbach and Miller 2011). A subgroup that has no scores in a way is
    independent of the others there.
    """
    count = len(results)
    errors = np.array([result.estimates[result.lead].std_error for result in results])
    scores = [_scaled(result.scores, error) for result, error in zip(results, errors, strict=True)]
    ways = _by_name([of_subgroup.ways for of_subgroup in scores])
    overlaps = _by_name([of_subgroup.overlaps for of_subgroup in scores])
    unscored = np.array([not of_subgroup.ways for of_subgroup in scores])
    together = np.diag(errors**2 * unscored)
    alone = []
    for way in ways:
        products = _products(way, count)
        together += products
        lacks_way = ~np.isin(np.arange(count), list(way))
        alone.append(products + np.diag(errors**2 * lacks_way))
    for overlap in overlaps:
        together -= _products(overlap, count)
    return [together, *alone] if overlaps else [together]


def _scaled(scores: ClusterScores | None, error: float) -> ClusterScores:
    """Scores in one way take the length of the standard error. Those in two have their scale."""
    if scores is None:
        return ClusterScores([])
    if len(scores.ways) > 1:
        return scores
    (way,) = scores.ways
    length = np.linalg.norm(way.scores)
    if not length > 0:
        return ClusterScores([])
    return ClusterScores([replace(way, scores=way.scores * error / length)])


def _by_name(of_subgroups: Sequence[Sequence[ScoresByCluster]]) -> list[_BySubgroup]:
    """Subgroups may be clustered differently, and only ways of one name are the same."""
    named: dict[tuple[str, ...], _BySubgroup] = {}
    for subgroup, ways in enumerate(of_subgroups):
        for way in ways:
            named.setdefault(way.names, {})[subgroup] = way
    return list(named.values())


def _products(way: _BySubgroup, count: int) -> Array:
    """Σ_g u_jg u_kg for each pair of the `count` subgroups."""
    parts = list(way.values())
    columns = zip(*(part.values for part in parts), strict=True)
    clusters = combine([factorize(np.concatenate(column)) for column in columns])
    sizes = [len(part.scores) for part in parts]
    subgroups = Factor.of(np.repeat(list(way), sizes), count)
    table = crosstab(subgroups, clusters, np.concatenate([part.scores for part in parts]))
    products = table @ table.T
    return np.asarray(products if isinstance(products, np.ndarray) else products.toarray())
