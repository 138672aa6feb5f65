"""What a backend needs to score itself on a simulated design."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Generic, TypeVar

import numpy as np

from didspec.backends.base.request import Options
from didspec.backends.base.sample import Sample
from didspec.columns import Column
from didspec.data.simulated import SimulatedDesign
from didspec.errors import Span, SpecError
from didspec.results import Estimate, Result
from didspec.stats.arrays import Array


@dataclass(frozen=True, kw_only=True)
class Score:
    """One or several estimates of a sample.

    An interval covers if it holds `covered`, which is by default the truth.
    """

    name: str
    truth: Any
    estimate: Any = None
    low: Any = None
    high: Any = None
    covered: tuple[Any, Any] | None = None
    jointly: bool = False
    places: Array | None = None  # where each estimate lies, for a map
    rival: str = ""  # the method, where several are scored against the same map

    @staticmethod
    def of(name: str, rows: Sequence[Estimate], truth: Any) -> Score:
        return Score(
            name=name,
            truth=truth,
            estimate=np.array([row.estimate for row in rows], dtype=float),
            low=np.array([row.conf_low for row in rows], dtype=float),
            high=np.array([row.conf_high for row in rows], dtype=float),
        )


Scorer = Callable[[Result], Iterable[Score]]
DesignType = TypeVar("DesignType", bound=SimulatedDesign)


@dataclass(frozen=True, eq=False, kw_only=True)
class Population(Generic[Options]):
    """A model's rows in a large sample of a design."""

    sample: Sample[Options]
    design: SimulatedDesign
    # All rows, as the design drew them and before any step changed them.
    drawn: Mapping[str, Column]

    @cached_property
    def weights(self) -> Array:
        return np.ones(len(self.sample)) if self.sample.weights is None else self.sample.weights

    def true(self, name: str) -> Array:
        """One of the design's own columns, on the model's rows."""
        if name not in self.drawn:
            raise self._other_design()
        return np.asarray(self.drawn[name].values[self.sample.rows])

    def design_as(self, kind: type[DesignType]) -> DesignType:
        if not isinstance(self.design, kind):
            raise self._other_design()
        return self.design

    def require(self, holds: bool | np.bool_, condition: str, span: Span | None) -> None:
        """Refuses a formula that uses the design in a way whose true value is not known."""
        if not holds:
            cause = f"the design {self.design.name} has a true value only if {condition}"
            hint = f"`didspec init {self.sample.request.term}` writes a model that has one"
            raise SpecError(cause, span, hint)

    def _other_design(self) -> SpecError:
        request = self.sample.request
        cause = f"the design {self.design.name} has no true value for {request.term}"
        hint = f"`didspec init {request.term}` writes a spec whose design has one"
        return SpecError(cause, request.span, hint)


def no_scorer(population: Population[Any]) -> Scorer:
    request = population.sample.request
    cause = f"{request.term} does not know its true value on a simulated design"
    raise SpecError(cause, request.span, "check it on your own data, with `didspec audit`")
