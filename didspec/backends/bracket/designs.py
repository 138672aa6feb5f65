"""Simulated designs for bracketing."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from didspec.backends.shared.simulated_panels import persistent_shocks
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


class StatePanel(BracketDesign):
    """States over years, whose three groups load differently on one cycle. The effect is 0.5 in the last two years."""

    name = "bracket_states"
    n: SampleSize = 330  # rows; more than states × periods gives each state several in a year
    treated: Annotated[Whole, Field(ge=1, le=100_000)] = 1
    controls: Annotated[Whole, Field(ge=1, le=100_000)] = 16  # on each side
    periods: Annotated[Whole, Field(ge=3, le=1_000)] = 10
    cycle: float = 0.05  # the size of the cycle's gap between the treated group and a control
    treated_noise: Annotated[float, Field(ge=0, le=1e6)] = 1.0  # beside the controls'
    leave: Annotated[float, Field(ge=0, lt=1)] = (
        0.0  # the share of treated states, the highest, gone from the start
    )
    size_spread: Annotated[float, Field(ge=0, le=10)] = (
        0.0  # of the log of a column `size`, for use as weights
    )

    def columns(self, rng: np.random.Generator) -> Columns:
        sides = np.repeat([0, 1, 2], [self.treated, self.controls, self.controls])
        cells = len(sides) * self.periods
        state, period = np.divmod(np.arange(cells * max(1, self.n // cells)) % cells, self.periods)
        level, side, exposed = (
            rng.normal(size=len(sides)),
            sides[state],
            (sides[state] == 0) & (period >= self.periods - 2),
        )
        shocks = 0.15 * persistent_shocks(rng, len(sides), self.periods, 0.5)[state, period]
        noise = (shocks + rng.normal(0, 0.05, len(state))) * np.where(
            side == 0, self.treated_noise, 1
        )
        mean = (1 + self.cycle * np.array([0, 1, -1])[side]) * np.sin(1.3 * period)
        kept = ~(exposed & (special.ndtr(level) > 1 - self.leave)[state])
        columns = {
            "y": mean + level[state] + 0.5 * exposed + noise,
            "side": side,
            "state": state + 1,
            "t": period + 1,
            "true_mean": mean,
            "true_effect": 0.5 * exposed,
            "exposed": exposed,
        }
        if self.size_spread:
            columns["size"] = rng.lognormal(0, self.size_spread, len(sides))[state]
        return {name: values[kept] for name, values in columns.items()}


DESIGNS = (ThreeGroups, StatePanel)
