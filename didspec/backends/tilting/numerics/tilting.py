"""Inverse probability tilting (Graham, Pinto and Egel), for a batch of weightings at once.

Given row weights a and b, each arm A gets π_i = a_i (1 + exp(−t_i'δ)) such that Σ_A π t = Σ b t. Arrays of weights
are (targets, rows), and pairs are ordered control, treated.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np

from didspec.stats.arrays import Array, divide, solve_skipping

_BALANCED = 1e-10  # in standard deviations of each moment
_MOST_EVALUATIONS = 150
_LONGEST_STEP = 10.0
_SHORTEST_STEP = 1e-14
_MOST_DIVERGENCE = (
    40.0  # beyond it, the tilt would rest on rows whose weight is under e⁻⁴⁰ of the total
)
_LINEAR = 2e-5  # within it of zero, 1 − v is exp(−v) to 2e-10
LEAST_LEFT = 0.01  # of 1 − h
_PRODUCT_CELLS = 30_000_000
_CACHED_CELLS = 65_536


def _weighted_sums(weights: Array, columns: Array) -> Array:
    """weights @ columns, in strips that fit in the cache. Whole, so thin a product takes twice as long."""
    width = max(256, _CACHED_CELLS // len(weights))
    sums = np.zeros((len(weights), columns.shape[1]))
    for at in range(0, len(columns), width):
        sums += weights[:, at : at + width] @ columns[at : at + width]
    return sums


pairs = cache(np.triu_indices)


def unpacked(sums: Array, size: int) -> Array:
    """Symmetric matrices from sums of pairwise products."""
    first, second = pairs(size)
    gram = np.empty((len(sums), size, size))
    gram[:, first, second] = gram[:, second, first] = sums[:, : len(first)]
    return gram


def as_form(matrices: Array) -> Array:
    """The coefficients of t'Mt on the pairwise products."""
    first, second = pairs(matrices.shape[1])
    return np.asarray(matrices[:, first, second] * np.where(first == second, 1, 2))


def inverted(gram: Array) -> Array:
    identity = np.broadcast_to(np.eye(gram.shape[1]), gram.shape)
    return solve_skipping(gram, identity, 1e-13 * np.diagonal(gram, 0, 1, 2))[0]


@dataclass(frozen=True, eq=False, kw_only=True)
class Arm:
    """One arm's rows. `terms` is [1, t]; `products`, where it fits in memory, holds their pairwise products."""

    terms: Array
    outcome: Array
    products: Array | None

    @staticmethod
    def of(basis: Array, outcome: Array, batched: bool) -> Arm:
        terms = np.column_stack([np.ones(len(basis)), basis])
        first, second = pairs(terms.shape[1])
        fits = batched and len(basis) * len(first) <= _PRODUCT_CELLS
        return Arm(
            terms=terms,
            outcome=outcome,
            products=np.ascontiguousarray(terms[:, first] * terms[:, second]) if fits else None,
        )

    def take(self, rows: Array) -> Arm:
        return Arm(
            terms=self.terms[rows],
            outcome=self.outcome[rows],
            products=None if self.products is None else self.products[rows],
        )

    @cached_property
    def across(self) -> Array:
        """(terms and then the outcome, rows)."""
        return np.ascontiguousarray(np.vstack([self.terms.T, self.outcome]))

    def sums(self, weights: Array) -> Array:
        """Σ w t for each target."""
        return _weighted_sums(weights, self.terms)

    def gram(self, weights: Array) -> Array:
        """Σ w t t' for each target."""
        if self.products is None:
            return np.stack([(self.terms.T * row) @ self.terms for row in weights])
        return unpacked(_weighted_sums(weights, self.products), self.terms.shape[1])

    def leverage(self, weights: Array, gram: Array) -> Array:
        """h = w t'(Σ w t t')⁻¹ t for each target and row."""
        inverse = inverted(gram)
        if self.products is None:
            forms = np.stack([np.vecdot(self.terms @ own, self.terms) for own in inverse])
        else:
            forms = as_form(inverse) @ self.products.T
        forms *= weights
        return forms


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilt:
    delta: Array
    excess: Array  # e = π − a; zero where unsolved
    gram: Array  # Σ e t t'
    solved: Array


def newton_step(moments: Array, means: Array) -> tuple[Array, Array, Array]:
    """From tilted means of t t': the imbalance, the tilted covariance, and the step that they give."""
    imbalance = moments[:, 0, 1:] - means
    spread = moments[:, 1:, 1:] - moments[:, 1:, :1] * moments[:, :1, 1:]
    floor = 1e-14 * np.diagonal(moments, 0, 1, 2)[:, 1:]
    return imbalance, spread, solve_skipping(spread, imbalance[..., None], floor)[0][..., 0]


