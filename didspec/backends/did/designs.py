"""A simulated panel of states, whose errors are hard to get right."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.backends.shared.simulated_panels import persistent_shocks, uneven_shares
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole

_EFFECT = 0.5
_YEARLY_TREND = 0.1
_FIRST_YEAR = 2001


class States(SimulatedDesign):
    """About n rows over states and years.

    Some states, chosen at random, are treated in the later half of the years.
    """

    name = "states"
    n: SampleSize = 500
    states: Annotated[Whole, Field(ge=2, le=10_000)] = 50
    periods: Annotated[Whole, Field(ge=2, le=1_000)] = 10
    treated: Annotated[Whole, Field(ge=1)] = 25  # at most all states but one
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.8  # of a state's shocks from one year to the next
    shock: Annotated[float, Field(ge=0, le=1e6)] = 1.0  # their standard deviation
    noise: Annotated[float, Field(ge=0, le=1e6)] = 0.3  # that of each row's own
    # The largest state's share of the rows; 0 makes all equal.
    largest: Annotated[float, Field(ge=0, lt=1)] = 0.0

    def columns(self, rng: np.random.Generator) -> Columns:
        shares = uneven_shares(self.states, self.largest)
        rows_a_period = np.round(shares * self.n / self.periods)
        rows_a_period = np.maximum(1, rows_a_period).astype(int)
        state = np.repeat(np.arange(self.states), rows_a_period * self.periods)
        period = np.arange(len(state)) % self.periods
        treated_count = min(self.treated, self.states - 1)
        is_treated_state = rng.permutation(self.states) < treated_count
        d = is_treated_state[state] & (period >= self.periods // 2)
        shocks = self.shock * persistent_shocks(rng, self.states, self.periods, self.rho)
        state_levels = rng.normal(size=self.states)
        level = state_levels[state] + _YEARLY_TREND * period
        noise = rng.normal(0, self.noise, len(state))
        return {
            "y": level + _EFFECT * d + shocks[state, period] + noise,
            "d": d,
            "state": state + 1,
            "year": period + _FIRST_YEAR,
            "true_effect": np.full(len(state), _EFFECT),
            "exposed": d,
        }


DESIGNS = (States,)
