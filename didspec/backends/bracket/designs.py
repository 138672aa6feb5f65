"""Simulated designs for bracketing."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.columns import Column
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole

_EFFECTS = np.array([0, 2, 3, 1])
_MEANS = {
    1: np.array([[3, 4, 2, 1], [10, 11, 9, 8], [4, 5, 3, 2]]),
    2: np.array([[3, 4, 0, 1], [10, 11, 10, 11], [4, 6, 2, 3]]),
}


class BracketDesign(SimulatedDesign):
    """Its column `true_mean` is a row's expected outcome without treatment."""


class ThreeGroups(BracketDesign):
    """The authors' design: n rows in each of four periods, 30% treated, 20% in a and 50% in b."""

    name = "bracket"
    n: SampleSize = 1_000
    case: Annotated[Whole, Field(ge=1, le=2)] = 1  # 1 has parallel trends, and 2 has not

    def columns(self, rng: np.random.Generator) -> Columns:
        n = self.n
        side = np.tile(np.searchsorted([0.3 * n - 0.5, 0.5 * n - 0.5], np.arange(n)), 4)
        period = np.repeat(np.arange(4), n)
        mean, effect = _MEANS[self.case][side, period], np.where(side == 0, _EFFECTS[period], 0)
        return {
            "y": mean + effect + rng.normal(size=4 * n),
            "g": Column.from_codes(side, ("treated", "a", "b")),
            "t": period + 1,
            "true_mean": mean,
            "true_effect": effect,
            "exposed": (side == 0) & (period > 0),
        }


DESIGNS = (ThreeGroups,)
