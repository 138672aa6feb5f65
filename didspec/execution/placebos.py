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
from didspec.errors import DidspecError, Unavailable
from didspec.execution.relocation import Relocator
from didspec.execution.workspace import Workspace
from didspec.inference.distributions import critical_value
from didspec.planning.steps import ModelStep
from didspec.results import Estimate

_IN_PIECE = 10  # few, so that the usual number of placebos occupies many workers
_STREAM = 2**31 - 1  # apart from the streams of the model's own draws


def statistic_of(row: Estimate, level: float) -> tuple[float, float] | None:
    """An estimate and its error.

    For an interval alone, its middle and the error that its length implies.
    """
    if row.conf_low is None or row.conf_high is None:
        return None
    if row.estimate is not None and row.std_error:
        if not math.isfinite(row.estimate / row.std_error):
            return None
        return row.estimate, row.std_error
    middle = (row.conf_low + row.conf_high) / 2
    error = (row.conf_high - row.conf_low) / 2 / critical_value(level)
    return (middle, error) if 0 < error < math.inf else None


@dataclass(eq=False, kw_only=True)
class Inventor:
    """Makes a model's placebos.

    A worker gets it without them, and sets them up again from the same data and seed.
    """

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
            sample, _ = self.space.sample(self.step)
            prepared = backend.prepare(sample)
            fit = self.fit or backend.estimate(prepared, Context(seed=self.seed, brief=True))
            self._placebos = backend.placebos(prepared, fit, Relocator.of(self.space, self.step))
        return self._placebos


@dataclass(frozen=True)
class _Piece:
    numbers: range
    exhaustive: bool  # every distinct placebo is run, so each is made from its number


def _run_one(inventor: Inventor, number: int, exhaustive: bool) -> Placebo | Unavailable:
    context = Context(seed=(*inventor.seed, _STREAM, number + 1), brief=True)
    chosen = number if exhaustive else None
    try:
        placebo = inventor.placebos().run(chosen, context.rng(_STREAM), context)
    except DidspecError as error:
        return Unavailable(error.cause)
    if statistic_of(placebo.row, inventor.step.request.inference.level) is None:
        return Unavailable("it has no interval")
    return placebo


def _run_piece(inventor: Inventor, piece: _Piece) -> list[Placebo | Unavailable]:
    return [_run_one(inventor, number, piece.exhaustive) for number in piece.numbers]


def run_placebos(
    inventor: Inventor, context: Context
) -> tuple[Placebos, Sequence[Placebo | Unavailable]]:
    """Each placebo, or why it could not be estimated."""
    placebos = inventor.placebos()
    asked = inventor.step.request.inference.placebos
    count = int(min(asked, placebos.distinct))
    exhaustive = placebos.distinct <= asked
    pieces = []
    for start in range(0, count, _IN_PIECE):
        stop = min(start + _IN_PIECE, count)
        pieces.append(_Piece(range(start, stop), exhaustive))
    outcomes = []
    with np.errstate(divide="ignore", invalid="ignore"):
        for of_piece in context.spread(_run_piece, inventor, pieces, "Placebos"):
            outcomes += of_piece
    return placebos, outcomes
