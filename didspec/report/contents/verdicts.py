"""Each check's name, and its verdict in a few words."""

from __future__ import annotations

from typing import NamedTuple

from didspec.report.contents import formatting
from didspec.report.contents.checks import Check, CheckKind
from didspec.wording import format_number


class _Words(NamedTuple):
    name: str
    passed: str = ""
    failed: str = ""


_WORDS = {
    CheckKind.LEADS: _Words("Leads", "no sign of earlier trends", "trends differed before"),
    CheckKind.FALSIFICATION: _Words("Falsification", "not rejected", "rejected on earlier periods"),
    CheckKind.STABLE_CONTROLS: _Words(
        "Stable controls", "no sign of change", "their treatment changed"
    ),
    CheckKind.FAR_DISTANCES: _Words("Far distances", "no sign of a slope", "not flat"),
    CheckKind.COMPOSITION: _Words("Composition", "no sign of a shift", "the covariates shift"),
    CheckKind.LOCAL_SHOCKS: _Words("Local shocks", "no sign of any", "neighbours share shocks"),
    CheckKind.SENSITIVITY: _Words("Sensitivity"),
    CheckKind.PLACEBOS: _Words("Placebos", "as chance allows", "too many"),
    CheckKind.AMONG_PLACEBOS: _Words("Among placebos", "stands out", "does not stand out"),
    CheckKind.FIRST_STAGE: _Words("First stage", "strong", "weak"),
    CheckKind.EFFECTIVE_CLUSTERS: _Words(
        "Effective clusters", "enough", "very few carry the estimate"
    ),
}


def name_of(check: Check) -> str:
    return _WORDS[check.kind].name


def verdict_of(check: Check) -> str:
    statistic = check.statistic
    if check.kind is CheckKind.SENSITIVITY:
        return _sensitivity(statistic)
    assert statistic is not None
    words = _WORDS[check.kind]
    verdict = words.passed if check.passed else words.failed
    match check.kind:
        case CheckKind.PLACEBOS:
            return f"{statistic:.0%} show an effect, {verdict}"
        case CheckKind.FIRST_STAGE:
            return f"{verdict} (F = {format_number(statistic)})"
        case CheckKind.EFFECTIVE_CLUSTERS:
            amount = "rather few" if check.marginal else verdict
            return f"{statistic:,.1f}, {amount}"
    return f"{verdict} ({formatting.p_statement(statistic)})"


def _sensitivity(breakdown: float | None) -> str:
    if breakdown is None:
        return "the sign survives every departure tried"
    if breakdown == 0:
        return "the interval holds zero even if trends are parallel"
    return f"the sign survives {format_number(breakdown, 2)} times the earlier departures"
