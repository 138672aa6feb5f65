"""Simulated designs for bracketing."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field
from scipy import special

from didspec.backends.bracket.numerics.sides import SIDE_A, SIDE_B, SIDES, TREATED
from didspec.backends.shared.simulated_panels import persistent_shocks
from didspec.columns import Column
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole

# The authors' effects by period, and for each case their untreated (group, period) means.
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
        periods = len(_EFFECTS)
        group_ends = [0.3 * self.n - 0.5, 0.5 * self.n - 0.5]
        sides_in_period = np.searchsorted(group_ends, np.arange(self.n))
        side = np.tile(sides_in_period, periods)
        period = np.repeat(np.arange(periods), self.n)
        mean = _MEANS[self.case][side, period]
        effect = np.where(side == TREATED, _EFFECTS[period], 0)
        return {
            "y": mean + effect + rng.normal(size=periods * self.n),
            "g": Column.from_codes(side, SIDES),
            "t": period + 1,
            "true_mean": mean,
            "true_effect": effect,
            "exposed": (side == TREATED) & (period > 0),
        }


class StatePanel(BracketDesign):
    """States over years, whose three groups load differently on one cycle.

    The effect is 0.5 in the last two years.
    """

    name = "bracket_states"
    n: SampleSize = 330  # rows; more than states × periods gives each state several in a year
    treated: Annotated[Whole, Field(ge=1, le=100_000)] = 1
    controls: Annotated[Whole, Field(ge=1, le=100_000)] = 16  # on each side
    periods: Annotated[Whole, Field(ge=3, le=1_000)] = 10
    cycle: float = 0.05  # the size of the cycle's gap between the treated group and a control
    treated_noise: Annotated[float, Field(ge=0, le=1e6)] = 1.0  # beside the controls'
    # The share of treated states, the highest, that are gone from the start.
    leave: Annotated[float, Field(ge=0, lt=1)] = 0.0
    # Of the log of a column `size`, for use as weights.
    size_spread: Annotated[float, Field(ge=0, le=10)] = 0.0

    def columns(self, rng: np.random.Generator) -> Columns:
        sizes = [self.treated, self.controls, self.controls]
        side_of_state = np.repeat([TREATED, SIDE_A, SIDE_B], sizes)
        states = len(side_of_state)
        cells = states * self.periods
        rows = cells * max(1, self.n // cells)
        state, period = np.divmod(np.arange(rows) % cells, self.periods)
        side = side_of_state[state]
        exposed = (side == TREATED) & (period >= self.periods - 2)
        effect = 0.5 * exposed
        loadings = 1 + self.cycle * np.array([0, 1, -1])
        mean = loadings[side] * np.sin(1.3 * period)

        levels = rng.normal(size=states)
        shocks = 0.15 * persistent_shocks(rng, states, self.periods, 0.5)
        noise = shocks[state, period] + rng.normal(0, 0.05, rows)
        noise *= np.where(side == TREATED, self.treated_noise, 1)
        columns = {
            "y": mean + levels[state] + effect + noise,
            "side": side,
            "state": state + 1,
            "t": period + 1,
            "true_mean": mean,
            "true_effect": effect,
            "exposed": exposed,
        }
        if self.size_spread:
            columns["size"] = rng.lognormal(0, self.size_spread, states)[state]
        is_high = special.ndtr(levels) > 1 - self.leave
        gone = exposed & is_high[state]
        return {name: values[~gone] for name, values in columns.items()}


DESIGNS = (ThreeGroups, StatePanel)
