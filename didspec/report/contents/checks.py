"""The checks of a design, judged from a result's diagnostics. `verdicts` puts them in words."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from enum import Enum, auto

from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, FEW_TREATED, VERY_FEW_CLUSTERS
from didspec.inference.distributions import WEAK_F
from didspec.results import Result

# A sign should survive a departure from parallel trends as large as the earlier ones.
_LEAST_BREAKDOWN = 1
# A p-value from ranks can equal the test's size exactly, which rounding must not undo.
_ROUNDING = 1e-12


class CheckKind(Enum):
    """Each kind, with what its statistic is."""

    LEADS = auto()  # this and the next five: the p-value of a test of an assumption
    FALSIFICATION = auto()
    STABLE_CONTROLS = auto()
    FAR_DISTANCES = auto()
    COMPOSITION = auto()
    LOCAL_SHOCKS = auto()
    SENSITIVITY = auto()  # the multiple of the earlier departures at which the sign is lost
    PLACEBOS = auto()  # the share of placebos that show an effect
    AMONG_PLACEBOS = auto()  # the real estimate's p-value among them
    FIRST_STAGE = auto()  # F
    EFFECTIVE_CLUSTERS = auto()  # their number


@dataclass(frozen=True)
class Check:
    kind: CheckKind
    statistic: float | None  # None where no departure that was tried loses the sign
    passed: bool
    marginal: bool = False  # passed, with little to spare


# The diagnostic that holds each test's p-value.
_TESTS = {
    CheckKind.LEADS: "pre_trend_p",
    CheckKind.FALSIFICATION: "falsification_p",
    CheckKind.STABLE_CONTROLS: "control_stability_p",
    CheckKind.FAR_DISTANCES: "flatness_p",
    CheckKind.COMPOSITION: "composition_p",
    CheckKind.LOCAL_SHOCKS: "spatial_correlation_p",
}


def checks_of(result: Result) -> Iterator[Check]:
    diagnostics = result.diagnostics
    numbers = {name: value for name, value in diagnostics.items() if isinstance(value, int | float)}
    test_size = 1 - result.level
    for kind, diagnostic in _TESTS.items():
        if diagnostic in numbers:
            p_value = numbers[diagnostic]
            yield Check(kind, p_value, passed=p_value >= test_size)
    if "breakdown" in diagnostics:
        breakdown = numbers.get("breakdown")
        survives = breakdown is None or breakdown >= _LEAST_BREAKDOWN
        yield Check(CheckKind.SENSITIVITY, breakdown, passed=survives)
    if "placebo_size" in numbers:
        yield from _placebo_checks(numbers, test_size)
    if "first_stage_f" in numbers:
        strength = numbers["first_stage_f"]
        yield Check(CheckKind.FIRST_STAGE, strength, passed=strength >= WEAK_F)
    if "effective_clusters" in numbers:
        yield _cluster_check(numbers)


def _placebo_checks(numbers: Mapping[str, float], test_size: float) -> Iterator[Check]:
    # The share is an estimate too, so it fails only if its whole interval is too high.
    within_chance = numbers["placebo_size_low"] <= test_size
    yield Check(CheckKind.PLACEBOS, numbers["placebo_size"], passed=within_chance)
    p_value = numbers["placebo_p"]
    yield Check(CheckKind.AMONG_PLACEBOS, p_value, passed=p_value <= test_size + _ROUNDING)


def _cluster_check(numbers: Mapping[str, float]) -> Check:
    effective = numbers["effective_clusters"]
    treated = numbers.get("treated_clusters", effective)
    if effective < VERY_FEW_CLUSTERS or treated <= FEW_TREATED:
        return Check(CheckKind.EFFECTIVE_CLUSTERS, effective, passed=False)
    enough = effective >= ENOUGH_CLUSTERS
    return Check(CheckKind.EFFECTIVE_CLUSTERS, effective, passed=True, marginal=not enough)
