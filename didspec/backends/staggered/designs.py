"""A simulated panel of states that adopt a treatment at different dates."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.backends.shared.simulated_panels import persistent_shocks
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole

Spread = Annotated[float, Field(ge=0, le=1e6)]


class Adopters(SimulatedDesign):
    """The cohorts start in consecutive years, the last two before the end. The effect starts at 0.2 and grows."""

    name = "adoption"
    n: SampleSize = 600  # rows; more than states × periods gives each state several in a year
    states: Annotated[Whole, Field(ge=2, le=10_000_000)] = 50
    periods: Annotated[Whole, Field(ge=4, le=1_000)] = 12
    treated: Annotated[Whole, Field(ge=1)] = 30
    cohorts: Annotated[Whole, Field(ge=1)] = 6
    growth: float = 0.1
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.6
    treated_noise: Spread = 1.0  # beside the controls'
    loading: Spread = 0.0  # the spread of the states' own responses to a common trend, which is higher among the treated

    def columns(self, rng: np.random.Generator) -> Columns:
        count, cells = self.states, self.states * self.periods
        state, period = np.divmod(np.arange(cells * max(1, self.n // cells)) % cells, self.periods)
        order = np.arange(count)
        ever = order < self.treated
        start = np.where(
            ever, self.periods - 3 - order % min(self.cohorts, self.periods - 3), self.periods
        )[state]
        d, x = period >= start, rng.normal(size=count)
        effect = d * (0.2 + self.growth * (period - start))
        shocks = (
            0.25
            * persistent_shocks(rng, count, self.periods, self.rho)
            * np.where(ever, self.treated_noise, 1)[:, None]
        )
        trend = self.loading * (rng.normal(size=count) + 0.3 * ever)[state] * period / self.periods
        level = (rng.normal(size=count) + x)[state] + 0.1 * period
        return {
            "y": level + trend + effect + shocks[state, period] + rng.normal(0, 0.05, len(state)),
            "d": d,
            "state": state + 1,
            "year": period + 2001,
            "start": np.where(start < self.periods, start + 2001, 0),
            "x": x[state],
            "true_effect": effect,
            "exposed": d,
        }


DESIGNS = (Adopters,)
