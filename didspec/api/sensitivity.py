"""Sensitivity to parallel trends, for estimates made anywhere."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd
    from numpy.typing import ArrayLike


def trend_sensitivity(
    estimates: ArrayLike,
    covariance: ArrayLike,
    leads: int,
    relative: Sequence[float] = (),
    smooth: Sequence[float] = (),
    target: str = "first",
    level: float = 0.95,
) -> pd.DataFrame:
    """Give Rambachan and Roth's intervals for an event study that was estimated anywhere.

    Parameters
    ----------
    estimates : array
        The coefficients in time order, without the reference period.
    covariance : array
        Their covariance matrix.
    leads : int
        How many of them lie before the reference period.
    relative : sequence of float
        Bounds on each later step of the departure from parallel trends, as multiples of its
        largest earlier step.
    smooth : sequence of float
        Bounds on its second differences.
    target : str
        "first" for the first later period's effect, or "average" for the mean of them all.
    level : float
        The confidence level.

    Returns
    -------
    pandas.DataFrame
        The columns restriction, size, conf_low and conf_high.

    Examples
    --------
    >>> didspec.trend_sensitivity([0.01, 0.2], [[0.001, 0], [0, 0.001]], leads=1, relative=[1, 2])
    """
    from didspec.backends.base.trend_table import sensitivity_of

    table = sensitivity_of(estimates, covariance, leads, relative, smooth, target, level)
    return table.frame()
