"""Noise for clusters too few to show their own, borrowed from the others (Conley and Taber 2011).

The others lend whatever the estimator can compute for them: their contrasts under the treated
dates, placebo estimates, their strays from their groups, or their residuals in a regression.
`excess_noise.py` widens the loan where the treated were noisier.
"""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from didspec.inference.excess_noise import (
    Excess,
    excess_between,
    excess_of_gaps,
    excess_of_paths,
)
from didspec.inference.few_clusters import Satterthwaite
from didspec.inference.uncertainty import Interval, PointwiseErrors
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine

_NEGLIGIBLE_WEIGHT = 1e-10  # of the largest
FEWEST_LENDERS = 2
# Below this share of the variance, what the residuals miss changes an error by under an eighth.
_MOSTLY_UNSEEN = 0.2
_ALL_UNSEEN = 1 - 1e-9
_GROUPS = 3  # a treated group and two controls


@dataclass(frozen=True, eq=False)
class Lenders:
    """Controls that are given a treated cluster's dates."""

    # (cluster, period) mean residuals; NaN where a cluster is unseen or has a treated row.
    paths: Array

    def scores(self, weights: Array, treated: Array) -> tuple[Array, int]:
        """Each control's contrast with these period weights, and how many controls have one.

        They are centred and scaled so that their squares sum to their variance.
        """
        used = np.abs(weights) > _NEGLIGIBLE_WEIGHT * np.abs(weights).max()
        contrasts = self.paths[:, used] @ weights[used]
        contrasts[treated] = np.nan
        count = int(np.count_nonzero(~np.isnan(contrasts)))
        if count < FEWEST_LENDERS:
            return np.zeros(len(contrasts)), count
        centred = np.nan_to_num(contrasts - np.nanmean(contrasts))
        return centred / np.sqrt(count - 1), count

    def excess(self, treated: Array) -> Excess:
        return excess_of_paths(self.paths, treated)


def from_placebos(placebos: Array, controls: int) -> PointwiseErrors:
    """The standard deviation of (placebo, estimate) values, against t(controls − 1)."""
    errors = placebos.std(axis=0)
    return PointwiseErrors(errors=errors, freedom=np.full(len(errors), controls - 1.0))


def widened_placebos(
    estimates: Array, placebos: Array, earlier: Array, controls: int, level: float
) -> tuple[PointwiseErrors, Excess]:
    """The same, allowing for the noise of the estimates that `earlier` marks.

    Those keep the controls' noise, or a poor fit would widen its own intervals.
    """
    plain = from_placebos(placebos, controls)
    excess = excess_of_gaps(estimates[earlier], placebos[:, earlier])
    widened = PointwiseErrors(
        errors=np.where(earlier, plain.errors, plain.errors * excess.widening),
        freedom=np.where(earlier, plain.freedom, excess.freedom(controls - 1, level)),
    )
    return widened, excess


def with_unseen_noise(cr2: Satterthwaite, contrast: Array, level: float) -> Interval | None:
    """A regression's interval, were a cluster that leaves no residual as noisy as the others.

    V / (1 − u), with u the share of the variance that no residual shows. None if u is small.
    """
    unseen = cr2.hat.leverage.unseen_share(cr2.directions @ contrast)
    variance = contrast @ cr2.covariance @ contrast
    if not _MOSTLY_UNSEEN < unseen < _ALL_UNSEEN or not variance > 0:
        return None
    error = math.sqrt(variance / (1 - unseen))
    return Interval.symmetric(float(contrast @ cr2.effects), error, level, cr2.freedom(contrast))


class GroupNoise:
    """Noise for the changes of a treated group and two controls, from all their clusters.

    E_j is cluster j's path of changes less its group's. A group of n clusters draws
    Σ z_j E_j / √(n χ²_ν), with z standard normal and ν = clusters − 3.
    """

    def __init__(
        self, paths: Array, masses: Array, group: Array, changes: Array, earlier_pairs: int
    ) -> None:
        """`paths` and `masses` are (cluster, pair of periods), and `changes` is (group, pair).

        The first `earlier_pairs` measure the treated group's excess. With none it is not widened.
        """
        seen = ~np.isnan(paths)
        shares = []
        for number in range(_GROUPS):
            in_group = masses * seen * (group == number)[:, None]
            shares.append(divide(in_group, in_group.sum(axis=0), 0.0))
        self.freedom = len(paths) - _GROUPS
        self.inverse_sizes = np.array([np.square(share).sum(axis=0) for share in shares])
        centres = np.array([(share * np.nan_to_num(paths)).sum(axis=0) for share in shares])
        # A pair that some clusters miss has fewer strays, which are scaled up to count for all.
        seen_freedom = np.maximum(seen.sum(axis=0) - _GROUPS, 1)
        self.strays = np.nan_to_num(paths - centres[group]) * np.sqrt(self.freedom / seen_freedom)
        self.variances = np.square(self.strays).sum(axis=0) / self.freedom
        self._changes = changes
        self._earlier = np.arange(earlier_pairs)

    @staticmethod
    def can_lend(clusters: Factor, periods: Factor) -> bool:
        """Whether the clusters' paths show how they stray from their groups.

        They must outnumber the groups, and be seen on average in so many periods that two of those
        must be consecutive.
        """
        seen = combine([clusters, periods]).size
        are_followed = seen > clusters.size * (periods.size + 1) / 2
        return are_followed and clusters.size > _GROUPS

    def _excess_on(self, pairs: Array) -> Excess:
        return excess_between(
            self._changes[:, pairs], self.inverse_sizes[:, pairs], self.variances[pairs]
        )

    @property
    def excess(self) -> Excess:
        return self._excess_on(self._earlier)

    def draw(self, reps: int, rng: np.random.Generator) -> Array:
        """(draws, group, pair)."""
        root = np.linalg.qr(self.strays, mode="r")
        normals = rng.standard_normal((reps, _GROUPS, len(root)))
        noise = normals @ root * np.sqrt(self.inverse_sizes)
        noise /= np.sqrt(rng.chisquare(self.freedom, reps))[:, None, None]
        noise[:, 0] *= self.excess.draw_widenings(reps, rng)[:, None]
        return np.asarray(noise)

    def test_errors(self, pairs: int) -> PointwiseErrors:
        """The (control, pair) errors of the first differences in changes.

        No pair widens its own test.
        """
        excesses = [self._excess_on(self._earlier[self._earlier != pair]) for pair in range(pairs)]
        ratios = np.array([excess.ratio for excess in excesses])
        changes = np.array([float(excess.changes) for excess in excesses])
        of_treated = np.maximum(1, ratios) * self.inverse_sizes[0, :pairs]
        of_controls = self.inverse_sizes[1:, :pairs]
        return PointwiseErrors(
            errors=np.sqrt(self.variances[:pairs] * (of_treated + of_controls)),
            freedom=np.where(ratios > 1, np.minimum(changes, self.freedom), self.freedom),
        )
