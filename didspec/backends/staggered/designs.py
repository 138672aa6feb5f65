"""A simulated panel of states that adopt a treatment at different dates."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field

from didspec.backends.shared.simulated_panels import persistent_shocks
from didspec.data.simulated import Columns, SimulatedDesign
from didspec.spec.schema import SampleSize, Whole
from didspec.stats.arrays import Array

Spread = Annotated[float, Field(ge=0, le=1e6)]
_FIRST_YEAR = 2001


class Adopters(SimulatedDesign):
    """The cohorts start in consecutive years, the last two before the end.

    The effect starts at 0.2 and grows.
    """

    name = "adoption"
    n: SampleSize = 600  # rows; more than states × periods gives each state several in a year
    states: Annotated[Whole, Field(ge=2, le=10_000_000)] = 50
    periods: Annotated[Whole, Field(ge=4, le=1_000)] = 12
    treated: Annotated[Whole, Field(ge=1)] = 30
    cohorts: Annotated[Whole, Field(ge=1)] = 6
    growth: float = 0.1
    rho: Annotated[float, Field(gt=-1, lt=1)] = 0.6
    treated_noise: Spread = 1.0  # beside the controls'
    # The spread of the states' own responses to a common trend, which is higher among the treated.
    loading: Spread = 0.0

    def columns(self, rng: np.random.Generator) -> Columns:
        cells = self.states * self.periods
        rows = cells * max(1, self.n // cells)
        state, period = np.divmod(np.arange(rows) % cells, self.periods)
        ever_treated = np.arange(self.states) < self.treated
        start = self._starts(ever_treated)[state]
        exposed = period >= start
        effect = exposed * (0.2 + self.growth * (period - start))

        x = rng.normal(size=self.states)
        shocks = 0.25 * persistent_shocks(rng, self.states, self.periods, self.rho)
        shocks *= np.where(ever_treated, self.treated_noise, 1)[:, None]
        responses = rng.normal(size=self.states) + 0.3 * ever_treated
        trend = self.loading * responses[state] * period / self.periods
        state_levels = rng.normal(size=self.states) + x
        level = state_levels[state] + 0.1 * period
        noise = rng.normal(0, 0.05, rows)
        return {
            "y": level + trend + effect + shocks[state, period] + noise,
            "d": exposed,
            "state": state + 1,
            "year": period + _FIRST_YEAR,
            "start": np.where(start < self.periods, start + _FIRST_YEAR, 0),
            "x": x[state],
            "true_effect": effect,
            "exposed": exposed,
        }

    def _starts(self, ever_treated: Array) -> Array:
        """Each state's first treated period; the number of periods if it has none."""
        last_start = self.periods - 3
        cohort = np.arange(self.states) % min(self.cohorts, last_start)
        return np.where(ever_treated, last_start - cohort, self.periods)


DESIGNS = (Adopters,)
