"""A term's stages, from its request to its findings and their scores in a simulation."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation, no_placebos
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.scoring import Population, Scorer, no_scorer
from didspec.backends.base.signature import Signature
from didspec.data.simulated import SimulatedDesign
from didspec.results import Findings, Outline


class Prepared(Protocol):
    """A sample that passed a backend's checks, and the outline of what will be estimated on it."""

    @property
    def sample(self) -> Sample: ...

    @property
    def outline(self) -> Outline: ...


PreparedType = TypeVar("PreparedType", bound=Prepared)
FitType = TypeVar("FitType")


@dataclass(frozen=True, kw_only=True)
class Backend(Generic[PreparedType, FitType]):
    signature: Signature
    # Sees the request alone, and returns it without the roles that it will not read.
    check: Callable[[Request[Any]], Request[Any]]
    # Checks the data, and estimates nothing.
    prepare: Callable[[Sample[Any]], PreparedType]
    estimate: Callable[[PreparedType, Context], FitType]
    # Words and draws a fit.
    present: Callable[[PreparedType, FitType, Context], Findings]
    designs: tuple[type[SimulatedDesign], ...] = ()
    # Finds the model's true values in a large simulated sample, or refuses a model that has none.
    scorer: Callable[[Population[Any]], Scorer] = no_scorer
    # Raises NoRoom where the data allow none. The relocation is given where the distance comes
    # from `sites:`.
    placebos: Callable[[PreparedType, FitType, Relocation | None], Placebos] = no_placebos
