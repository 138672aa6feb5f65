"""The first screen of a report: every model on a line, and its checks."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from didspec.errors import counted
from didspec.report.contents import formatting, verdicts
from didspec.report.contents.checks import checks_of
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Entry, Grid
from didspec.report.contents.leading import by_units, forest, lead
from didspec.results import Chart, Failure, Result
from didspec.wording import fixed, percent

MARK = "⚠"
# The figure stands beside the table, and should stay on the first screen with it.
_MOST_AXES = 4


def label_of(entry: Entry) -> str:
    return entry.label if isinstance(entry, Grid) else entry.model.label


def model_cells(gathered: Sequence[Entry]) -> Cells:
    levels = {percent(result.level) for result in _single_results(gathered)}
    levels_differ = len(levels) > 1
    interval_heading = f"{levels.pop()} interval" if len(levels) == 1 else "Interval"
    header = ["Model", "Outcome", "Estimate", interval_heading, "n", ""]
    rows = []
    flagged = set()
    for position, entry in enumerate(gathered):
        mark = _mark(entry)
        rows.append([label_of(entry), *_line(entry, levels_differ), mark])
        if mark:
            flagged.add(position)
    cells = formatting.without_empty(header, rows, [False, False, True, True, True, False])
    return replace(cells, flagged=flagged)


def _single_results(gathered: Sequence[Entry]) -> list[Result]:
    return [entry for entry in gathered if isinstance(entry, Result)]


def _mark(entry: Entry) -> str:
    if isinstance(entry, Failure):
        return MARK
    count = len(entry.cautions)
    return f"{MARK} {count}" if count else ""


def _line(entry: Entry, with_level: bool) -> list[str]:
    """The outcome, the estimate, its interval and n."""
    if isinstance(entry, Failure):
        return ["", "not estimated", "", ""]
    if isinstance(entry, Grid):
        outcomes = {result.outcome for result in entry.results}
        outcome = outcomes.pop() if len(outcomes) == 1 else counted(len(outcomes), "outcome")
        return [outcome, entry.span, counted(len(entry.results), entry.noun), ""]
    row = lead(entry)
    decimals = formatting.decimals_of(entry)
    interval = formatting.interval(row, decimals)
    if with_level:
        interval += f" at {percent(entry.level)}"
    outcome = formatting.outcome_with_units(entry)
    return [outcome, fixed(row.estimate, decimals), interval, f"{entry.n:,}"]


def shared_outcomes(gathered: Sequence[Entry]) -> Chart | None:
    groups = by_units(_single_results(gathered))
    shared = [group for group in groups if len(group) > 1]
    if not shared:
        return None
    return forest("Models of the same outcome", shared, label_of, _MOST_AXES)


def check_cells(gathered: Sequence[Entry]) -> Cells:
    rows: list[list[str]] = []
    flagged = set()
    for result in _single_results(gathered):
        for position, check in enumerate(checks_of(result)):
            model = label_of(result) if position == 0 else ""
            verdict = verdicts.verdict_of(check)
            if not check.passed:
                verdict = f"{MARK} {verdict}"
                flagged.add(len(rows))
            rows.append([model, verdicts.name_of(check), verdict])
    return Cells(["Model", "Check", "Verdict"], rows, [False] * 3, flagged=flagged)
