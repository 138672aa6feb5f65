"""At what bandwidth gipt estimates. Searches take it that a wider one never solves fewer."""

from __future__ import annotations

import bisect
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.tilting.numerics.bandwidth import (
    candidate_bandwidths,
    doubly_robust_scores,
    leave_one_out,
)
from didspec.backends.tilting.numerics.field import Field
from didspec.backends.tilting.numerics.local_tilting import Local, local_effects
from didspec.backends.tilting.options import GiptOptions
from didspec.errors import EstimationError
from didspec.stats.arrays import Array

# Of the targets. To ask for all would let one remote target set everyone's bandwidth.
ENOUGH_SOLVED = 0.95
_VALIDATION_ROWS = 4  # the random stream of the rows that judge a bandwidth


@dataclass(frozen=True, kw_only=True)
class Bandwidth:
    value: float
    local: Local
    candidates: Array | None = None
    criterion: Array | None = None


def solve_targets(
    request: Request[GiptOptions],
    field: Field,
    global_pi: Sequence[Array],
    targets: Array,
    context: Context,
) -> Bandwidth:
    """Solves at the bandwidth given, or chooses one."""
    bw = request.options.bw
    if bw == "auto":
        # One object serves every round of the search, so the workers are sent it once.
        field = replace(field, scores=doubly_robust_scores(field, global_pi))

    @cache
    def solve(bandwidth: float) -> Local:
        return local_effects(field, targets, bandwidth, context.spread)

    if not isinstance(bw, str) and solve(bw).solved.any():
        return Bandwidth(value=bw, local=solve(bw))
    grid = candidate_bandwidths(np.vstack(field.points), field.unit)
    share = 1.0 if bw == "smallest" else ENOUGH_SOLVED

    def solves_enough(bandwidth: float) -> bool:
        return bool(solve(bandwidth).solved.mean() >= share)

    criterion = None
    if bw == "auto":
        criterion = leave_one_out(field, grid, context.rng(_VALIDATION_ROWS), context.spread)
        chosen = _least_error(grid.tolist(), criterion, solves_enough)
    else:
        chosen = _narrowest(grid.tolist(), solves_enough)
    if not isinstance(bw, str):
        raise _none_solves(request, bw, chosen)
    if chosen is None:
        cause = f"at no bandwidth up to {grid[-1]:g} do {share:.0%} of the targets solve"
        hint = "lower moments, or check that the targets lie among the data"
        raise EstimationError(cause, request.at("bw"), hint)
    return Bandwidth(value=chosen, local=solve(chosen), candidates=grid, criterion=criterion)


def _narrowest(grid: Sequence[float], solves_enough: Callable[[float], bool]) -> float | None:
    first = bisect.bisect_left(grid, True, key=solves_enough)
    return grid[first] if first < len(grid) else None


def _least_error(
    grid: Sequence[float], criterion: Array, solves_enough: Callable[[float], bool]
) -> float | None:
    """Of the bandwidths that solve enough targets. Solving is dear, so the best is tried first."""
    first = 0
    while first < len(grid):
        best = first + int(np.argmin(criterion[first:]))
        if solves_enough(grid[best]):
            return grid[best]
        first = bisect.bisect_left(grid, True, best + 1, key=solves_enough)
    return None


def _none_solves(
    request: Request[GiptOptions], given: float, workable: float | None
) -> EstimationError:
    if workable is None:
        hint = "check that the targets lie among the data"
    else:
        hint = f"try bw={workable:g}, or bw=auto"
    return EstimationError(f"no target solves at bw={given:g}", request.at("bw"), hint)
