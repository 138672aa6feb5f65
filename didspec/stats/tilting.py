"""Inverse probability tilting (Graham, Pinto and Egel), for a batch of weightings at once.

Given row weights a and b, each arm A gets π_i = a_i (1 + exp(−t_i'δ)) such that Σ_A π t = Σ b t. Arrays of weights
are (targets, rows), and pairs are ordered control, treated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.stats.arrays import Array, divide, solve_skipping

_BALANCED = 1e-10  # in standard deviations of each moment
_MOST_EVALUATIONS = 150
_LONGEST_STEP = 10.0
_SHORTEST_STEP = 1e-14
_MOST_DIVERGENCE = 40.0  # beyond it, the tilt would rest on rows whose weight is under e⁻⁴⁰ of the total
_PRODUCT_CELLS = 30_000_000


@dataclass(frozen=True, eq=False)
class Arm:
    """One arm's rows. `terms` is [1, t]; `products`, where it fits in memory, holds their pairwise products."""

    terms: Array
    outcome: Array
    products: Array | None

    @staticmethod
    def of(basis: Array, outcome: Array, batched: bool) -> Arm:
        terms = np.column_stack([np.ones(len(basis)), basis])
        first, second = np.triu_indices(terms.shape[1])
        fits = batched and len(basis) * len(first) <= _PRODUCT_CELLS
        return Arm(terms, outcome, np.ascontiguousarray(terms[:, first] * terms[:, second]) if fits else None)

    def take(self, rows: Array) -> Arm:
        return Arm(self.terms[rows], self.outcome[rows], None if self.products is None else self.products[rows])

    def gram(self, weights: Array) -> Array:
        """Σ w t t' for each target."""
        if self.products is None:
            return np.stack([(self.terms.T * row) @ self.terms for row in weights])
        size = self.terms.shape[1]
        first, second = np.triu_indices(size)
        gram = np.empty((len(weights), size, size))
        gram[:, first, second] = gram[:, second, first] = weights @ self.products
        return gram


@dataclass(frozen=True, eq=False)
class Tilt:
    delta: Array
    excess: Array  # e = π − a; zero where unsolved
    gram: Array  # Σ e t t'
    solved: Array


def tilt(arm: Arm, a: Array, wanted: Array, start: Array | None = None) -> Tilt:
    """Finds δ with Σ a exp(−t'δ) t = wanted, by Newton's method with step halving.

    The intercept is profiled out. That leaves the convex log Σ a exp(−t'δ) + m'δ, with m the wanted means, whose
    gradient is the imbalance and whose Hessian is the tilted covariance of t.
    """
    count, size = wanted.shape
    mass, across = wanted[:, 0], np.ascontiguousarray(-arm.terms[:, 1:].T)
    means = divide(wanted[:, 1:], mass[:, None], 0.0)
    delta, step = np.zeros((count, size - 1)), np.zeros((count, size - 1))
    step[:] = 0.0 if start is None else start
    found = Tilt(np.zeros((count, size)), np.zeros(a.shape), np.zeros((count, size, size)), np.zeros(count, dtype=bool))
    own = a.sum(axis=1)
    active = np.flatnonzero((mass > 0) & (own > 0))
    objective, lowest = np.full(count, np.inf), np.log(np.maximum(own, 1e-300)) - _MOST_DIVERGENCE
    for _ in range(_MOST_EVALUATIONS):
        if not len(active):
            break
        trial = delta[active] + step[active]
        with np.errstate(all="ignore"):
            excess = trial @ across
            np.exp(excess, out=excess)
            excess *= a if len(active) == count else a[active]
            gram = arm.gram(excess)
            total = gram[:, 0, 0]
            reached = np.log(total) + (means[active] * trial).sum(axis=1)
            better = np.isfinite(gram).all(axis=(1, 2)) & (total > 1e-290) & (reached <= objective[active] + 1e-12)
            moments = np.where(better[:, None, None], gram / total[:, None, None], 0)
        imbalance = moments[:, 0, 1:] - means[active]
        done = better & (np.abs(imbalance).max(axis=1, initial=0) <= _BALANCED)
        for row in np.flatnonzero(done):
            target = active[row]
            scale = mass[target] / total[row]
            np.multiply(excess[row], scale, out=found.excess[target])
            found.delta[target, 0], found.delta[target, 1:] = -np.log(scale), trial[row]
            found.gram[target], found.solved[target] = gram[row] * scale, True
        spread = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
        newton = solve_skipping(spread, imbalance[..., None], 1e-14 * np.diagonal(moments, 0, 1, 2)[:, 1:])[0][..., 0]
        newton /= np.maximum(1, np.abs(newton).max(axis=1, initial=0) / _LONGEST_STEP)[:, None]
        delta[active[better]], objective[active[better]] = trial[better], reached[better]
        step[active] = np.where(better[:, None], newton, step[active] / 2)
        moving = np.abs(step[active]).max(axis=1, initial=0) > _SHORTEST_STEP
        active = active[~done & moving & (objective[active] > lowest[active])]
    return found


