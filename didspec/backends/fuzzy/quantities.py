"""The rows that fuzzy reports: the estimators, their differences, the bounds and their set."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from didspec.backends.fuzzy.method import wald_label
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.inference.stretching import t_over_z
from didspec.results import Estimate
from didspec.stats.arrays import Array

# Two estimators that differ by under this share of their size are equal but for rounding.
_ROUNDING = 1e-11
# Wide enough to hold Imbens and Manski's critical value at any usual level.
_CRITICAL_RANGE = (-1, 40)


@dataclass(frozen=True, eq=False, kw_only=True)
class Quantity:
    """A row of the results before it has an interval."""

    kind: Literal["estimator", "difference", "bound"]
    term: str
    label: str
    values: Array  # on the sample, and then on each draw
    compares: tuple[str, ...] = ()  # the two estimators of a difference

    @property
    def is_difference_with_cic(self) -> bool:
        return "cic" in self.compares

    @property
    def row(self) -> Estimate:
        headline = self.kind != "difference"
        estimate = float(self.values[0])
        return Estimate(self.term, estimate=estimate, label=self.label, headline=headline)


def list_quantities(
    options: FuzzyOptions, estimators: Sequence[str], values: Array, draws: Array
) -> list[Quantity]:
    """The estimators that are defined on the sample, their differences, and the bounds."""
    columns = np.vstack([values, draws]).T
    defined = {}
    for name, column in zip(estimators, columns, strict=False):
        if not np.isnan(column[0]):
            defined[name] = column
    suffix = " numerator" if options.numerator else ""
    quantities = [
        Quantity(
            kind="estimator", term=f"wald_{name}", label=wald_label(name) + suffix, values=column
        )
        for name, column in defined.items()
    ]
    for first, second in itertools.combinations(defined, 2):
        quantities.append(_difference(first, second, defined))
    if options.bounds:
        for end, column in zip(("lower", "upper"), columns[-2:], strict=True):
            label = f"TC {end} bound"
            quantities.append(Quantity(kind="bound", term=f"tc_{end}", label=label, values=column))
    return quantities


def _difference(first: str, second: str, values: dict[str, Array]) -> Quantity:
    gap = values[first] - values[second]
    is_rounding = np.abs(gap) <= _ROUNDING * np.abs(values[first])
    return Quantity(
        kind="difference",
        term=f"{first}_minus_{second}",
        label=f"{first.upper()} minus {second.upper()}",
        values=np.where(is_rounding, 0.0, gap),
        compares=(first, second),
    )


def coinciding_notes(quantities: Sequence[Quantity]) -> list[str]:
    """A note on each pair of estimators that differ neither on the sample nor in any draw."""
    notes = []
    for quantity in quantities:
        if quantity.kind == "difference" and not np.nan_to_num(quantity.values).any():
            pair = " and ".join(map(wald_label, quantity.compares))
            notes.append(f"{pair} coincide in this design, so their difference has no error.")
    return notes


def identified_set(
    bounds: Sequence[Estimate], level: float, freedom: int | None
) -> Estimate | None:
    """Imbens and Manski's interval [L − c s_L, U + c s_U], where the bounds have errors.

    c solves Φ(c + (U − L) / max s) − Φ(−c) = level.
    """
    if not bounds:
        return None
    lower, upper = bounds
    if not lower.std_error or not upper.std_error:
        return None
    from scipy import optimize, special

    least = lower.estimate or 0.0
    greatest = upper.estimate or 0.0
    width = (greatest - least) / max(lower.std_error, upper.std_error)

    def excess_coverage(c: float) -> float:
        return float(special.ndtr(c + width) - special.ndtr(-c) - level)

    critical = optimize.brentq(excess_coverage, *_CRITICAL_RANGE)
    critical *= t_over_z(level, freedom)
    low = least - critical * lower.std_error
    high = greatest + critical * upper.std_error
    return Estimate("tc_set", conf_low=low, conf_high=high, label="TC set")