def balance(
    gram_at: Callable[[Array, Array, bool], Array],
    own: Array,
    wanted: Array,
    extent: Array,
    start: Array | None,
) -> tuple[Array, Array]:
    """Finds δ with Σ a exp(−t'δ) t = wanted, by Newton's method with step halving.

    `gram_at(targets, δ, first)` gives Σ a exp(−t'δ) t t', `own` is Σ a, and `extent` is the largest size of each t.
    The intercept is profiled out. That leaves the convex log Σ a exp(−t'δ) + m'δ, with m the wanted means, whose
    gradient is the imbalance and whose Hessian is the tilted covariance of t. The last step is so short that it is
    applied to the weights as 1 − t'step, which balances exactly and spares an exponential.

    Returns δ with its intercept, and the f for which f't turns a target's last weights into its final ones. Both
    are zero for a target that has no solution.
    """
    count, size = wanted.shape
    mass, finish = wanted[:, 0], np.zeros((count, size))
    means = divide(wanted[:, 1:], mass[:, None], 0.0)
    delta, step = np.zeros((count, size - 1)), np.zeros((count, size - 1))
    step[:] = 0.0 if start is None else start
    active = np.flatnonzero((mass > 0) & (own > 0))
    objective, lowest = np.full(count, np.inf), np.log(np.maximum(own, 1e-300)) - _MOST_DIVERGENCE
    for evaluation in range(_MOST_EVALUATIONS):
        if not len(active):
            break
        trial = delta[active] + step[active]
        with np.errstate(all="ignore"):
            gram = gram_at(active, trial, not evaluation)
            total = gram[:, 0, 0]
            reached = np.log(total) + (means[active] * trial).sum(axis=1)
            better = (
                np.isfinite(gram).all(axis=(1, 2))
                & (total > 1e-290)
                & (reached <= objective[active] + 1e-12)
            )
            moments = np.where(better[:, None, None], gram / total[:, None, None], 0)
        imbalance, spread, newton = newton_step(moments, means[active])
        last = newton * (np.abs(newton) @ extent <= _LINEAR)[:, None]
        left = imbalance - (spread @ last[..., None])[..., 0]
        done = better & (np.abs(left).max(axis=1, initial=0) <= _BALANCED)
        centring = 1 + (moments[done, 0, 1:] * last[done]).sum(axis=1)
        finish[active[done]] = (
            np.column_stack([centring, -last[done]]) * (mass[active[done]] / total[done])[:, None]
        )
        delta[active[better]], objective[active[better]] = (
            (trial + last * done[:, None])[better],
            reached[better],
        )
        newton /= np.maximum(1, np.abs(newton).max(axis=1, initial=0) / _LONGEST_STEP)[:, None]
        step[active] = np.where(better[:, None], newton, step[active] / 2)
        moving = np.abs(step[active]).max(axis=1, initial=0) > _SHORTEST_STEP
        active = active[~done & moving & (objective[active] > lowest[active])]
    solved = finish[:, 0] > 0
    intercept = -np.log(np.where(solved, finish[:, 0], 1))
    return np.column_stack([intercept, delta * solved[:, None]]), finish


def tilt(arm: Arm, a: Array, wanted: Array, start: Array | None = None) -> Tilt:
    """Balances one arm, from one `start` for all targets."""
    basis, excess = arm.across[1:-1], np.empty(a.shape)

    def gram_at(active: Array, trial: Array, first: bool) -> Array:
        whole = len(active) == len(a)
        tried = excess if whole else np.empty((len(active), a.shape[1]))
        factors = -trial[0] @ basis if first else np.matmul(-trial, basis, out=tried)
        np.multiply(np.exp(factors, out=factors), a if whole else a[active], out=tried)
        if not whole:
            excess[active] = tried
        return arm.gram(tried)

    delta, finish = balance(
        gram_at, a @ arm.across[0], wanted, np.abs(basis).max(axis=1, initial=0), start
    )
    solved = finish[:, 0] > 0
    excess[~solved] = 0
    excess *= finish @ arm.across[:-1]
    return Tilt(delta=delta, excess=excess, gram=arm.gram(excess), solved=solved)


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects:
    """For each target. The sequences have an entry for each arm; influences and weights are zero where unsolved."""

    estimate: Array
    solved: Array
    influence: Sequence[Array]
    weights: Sequence[Array]  # π
    before: Sequence[Array]  # Σ a t
    after: Sequence[Array]  # Σ π t
    tilts: Sequence[Tilt]

    @property
    def effective_sizes(self) -> Array:
        """(targets, 2): (Σπ)² / Σπ²."""
        return np.column_stack(
            [
                divide(sums[:, 0] ** 2, np.vecdot(pi, pi))
                for sums, pi in zip(self.after, self.weights, strict=True)
            ]
        )

    @property
    def gaps(self) -> Array:
        """(targets, before and after, moment): the treated arm's weighted mean less the control arm's."""
        sums = np.stack([self.before, self.after], axis=2)
        control, treated = divide(sums[..., 1:], sums[..., :1])
        return np.asarray(treated - control)


