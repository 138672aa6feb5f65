"""The checks of a design, each with its verdict in a few words. They are read from a result's diagnostics."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, FEW_TREATED, VERY_FEW_CLUSTERS
from didspec.report.contents import formatting
from didspec.results import Result
from didspec.wording import format_number

_WEAK_F = 10
# The diagnostic that holds a test's p-value: its name, and its verdicts when it passes and when it rejects.
_TESTS = {
    "pre_trend_p": ("Leads", "no sign of earlier trends", "trends differed before"),
    "falsification_p": ("Falsification", "not rejected", "rejected on earlier periods"),
    "control_stability_p": ("Stable controls", "no sign of change", "their treatment changed"),
    "flatness_p": ("Far distances", "no sign of a slope", "not flat"),
    "composition_p": ("Composition", "no sign of a shift", "the covariates shift"),
    "spatial_correlation_p": ("Local shocks", "no sign of any", "neighbours share shocks"),
}


@dataclass(frozen=True)
class Check:
    name: str
    verdict: str
    passed: bool


def checks_of(result: Result) -> Iterator[Check]:
    found, size = (
        {
            name: value
            for name, value in result.diagnostics.items()
            if isinstance(value, int | float)
        },
        1 - result.level,
    )
    for key, (name, passed, rejected) in _TESTS.items():
        if key in found:
            yield Check(
                name,
                f"{passed if found[key] >= size else rejected} ({_p(found[key])})",
                found[key] >= size,
            )
    if "breakdown" in result.diagnostics:
        yield _sensitivity(found.get("breakdown"))
    if "placebo_size" in found:
        sound = found["placebo_size_low"] <= size
        yield Check(
            "Placebos",
            f"{found['placebo_size']:.0%} show an effect, {'as chance allows' if sound else 'too many'}",
            sound,
        )
        stands = found["placebo_p"] <= size + 1e-12
        yield Check(
            "Among placebos",
            f"{'stands' if stands else 'does not stand'} out ({_p(found['placebo_p'])})",
            stands,
        )
    if "first_stage_f" in found:
        strong = found["first_stage_f"] >= _WEAK_F
        yield Check(
            "First stage",
            f"{'strong' if strong else 'weak'} (F = {format_number(found['first_stage_f'])})",
            strong,
        )
    if "effective_clusters" in found:
        count = found["effective_clusters"]
        too_few = count < VERY_FEW_CLUSTERS or found.get("treated_clusters", count) <= FEW_TREATED
        words = (
            "very few carry the estimate"
            if too_few
            else "enough"
            if count >= ENOUGH_CLUSTERS
            else "rather few"
        )
        yield Check("Effective clusters", f"{count:,.1f}, {words}", not too_few)


def _p(value: float) -> str:
    text = formatting.p_value(value)
    return f"p < {text[1:]}" if text.startswith("<") else f"p = {text}"


def _sensitivity(breakdown: float | None) -> Check:
    if breakdown is None:
        return Check("Sensitivity", "the sign survives every departure tried", True)
    if breakdown == 0:
        return Check("Sensitivity", "the interval holds zero even if trends are parallel", False)
    return Check(
        "Sensitivity",
        f"the sign survives {format_number(breakdown, 2)} times the earlier departures",
        breakdown >= 1,
    )
