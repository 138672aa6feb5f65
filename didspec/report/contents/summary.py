"""The first screen of a report: every model on a line, and its checks."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.errors import counted
from didspec.report.contents import formatting
from didspec.report.contents.checks import checks_of
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Grid, by_units, forest, lead
from didspec.results import Chart, Failure, Result
from didspec.wording import fixed, percent

Entry = Result | Failure | Grid
MARK = "⚠"


def label_of(entry: Entry) -> str:
    return entry.label if isinstance(entry, Grid) else entry.model.label


def model_cells(gathered: Sequence[Entry]) -> Cells:
    levels = {percent(entry.level) for entry in gathered if isinstance(entry, Result)}
    header = [
        "Model",
        "Outcome",
        "Estimate",
        f"{levels.pop()} interval" if len(levels) == 1 else "Interval",
        "n",
        "",
    ]
    rows = [[label_of(entry), *_line(entry, len(levels) > 1)] for entry in gathered]
    return formatting.without_empty(header, rows, [False, False, True, True, True, False])


def _line(entry: Entry, with_level: bool) -> list[str]:
    if isinstance(entry, Failure):
        return ["", "not estimated", "", "", MARK]
    count = len(entry.warnings() if isinstance(entry, Grid) else entry.warnings)
    mark = f"{MARK} {count}" if count else ""
    if isinstance(entry, Result):
        row, decimals = lead(entry), formatting.decimals_of(entry)
        interval = formatting.interval(row, decimals) + f" at {percent(entry.level)}" * with_level
        outcome = entry.outcome + (f" ({entry.units})" if entry.units else "")
        return [outcome, fixed(row.estimate, decimals), interval, f"{entry.n:,}", mark]
    outcomes, span = {result.outcome for result in entry.results}, ""
    values = [row.estimate for row in map(lead, entry.results) if row.estimate is not None]
    if values and entry.decimals is not None:
        span = f"{fixed(min(values), entry.decimals)} to {fixed(max(values), entry.decimals)}"
    outcome = outcomes.pop() if len(outcomes) == 1 else counted(len(outcomes), "outcome")
    return [outcome, span, counted(len(entry.results), entry.noun), "", mark]


def shared_outcomes(gathered: Sequence[Entry]) -> Chart | None:
    groups = [
        group
        for group in by_units([own for own in gathered if isinstance(own, Result)])
        if len(group) > 1
    ]
    return (
        forest("Models of the same outcome", groups[:4], label_of, len(groups)) if groups else None
    )


def check_cells(gathered: Sequence[Entry]) -> Cells:
    rows = [
        [
            "" if at else label_of(entry),
            check.name,
            check.verdict if check.passed else f"{MARK} {check.verdict}",
        ]
        for entry in gathered
        if isinstance(entry, Result)
        for at, check in enumerate(checks_of(entry))
    ]
    return Cells(["Model", "Check", "Verdict"], rows, [False] * 3)