def effects(
    arms: Sequence[Arm],
    a: Sequence[Array],
    b: Sequence[Array],
    starts: Sequence[Array | None] = (None, None),
    *,
    leverage: bool = False,
) -> Effects:
    """μ₁ − μ₀, with μ = Σ_A π y / Σ b.

    With β the e-weighted regression of y − μ on t in the arm, row i's influence on μ is
    [π_i (y_i − μ) − (π_i − b_i) t_i'β] / Σ b, where π is zero off the arm. With `leverage`, π_i (y_i − t_i'β) is
    divided by 1 − h_i.
    """
    sums = [arm.sums(weights) for weights, arm in zip(b, arms, strict=True)]
    before = [
        sums[side] if a[side] is b[side] else arm.sums(a[side]) for side, arm in enumerate(arms)
    ]
    total = sums[0][:, 0] + sums[1][:, 0]
    tilts: list[Tilt] = []
    for side, arm in enumerate(arms):
        # Σ b t − Σ_A a t, without subtracting one large sum from another.
        wanted = (
            sums[1 - side] if a[side] is b[side] else sums[1 - side] + arm.sums(b[side] - a[side])
        )
        if tilts and not tilts[0].solved.all():
            wanted = wanted * tilts[0].solved[:, None]
        tilts.append(tilt(arm, a[side], wanted, starts[side]))
    solved = tilts[0].solved & tilts[1].solved
    after = [
        (own + tilted.gram[:, 0]) * solved[:, None]
        for own, tilted in zip(before, tilts, strict=True)
    ]
    scale = divide(solved * 1.0, total, 0.0)[:, None]
    weights, means, fits = [], [], []
    for arm, own, tilted in zip(arms, a, tilts, strict=True):
        pi = own + tilted.excess
        pi[~solved] = 0
        floor = 1e-13 * np.diagonal(tilted.gram, 0, 1, 2)
        right = _weighted_sums(tilted.excess, (arm.across[:-1] * arm.outcome).T)
        fits.append(solve_skipping(tilted.gram, right[..., None], floor)[0][..., 0])
        weights.append(pi)
        means.append(pi @ arm.outcome * scale[:, 0])
    # `fits` regress y itself, so β is the fit with μ taken from its intercept.
    gap = fits[1] - fits[0]
    gap[:, 0] -= means[1] - means[0]
    influence = []
    for side, arm in enumerate(arms):
        signed = scale if side else -scale
        residuals = np.hstack([-signed * fits[side], signed]) @ arm.across
        residuals *= weights[side]
        if leverage:
            left = arm.leverage(weights[side], arm.gram(weights[side]))
            np.subtract(1, left, out=left)
            residuals /= np.maximum(left, LEAST_LEFT, out=left)
        shift = (gap * scale) @ arm.across[:-1]
        shift *= b[side]
        residuals += shift
        influence.append(residuals)
    return Effects(
        estimate=np.where(solved, means[1] - means[0], np.nan),
        solved=solved,
        influence=influence,
        weights=weights,
        before=before,
        after=after,
        tilts=tilts,
    )


def variances(influence: Sequence[Array], clusters: Sequence[Array] | None) -> Array:
    """Each target's sum of squared influences, summed first by cluster if there are any."""
    if clusters is None:
        return np.asarray(sum(np.vecdot(part, part) for part in influence))
    codes = np.concatenate(clusters)
    return np.array(
        [
            np.square(np.bincount(codes, np.concatenate(parts))).sum()
            for parts in zip(*influence, strict=True)
        ]
    )


def delta_influence(
    arms: Sequence[Arm], b: Sequence[Array], tilted: Effects, side: int
) -> list[Array]:
    """For a single target, how each row moves one arm's δ: (Σ e t t')⁻¹ (π_i − b_i) t_i, as (terms, rows) by arm."""
    inverse = np.linalg.pinv(tilted.tilts[side].gram[0], hermitian=True)
    return [
        inverse @ (arm.terms.T * (tilted.weights[side][0] - b[at][0] if at == side else -b[at][0]))
        for at, arm in enumerate(arms)
    ]