@dataclass(frozen=True, eq=False)
class Effects:
    """For each target. `influence` and `weights` (π) have an array for each arm; both are zero where unsolved."""

    estimate: Array
    solved: Array
    influence: Sequence[Array]
    weights: Sequence[Array]
    tilts: Sequence[Tilt]

    @property
    def effective_sizes(self) -> Array:
        """(targets, 2): (Σπ)² / Σπ²."""
        return np.column_stack([divide(pi.sum(axis=1) ** 2, np.einsum("ij,ij->i", pi, pi)) for pi in self.weights])


def effects(
    arms: Sequence[Arm], a: Sequence[Array], b: Sequence[Array], starts: Sequence[Array | None] = (None, None)
) -> Effects:
    """μ₁ − μ₀, with μ = Σ_A π y / Σ b.

    With β the e-weighted regression of y − μ on t in the arm, row i's influence on μ is
    [π_i (y_i − μ) − (π_i − b_i) t_i'β] / Σ b, where π is zero off the arm.
    """
    sums = [weights @ arm.terms for weights, arm in zip(b, arms, strict=True)]
    total = sums[0][:, 0] + sums[1][:, 0]
    tilts: list[Tilt] = []
    for side, arm in enumerate(arms):
        # Σ b t − Σ_A a t, without subtracting one large sum from another.
        wanted = sums[1 - side] if a[side] is b[side] else sums[1 - side] + (b[side] - a[side]) @ arm.terms
        if tilts and not tilts[0].solved.all():
            wanted = wanted * tilts[0].solved[:, None]
        tilts.append(tilt(arm, a[side], wanted, starts[side]))
    solved = tilts[0].solved & tilts[1].solved
    scale = divide(solved * 1.0, total, 0.0)[:, None]
    weights, means, fits = [], [], []
    for arm, own, found in zip(arms, a, tilts, strict=True):
        pi = own + found.excess
        pi[~solved] = 0
        floor = 1e-13 * np.diagonal(found.gram, 0, 1, 2)
        fits.append(
            solve_skipping(found.gram, (found.excess @ (arm.terms * arm.outcome[:, None]))[..., None], floor)[0][..., 0]
        )
        weights.append(pi)
        means.append(pi @ arm.outcome * scale[:, 0])
    # `fits` regress y itself, so β is the fit with μ taken from its intercept.
    gap = fits[1] - fits[0]
    gap[:, 0] -= means[1] - means[0]
    influence = []
    for side, arm in enumerate(arms):
        signed = scale if side else -scale
        residuals = np.hstack([signed, -signed * fits[side]]) @ np.vstack([arm.outcome, arm.terms.T])
        residuals *= weights[side]
        shift = (gap * scale) @ arm.terms.T
        shift *= b[side]
        residuals += shift
        influence.append(residuals)
    return Effects(np.where(solved, means[1] - means[0], np.nan), solved, influence, weights, tilts)


def mean_gaps(arms: Sequence[Arm], weights: Sequence[Array]) -> Array:
    """(targets, moment): the treated arm's weighted mean less the control arm's."""
    control, treated = (
        divide(sums[:, 1:], sums[:, :1]) for sums in (w @ arm.terms for w, arm in zip(weights, arms, strict=True))
    )
    return np.asarray(treated - control)


def variances(influence: Sequence[Array], clusters: Sequence[Array] | None) -> Array:
    """Each target's sum of squared influences, summed first by cluster if there are any."""
    if clusters is None:
        return np.asarray(sum(np.einsum("ij,ij->i", part, part) for part in influence))
    codes = np.concatenate(clusters)
    return np.array(
        [np.square(np.bincount(codes, np.concatenate(parts))).sum() for parts in zip(*influence, strict=True)]
    )


def delta_influence(arms: Sequence[Arm], b: Sequence[Array], found: Effects, side: int) -> list[Array]:
    """For a single target, how each row moves one arm's δ: (Σ e t t')⁻¹ (π_i − b_i) t_i, as (terms, rows) by arm."""
    inverse = np.linalg.pinv(found.tilts[side].gram[0], hermitian=True)
    return [
        inverse @ (arm.terms.T * (found.weights[side][0] - b[at][0] if at == side else -b[at][0]))
        for at, arm in enumerate(arms)
    ]
