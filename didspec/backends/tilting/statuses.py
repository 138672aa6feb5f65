"""How far each target's estimate can be trusted, and the warnings that count the doubtful ones."""

from __future__ import annotations

from collections.abc import Sequence
from enum import Enum

import numpy as np

from didspec.backends.tilting import codes
from didspec.backends.tilting.arms import FEW_FOR_AN_INTERVAL
from didspec.backends.tilting.numerics.field import OUT_OF_REACH
from didspec.backends.tilting.numerics.local_tilting import Local
from didspec.cautions import Caution
from didspec.stats.arrays import Array

_FAR = 2.0  # bandwidths; the kernel has fallen to 1/e there
_FEW_TO_BE_LOCAL = 10  # effective rows; on fewer, the estimate is that of a handful of rows
_ONE_CLUSTER = 1.2  # effective clusters; the largest then has over nine tenths of an arm's weight
_MANY_THIN = 0.05  # of the targets; a few at the map's edges are always thinner than the rest


class Status(Enum):
    """The values are the words of the table `targets`."""

    NO_TREATED = "unsolved: no treated row within reach"
    NO_CONTROL = "unsolved: no control row within reach"
    NO_OVERLAP = "unsolved: the arms do not overlap here"
    FAR_ARM = "borrowed: an arm is beyond two bandwidths"
    SMALL_ARM = f"borrowed: an arm's effective size is under {_FEW_TO_BE_LOCAL}"
    UNBALANCED = "unbalanced: the covariates are balanced here, but not the location"
    NO_ERROR = "no error: the outcome does not vary here"
    OK = "ok"


def target_statuses(local: Local, tested: Array) -> list[Status]:
    """The first that applies to each target."""
    unsolved = ~local.solved
    nearest_control, nearest_treated = local.nearest.T
    applies = {
        Status.NO_TREATED: unsolved & (nearest_treated > OUT_OF_REACH),
        Status.NO_CONTROL: unsolved & (nearest_control > OUT_OF_REACH),
        Status.NO_OVERLAP: unsolved,
        Status.FAR_ARM: local.nearest.max(axis=1) > _FAR,
        Status.SMALL_ARM: local.effective_sizes.min(axis=1) < _FEW_TO_BE_LOCAL,
        Status.UNBALANCED: local.fell_back,
        Status.NO_ERROR: ~tested,
        Status.OK: tested,
    }
    statuses = list(applies)
    first_applying = np.argmax(list(applies.values()), axis=0)
    return [statuses[index] for index in first_applying]


def borrowed_count(statuses: Sequence[Status]) -> int:
    return statuses.count(Status.FAR_ARM) + statuses.count(Status.SMALL_ARM)


def target_warnings(local: Local, statuses: Sequence[Status], corrected: bool) -> list[Caution]:
    of_all = f"of the {len(statuses):,} targets"
    warnings = []
    if unsolved := np.count_nonzero(~local.solved):
        text = (
            f"{unsolved:,} {of_all} have no estimate, because no weights balance the arms there. "
            "They are left out of the average. A larger bw solves more."
        )
        warnings.append(codes.UNSOLVED_TARGETS.warn(text))
    if borrowed := borrowed_count(statuses):
        text = (
            f"At {borrowed:,} {of_all} an arm has few effective rows or none nearby. The estimate "
            "there is borrowed from elsewhere, and its interval can be too short."
        )
        warnings.append(codes.BORROWED_TARGETS.warn(text))
    if unbalanced := np.count_nonzero(local.fell_back):
        text = (
            f"At {unbalanced:,} {of_all} the arms lie apart, so the location cannot be balanced. "
            "There the covariates alone are, and a slope in the outcome over the map reads as an "
            "effect."
        )
        warnings.append(codes.LOCATION_UNBALANCED.warn(text))
    if in_one_cluster := np.count_nonzero(local.freedom < _ONE_CLUSTER):
        text = (
            f"At {in_one_cluster:,} {of_all} nearly all of an arm's weight is in one cluster. The "
            "interval there is rough, and a larger bw helps."
        )
        warnings.append(codes.TARGET_IN_ONE_CLUSTER.warn(text))
    smaller_sizes = local.effective_sizes[local.solved].min(axis=1)
    thin = np.count_nonzero(smaller_sizes < FEW_FOR_AN_INTERVAL)
    if not corrected and thin > _MANY_THIN * len(statuses):
        text = (
            f"At {thin:,} {of_all} an arm's effective size is under {FEW_FOR_AN_INTERVAL}. "
            "Intervals there cover less often than they claim, and a larger bw helps."
        )
        warnings.append(codes.FEW_EFFECTIVE_ROWS.warn(text))
    return warnings
