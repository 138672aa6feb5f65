"""Inverse probability tilting (Graham, Pinto and Egel), for a batch of weightings at once.

Given row weights a and b, each arm A gets π_i = a_i (1 + exp(−t_i'δ)) such that Σ_A π t = Σ b t.
Arrays of weights are (targets, rows), and pairs are ordered control, treated.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends.tilting.numerics.arm import Arm, solve_grams, weighted_sums
from didspec.backends.tilting.numerics.newton import balance
from didspec.inference.arm_shares import LEAST_LEFT
from didspec.stats.arrays import Array, divide


@dataclass(frozen=True, eq=False, kw_only=True)
class Tilt:
    delta: Array
    excess: Array  # e = π − a; zero where unsolved
    gram: Array  # Σ e t t'
    solved: Array


def tilt(arm: Arm, a: Array, wanted: Array, start: Array | None = None) -> Tilt:
    """Finds e = a exp(−t'δ) with Σ e t = wanted in one arm, from one `start` for all targets."""
    basis = arm.across[1:-1]
    excess = np.empty(a.shape)

    def gram_at(active: Array, slopes: Array, first: bool) -> Array:
        all_active = len(active) == len(a)
        tried = excess if all_active else np.empty((len(active), a.shape[1]))
        # All targets start alike, so at first one row of exponentials serves them all.
        exponents = -slopes[0] @ basis if first else np.matmul(-slopes, basis, out=tried)
        odds = np.exp(exponents, out=exponents)
        np.multiply(odds, a if all_active else a[active], out=tried)
        if not all_active:
            excess[active] = tried
        return arm.gram(tried)

    arm_mass = a @ arm.across[0]
    extent = np.abs(basis).max(axis=1, initial=0)
    delta, finish = balance(gram_at, arm_mass, wanted, extent, start)
    solved = finish[:, 0] > 0
    excess[~solved] = 0
    excess *= finish @ arm.across[:-1]
    return Tilt(delta=delta, excess=excess, gram=arm.gram(excess), solved=solved)


@dataclass(frozen=True, eq=False, kw_only=True)
class Effects:
    """For each target. The sequences have an entry for each arm.

    Influences and weights are zero where a target is unsolved.
    """

    estimate: Array
    solved: Array
    influence: Sequence[Array]
    weights: Sequence[Array]  # π
    before: Sequence[Array]  # Σ a t
    after: Sequence[Array]  # Σ π t
    tilts: Sequence[Tilt]

    @property
    def effective_sizes(self) -> Array:
        """(targets, arm): (Σπ)² / Σπ²."""
        sizes = []
        for sums, pi in zip(self.after, self.weights, strict=True):
            sizes.append(divide(sums[:, 0] ** 2, np.vecdot(pi, pi)))
        return np.column_stack(sizes)

    @property
    def gaps(self) -> Array:
        """(targets, before and after, moment): the treated arm's mean less the control arm's."""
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
    [π_i (y_i − μ) − (π_i − b_i) t_i'β] / Σ b, where π is zero off the arm. With `leverage`,
    π_i (y_i − t_i'β) is divided by 1 − h_i.
    """
    b_sums = [arm.sums(b[side]) for side, arm in enumerate(arms)]
    tilts = _tilt_both(arms, a, b, b_sums, starts)
    solved = tilts[0].solved & tilts[1].solved
    total = b_sums[0][:, 0] + b_sums[1][:, 0]
    scale = divide(solved * 1.0, total, 0.0)[:, None]  # 1 / Σ b
    before = []
    after = []
    weights = []
    means = []
    for side, arm in enumerate(arms):
        a_sums = b_sums[side] if a[side] is b[side] else arm.sums(a[side])
        before.append(a_sums)
        after.append((a_sums + tilts[side].gram[:, 0]) * solved[:, None])
        pi = a[side] + tilts[side].excess
        pi[~solved] = 0
        weights.append(pi)
        means.append(pi @ arm.outcome * scale[:, 0])
    estimate = means[1] - means[0]
    fits = [_outcome_fit(arm, tilts[side]) for side, arm in enumerate(arms)]
    to_shift = shift_coefficients(fits, estimate, scale)
    influence = []
    for side, arm in enumerate(arms):
        to_residual = residual_coefficients(fits[side], side, scale)
        influence.append(_influence(arm, weights[side], b[side], to_residual, to_shift, leverage))
    return Effects(
        estimate=np.where(solved, estimate, np.nan),
        solved=solved,
        influence=influence,
        weights=weights,
        before=before,
        after=after,
        tilts=tilts,
    )


def _tilt_both(
    arms: Sequence[Arm],
    a: Sequence[Array],
    b: Sequence[Array],
    b_sums: Sequence[Array],
    starts: Sequence[Array | None],
) -> list[Tilt]:
    """Each arm's excess must make up Σ b t − Σ_A a t."""
    tilts: list[Tilt] = []
    for side, arm in enumerate(arms):
        # Built from its parts, so that no large sum is subtracted from another.
        wanted = b_sums[1 - side]
        if a[side] is not b[side]:
            wanted = wanted + arm.sums(b[side] - a[side])
        # Where the controls cannot be balanced, the treated need not be tried.
        if tilts and not tilts[0].solved.all():
            wanted = wanted * tilts[0].solved[:, None]
        tilts.append(tilt(arm, a[side], wanted, starts[side]))
    return tilts


def _outcome_fit(arm: Arm, tilted: Tilt) -> Array:
    """γ = (Σ e t t')⁻¹ Σ e t y. It regresses y itself, so β is γ with μ off its intercept."""
    terms_by_outcome = arm.across[:-1] * arm.outcome
    right = weighted_sums(tilted.excess, terms_by_outcome.T)
    return solve_grams(tilted.gram, right[..., None])[..., 0]


def residual_coefficients(fit: Array, side: int, scale: Array) -> Array:
    """Those on [1, t, y] of ±(y − t'γ) / Σ b, with the minus for the controls."""
    signed_scale = scale if side else -scale
    return np.hstack([-signed_scale * fit, signed_scale])


def shift_coefficients(fits: Sequence[Array], estimate: Array, scale: Array) -> Array:
    """Those on [1, t] of t'(β₁ − β₀) / Σ b: how far a row's fitted effect is from the estimate."""
    gap = fits[1] - fits[0]
    gap[:, 0] -= estimate
    return np.asarray(gap * scale)


def _influence(
    arm: Arm, pi: Array, b: Array, to_residual: Array, to_shift: Array, leverage: bool
) -> Array:
    """Of one arm's rows on μ₁ − μ₀: π residual / (1 − h) + b shift."""
    influence: Array = to_residual @ arm.across
    influence *= pi
    if leverage:
        h = arm.leverage(pi)
        left = np.subtract(1, h, out=h)
        influence /= np.maximum(left, LEAST_LEFT, out=left)
    shift = to_shift @ arm.across[:-1]
    shift *= b
    influence += shift
    return influence


def delta_influence(
    arms: Sequence[Arm], b: Sequence[Array], tilted: Effects, side: int
) -> list[Array]:
    """For a single target, how each row moves one arm's δ: (Σ e t t')⁻¹ (π_i − b_i) t_i.

    It is (terms, rows) for the rows of each arm.
    """
    inverse = np.linalg.pinv(tilted.tilts[side].gram[0], hermitian=True)
    influence = []
    for rows_side, arm in enumerate(arms):
        surplus = -b[rows_side][0]
        if rows_side == side:
            surplus = tilted.weights[side][0] + surplus
        influence.append(inverse @ (arm.terms.T * surplus))
    return influence
