"""Results and plans as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

from didspec.errors import printable
from didspec.execution.explain import Explained, Explanation
from didspec.execution.placebo_findings import answers
from didspec.report.contents import formatting
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Grid, entries, lead, without_file_warnings
from didspec.results import Drop, Failure, Result, Run, Table
from didspec.wording import errors_line

_WIDTH = 100


def _plain(text: str) -> str:
    """A terminal gets the keyboard's minus sign, which every console can show and every program can read."""
    return printable(text).replace("−", "-")


def wrapped(text: str, label: str = "", indent: int = 2) -> str:
    start = " " * indent + label
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
        break_long_words=False,
    )


def grid_text(cells: Cells, indent: int = 4) -> str:
    lines = [[" ".join(cell.split()) for cell in row] for row in (cells.header, *cells.rows)]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    lines.insert(1, ["-" * width for width in widths])
    aligned = [
        "  ".join(
            cell.rjust(w) if right else cell.ljust(w)
            for cell, w, right in zip(line, widths, cells.numeric, strict=True)
        )
        for line in lines
    ]
    aligned += [f"... and {cells.cut:,} more rows"] if cells.cut else []
    return _plain("\n".join((" " * indent + line).rstrip() for line in aligned))


def table_text(table: Table, most: int = formatting.MOST_ROWS) -> str:
    return f"  {table.title}\n{grid_text(formatting.table_cells(table, most))}"


def _rows(rows_read: int, dropped: Sequence[Drop]) -> str:
    used = rows_read - sum(drop.rows for drop in dropped)
    reasons = "; ".join(f"{drop.rows:,} {drop.reason}" for drop in dropped)
    return wrapped(
        f"{rows_read:,} rows read, {used:,} used." + (f" Dropped: {reasons}." if dropped else "")
    )


def _remarks(notes: Iterable[str], warnings: Iterable[str]) -> list[str]:
    return [
        *(wrapped(note, "note: ") for note in notes),
        *(wrapped(warning, "warning: ") for warning in warnings),
    ]


def result_text(result: Result) -> str:
    blocks = [
        f"{result.model.label}: {result.model.formula}",
        grid_text(formatting.estimate_cells(result)),
        *(table_text(table) for table in result.exhibits.values() if table.printed),
        "\n".join(
            [
                wrapped(result.finding),
                wrapped(formatting.facts(result)),
                _rows(result.rows_read, result.dropped),
                *_remarks(result.notes, result.warnings),
            ]
        ),
    ]
    return _plain("\n\n".join(blocks))


def _failure_text(failure: Failure) -> str:
    return f"{failure.model.label}: {failure.model.formula}\n\n{wrapped(failure.error.cause, 'not estimated: ')}"


def run_text(run: Run) -> str:
    run, about_files = without_file_warnings(run)
    blocks = [f"{run.title}\n{'=' * min(len(run.title), _WIDTH)}", *_remarks((), about_files)]
    for entry in entries(run):
        if isinstance(entry, Grid):
            kind = f"by {entry.by}" if entry.by else f"a grid of {len(entry.cells)} models"
            remarks = "\n".join([wrapped(entry.finding()), *_remarks((), entry.warnings())])
            blocks.append(f"{entry.label}: {kind}\n\n{table_text(entry.table(), 200)}\n\n{remarks}")
        else:
            blocks.append(result_text(entry) if isinstance(entry, Result) else _failure_text(entry))
    return _plain("\n\n".join(blocks))


def explanation_text(explanation: Explanation) -> str:
    blocks = [f"Plan: {explanation.title}"]
    for number, (step, notes) in enumerate(explanation.steps, start=1):
        blocks.append("\n".join([f"{number}. {step}", *map(wrapped, notes)]))
    for number, entry in enumerate(explanation.models, start=len(explanation.steps) + 1):
        text = (
            _explained_text(entry, explanation.rows_read)
            if isinstance(entry, Explained)
            else _failure_text(entry)
        )
        blocks.append(f"{number}. estimate {text}")
    return _plain("\n\n".join(blocks))


def _explained_text(entry: Explained, rows_read: int) -> str:
    outline, model = entry.outline, entry.model
    roles = "; ".join(f"{role} is {column}" for role, column in model.settings["design"].items())
    lines = [f"{model.label}: {model.formula}", wrapped(outline.estimand, "estimand: ")]
    lines += [wrapped(assumption, "assumes: ") for assumption in outline.assumptions]
    lines += [
        wrapped(roles or "none", "roles: "),
        wrapped(errors_line(outline.errors) if outline.errors else "", "errors: "),
        _rows(rows_read, entry.dropped),
    ]
    lines += _remarks(outline.notes, outline.warnings)
    return "\n\n".join(
        ["\n".join(lines), *(table_text(table, 200) for table in outline.tables.values())]
    )


def audit_text(run: Run) -> str:
    run, about_files = without_file_warnings(run)
    blocks = [f"Audit: {run.title}", *_remarks((), about_files)]
    for outcome in run.outcomes:
        if isinstance(outcome, Failure):
            blocks.append(_failure_text(outcome))
            continue
        lines = [f"{outcome.model.label}: {outcome.model.formula}"]
        if table := outcome.exhibits.get("placebos"):
            lines.append(wrapped(table.note))
            lines += [
                wrapped(answer, f"{at}. ")
                for at, answer in enumerate(
                    answers(outcome.diagnostics, outcome.level, lead(outcome).std_error), start=1
                )
            ]
            if failed := outcome.diagnostics["placebos_failed"]:
                lines.append(wrapped(f"Another {failed} could not be estimated."))
        blocks.append("\n".join([*lines, *_remarks((), outcome.warnings)]))
    return _plain("\n\n".join(blocks))
