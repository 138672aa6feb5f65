"""Runs a model on the placebos that its backend invents. It knows no family."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from didspec.backends import registry
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebo, Placebos
from didspec.errors import DidspecError
from didspec.execution.relocation import Relocator
from didspec.execution.workspace import Workspace
from didspec.inference.distributions import critical_value
from didspec.planning.steps import ModelStep
from didspec.results import Estimate

_IN_PIECE = 10
_STREAM = 2**31 - 1


def statistic_of(row: Estimate, level: float) -> tuple[float, float] | None:
    """An estimate and its error. For an interval alone, its middle and the error that its length implies."""
    if row.conf_low is None or row.conf_high is None:
        return None
    if row.estimate is not None and row.std_error:
        return (
            (row.estimate, row.std_error) if math.isfinite(row.estimate / row.std_error) else None
        )
    error = (row.conf_high - row.conf_low) / 2 / critical_value(level)
    return ((row.conf_low + row.conf_high) / 2, error) if 0 < error < math.inf else None


@dataclass(eq=False, kw_only=True)
class Inventor:
    """Makes a model's placebos. A worker gets it without them, and sets them up again from the same data and seed."""

    space: Workspace
    step: ModelStep
    seed: tuple[int, ...]
    fit: Any
    _placebos: Placebos | None = field(default=None, repr=False)

    def __getstate__(self) -> dict[str, Any]:
        return {**vars(self), "_placebos": None, "fit": None}

    def placebos(self) -> Placebos:
        if self._placebos is None:
            backend = registry.backend(self.step.request.term)
            prepared = backend.prepare(self.space.sample(self.step)[0])
            fit = self.fit or backend.estimate(prepared, Context(seed=self.seed, brief=True))
            self._placebos = backend.placebos(prepared, fit, Relocator.of(self.space, self.step))
        return self._placebos


def _run_piece(inventor: Inventor, piece: tuple[range, bool]) -> list[Placebo | str]:
    outcomes: list[Placebo | str] = []
    for number in piece[0]:
        context = Context(seed=(*inventor.seed, _STREAM, number + 1), brief=True)
        try:
            placebo = inventor.placebos().run(
                number if piece[1] else None, context.rng(_STREAM), context
            )
        except DidspecError as error:
            outcomes.append(error.cause)
        else:
            usable = statistic_of(placebo.row, inventor.step.request.inference.level)
            outcomes.append(placebo if usable else "it has no interval")
    return outcomes


def run_placebos(inventor: Inventor, context: Context) -> tuple[Placebos, Sequence[Placebo | str]]:
    """Each placebo, or why it could not be estimated."""
    placebos, asked = inventor.placebos(), inventor.step.request.inference.placebos
    count = int(min(asked, placebos.distinct))
    pieces = [
        (range(at, min(at + _IN_PIECE, count)), placebos.distinct <= asked)
        for at in range(0, count, _IN_PIECE)
    ]
    with np.errstate(divide="ignore", invalid="ignore"):
        return placebos, [
            outcome
            for piece in context.spread(_run_piece, inventor, pieces, "Placebos")
            for outcome in piece
        ]
