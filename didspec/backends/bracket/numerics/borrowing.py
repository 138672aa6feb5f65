"""Noise for a group with too few clusters to resample, borrowed from how all clusters stray from their groups."""

from __future__ import annotations

import numpy as np

from didspec.stats.arrays import Array, divide


class BorrowedNoise:
    """E_j is cluster j's path of changes less its group's. A group of n draws Σ z_j E_j / √(n χ²_ν), ν = clusters − 3.

    A treated group that was noisier than that before the start, by the ratio r over k changes, has its draw multiplied
    by √max(1, r k / χ²_k).
    """

    def __init__(
        self, paths: Array, mass: Array, side: Array, changes: Array, earlier: int, widen: bool
    ) -> None:
        """`paths` and `mass` are (cluster, pair), and `changes` (group, pair). `earlier` pairs end before the start."""
        seen = ~np.isnan(paths)
        shares = [
            divide(own, own.sum(axis=0), 0.0)
            for own in (mass * seen * (side == g)[:, None] for g in range(3))
        ]
        self.freedom = len(paths) - 3
        self.inverse_sizes = np.array([np.square(own).sum(axis=0) for own in shares])
        centres = np.array([(own * np.nan_to_num(paths)).sum(axis=0) for own in shares])
        # A pair that some clusters miss has fewer deviations, which are scaled up to count for all.
        self.strays = np.nan_to_num(paths - centres[side]) * np.sqrt(
            self.freedom / np.maximum(seen.sum(axis=0) - 3, 1)
        )
        self.variances = np.square(self.strays).sum(axis=0) / self.freedom
        self._changes, self._earlier = changes, earlier if widen else 0

    def _excess(self, pairs: Array) -> tuple[float, int]:
        """r and k on these pairs, net of the mix of the controls that tracks the treated group best."""
        if len(pairs) < 2 or not self.variances[pairs].any():
            return 0.0, 1
        treated, a, b = self._changes[:, pairs]
        mix = float(np.clip(divide((treated - b) @ (a - b), (a - b) @ (a - b), 0.5), 0, 1))
        expected = (np.array([1, mix**2, (1 - mix) ** 2]) @ self.inverse_sizes * self.variances)[
            pairs
        ].mean()
        left = treated - mix * a - (1 - mix) * b
        return float(left @ left / (len(pairs) - 1) / expected), len(pairs) - 1

    @property
    def excess(self) -> float:
        return self._excess(np.arange(self._earlier))[0]

    def draw(self, reps: int, rng: np.random.Generator) -> Array:
        """(draws, group, pair)."""
        root = np.linalg.qr(self.strays, mode="r")
        noise = rng.standard_normal((reps, 3, len(root))) @ root * np.sqrt(self.inverse_sizes)
        noise /= np.sqrt(rng.chisquare(self.freedom, reps))[:, None, None]
        ratio, count = self._excess(np.arange(self._earlier))
        noise[:, 0] *= np.sqrt(np.maximum(1, ratio * count / rng.chisquare(count, reps)))[:, None]
        return np.asarray(noise)

    def test_errors(self, pairs: int) -> tuple[Array, Array]:
        """The (control, pair) errors of the first DIDs, and their freedom. No pair widens its own test."""
        excess = [
            self._excess(np.delete(np.arange(self._earlier), at)) if self._earlier else (0.0, 1)
            for at in range(pairs)
        ]
        ratios, counts = np.array(excess).reshape(pairs, 2).T
        sizes = self.inverse_sizes[:, :pairs]
        errors = np.sqrt(self.variances[:pairs] * (np.maximum(1, ratios) * sizes[0] + sizes[1:]))
        return errors, np.where(ratios > 1, np.minimum(counts, self.freedom), self.freedom)
