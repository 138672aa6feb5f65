"""What a bracket's labels stand for: the side of each value of g, and the period of the start."""

from __future__ import annotations

from contextlib import suppress
from dataclasses import replace

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.bracket.numerics.bounds import split_controls
from didspec.backends.bracket.numerics.sides import NO_SIDE, SIDE_A, SIDE_B, SIDES, TREATED
from didspec.backends.bracket.options import BracketOptions
from didspec.cautions import Caution, Note
from didspec.errors import DataError, EstimationError, listing
from didspec.language.evaluate import evaluate_constant
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import crosstab

# Before the start. With fewer changes, their common factor can hardly be told from noise.
_FEWEST_CHANGES = 3


def named_sides(sample: Sample[BracketOptions]) -> Array:
    """The side that the formula gives to each value of g."""
    options = sample.options
    sides = np.full(sample.factor(options.g).size, NO_SIDE)
    for side, labels in enumerate((options.treated, options.a, options.b)):
        for label in labels or ():
            named = sample.level_of(options.g, label, "groups")
            earlier_side = sides[named].max()
            if earlier_side not in (NO_SIDE, side):
                cause = f"{label} is in both {SIDES[earlier_side]} and {SIDES[side]}"
                raise DataError(cause, label.span, "keep it in one group")
            sides[named] = side
    return sides


def _position_of_start(sample: Sample[BracketOptions]) -> tuple[int, list[Caution]]:
    """Past the last period if it cannot be placed; and how it was read, if it is no period."""
    clock = sample.clock
    label = sample.options.start
    with suppress(DataError):
        return int(np.argmax(sample.level_of(clock.node, label))), []
    constant = evaluate_constant(label)
    try:
        starts = clock.starts(replace(constant, values=np.atleast_1d(constant.values)), label)
    except DataError:
        return clock.size, []
    if starts.ticks[0] < 0:
        return clock.size, []
    return int(np.searchsorted(clock.ticks, starts.ticks[0])), starts.notes


def time_remarks(sample: Sample[BracketOptions]) -> list[Caution]:
    clock = sample.clock
    _, remarks = _position_of_start(sample)
    if clock.steps.lacking or not clock.steps.regular:
        text = (
            f"Each period is paired with the next, and slack is for each pair. {clock.describe()}"
        )
        remarks = [*remarks, Note.of(text)]
    return remarks


def start_of(sample: Sample[BracketOptions]) -> int:
    """The position of the first treated period."""
    time = sample.request.roles["time"]
    label = sample.options.start
    start = _position_of_start(sample)[0]
    if start == sample.clock.size:
        periods = map(sample.clock.show, range(sample.clock.size))
        cause = f"start={label} is not a period of {time}"
        raise DataError(cause, label.span, f"the periods are: {listing(periods, 15)}")
    if start == 0:
        cause = f"start={label} is the first period, so nothing comes before it"
        hint = "start is the first treated period: the data need an earlier one"
        raise DataError(cause, label.span, hint)
    return start


def chosen_sides(sample: Sample[BracketOptions], treated: Array) -> Array:
    """The side of each value of g under `controls=auto`. `treated` marks the treated values.

    A candidate is any other value that is seen in all of the treated group's periods.
    """
    start = start_of(sample)
    span = sample.request.at("controls")
    if start - 1 < _FEWEST_CHANGES:
        cause = (
            f"controls=auto needs {_FEWEST_CHANGES + 1} periods before start, and there are {start}"
        )
        raise EstimationError(cause, span, "name the controls with a= and b=")

    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    sizes = _by_value_and_period(sample, weights)
    sums = _by_value_and_period(sample, weights * sample.outcome)
    treated_sizes = sizes[treated].sum(axis=0)
    needed = treated_sizes > 0
    complete = (sizes[:, needed] > 0).all(axis=1)
    candidates = np.flatnonzero(~treated & complete)
    earlier = np.flatnonzero(needed[:start])

    sides = np.where(treated, TREATED, NO_SIDE)
    if len(candidates) and len(earlier) > 1:
        treated_means = sums[treated].sum(axis=0)[earlier] / treated_sizes[earlier]
        candidate_means = divide(sums[candidates], sizes[candidates])[:, earlier]
        with_first = split_controls(np.diff(candidate_means - treated_means, axis=1))
        sides[candidates] = np.where(with_first, SIDE_A, SIDE_B)
    if not (sides == SIDE_B).any():
        cause = (
            f"controls=auto leaves a side empty: the {len(candidates)} candidates seen in every "
            "period are all on one side of the treated group"
        )
        raise EstimationError(cause, span, "add candidates, or name the controls with a= and b=")
    return sides


def _by_value_and_period(sample: Sample[BracketOptions], terms: Array) -> Array:
    sums = crosstab(sample.factor(sample.options.g), sample.clock.periods, terms)
    return sums if isinstance(sums, np.ndarray) else np.asarray(sums.toarray())
