"""Results and plans as plain text."""

from __future__ import annotations

import textwrap
from collections.abc import Iterable, Sequence

from didspec.cautions import Caution
from didspec.errors import printable
from didspec.execution.explain import Explained, Explanation
from didspec.execution.placebo_findings import answers
from didspec.report.contents import formatting
from didspec.report.contents.cautions import (
    data_cautions,
    shown_code,
    without_data_cautions,
)
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Grid, entries
from didspec.report.contents.leading import lead
from didspec.results import Drop, Failure, Model, Result, Run, Table
from didspec.wording import errors_line

# Fixed, so that the same results print the same text in any window.
_WIDTH = 100
# A grid's table and a plan's are what the user asked to see, so they are cut later than others.
_MOST_MAIN_ROWS = 200


def _plain(text: str) -> str:
    """With the keyboard's minus sign, which every console can show and every program can read."""
    return printable(text).replace("−", "-")


def wrapped(text: str, label: str = "", indent: int = 2) -> str:
    """Lines break at spaces alone, so a name or a warning's code stays whole."""
    start = " " * indent + label
    return textwrap.fill(
        text,
        _WIDTH,
        initial_indent=start,
        subsequent_indent=" " * len(start),
        break_on_hyphens=False,
        break_long_words=False,
    )


def with_code(caution: Caution) -> str:
    """`The sentence. [its_code]`. Print it as plain text: to rich, the brackets are markup."""
    code = shown_code(caution)
    return f"{caution.text} [{code}]" if code else caution.text


def warning_lines(cautions: Iterable[Caution], indent: int = 2) -> list[str]:
    return [wrapped(with_code(caution), "warning: ", indent) for caution in cautions]


def _note_lines(notes: Iterable[str]) -> list[str]:
    return [wrapped(note, "note: ") for note in notes]


def grid_text(cells: Cells, indent: int = 4) -> str:
    rows = []
    for row in (cells.header, *cells.rows):
        rows.append([" ".join(cell.split()) for cell in row])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    rule = ["-" * width for width in widths]
    rows.insert(1, rule)
    lines = [_aligned(row, widths, cells.numeric) for row in rows]
    if cells.cut:
        lines.append(f"... and {cells.cut:,} more rows")
    margin = " " * indent
    indented = [(margin + line).rstrip() for line in lines]
    return _plain("\n".join(indented))


def _aligned(row: Sequence[str], widths: Sequence[int], numeric: Sequence[bool]) -> str:
    padded = []
    for cell, width, is_number in zip(row, widths, numeric, strict=True):
        padded.append(cell.rjust(width) if is_number else cell.ljust(width))
    return "  ".join(padded)


def table_text(table: Table, most: int = formatting.MOST_ROWS) -> str:
    cells = formatting.table_cells(table, most)
    return f"  {table.title}\n{grid_text(cells)}"


def _model_line(model: Model) -> str:
    return f"{model.label}: {model.formula}"


def _sample_line(rows_read: int, dropped: Sequence[Drop]) -> str:
    text = f"{rows_read:,} rows read, {formatting.rows_used(rows_read, dropped):,} used."
    if dropped:
        text += f" Dropped: {formatting.drop_reasons(dropped)}."
    return wrapped(text)


def result_text(result: Result) -> str:
    paragraphs = [_model_line(result.model), grid_text(formatting.estimate_cells(result))]
    paragraphs += [table_text(table) for table in result.exhibits.values() if table.printed]
    remarks = [
        wrapped(result.finding),
        wrapped(formatting.facts(result)),
        _sample_line(result.rows_read, result.dropped),
        *_note_lines(result.notes),
        *warning_lines(result.cautions),
    ]
    paragraphs.append("\n".join(remarks))
    return _plain("\n\n".join(paragraphs))


def _failure_text(failure: Failure) -> str:
    cause = wrapped(failure.error.cause, "not estimated: ")
    return f"{_model_line(failure.model)}\n\n{cause}"


def _grid_of_models_text(grid: Grid) -> str:
    kind = f"by {grid.by}" if grid.by else f"a grid of {len(grid.cells)} models"
    table = table_text(grid.table(), _MOST_MAIN_ROWS)
    remarks = "\n".join([wrapped(grid.finding()), *warning_lines(grid.cautions)])
    return f"{grid.label}: {kind}\n\n{table}\n\n{remarks}"


def run_text(run: Run) -> str:
    underline = "=" * min(len(run.title), _WIDTH)
    paragraphs = [f"{run.title}\n{underline}"]
    paragraphs += warning_lines(data_cautions(run))
    for entry in entries(without_data_cautions(run)):
        if isinstance(entry, Grid):
            paragraphs.append(_grid_of_models_text(entry))
        elif isinstance(entry, Result):
            paragraphs.append(result_text(entry))
        else:
            paragraphs.append(_failure_text(entry))
    return _plain("\n\n".join(paragraphs))


def explanation_text(explanation: Explanation) -> str:
    steps = []
    for step, notes in explanation.steps:
        steps.append("\n".join([step, *map(wrapped, notes)]))
    for entry in explanation.models:
        if isinstance(entry, Explained):
            steps.append(f"estimate {_explained_text(entry, explanation.rows_read)}")
        else:
            steps.append(f"estimate {_failure_text(entry)}")
    paragraphs = [f"Plan: {explanation.title}"]
    paragraphs += [f"{number}. {step}" for number, step in enumerate(steps, start=1)]
    return _plain("\n\n".join(paragraphs))


def _explained_text(entry: Explained, rows_read: int) -> str:
    outline = entry.outline
    design = entry.model.settings["design"]
    roles = "; ".join(f"{role} is {column}" for role, column in design.items())
    errors = errors_line(outline.errors) if outline.errors else ""
    lines = [_model_line(entry.model), wrapped(outline.estimand, "estimand: ")]
    lines += [wrapped(assumption, "assumes: ") for assumption in outline.assumptions]
    lines.append(wrapped(roles or "none", "roles: "))
    lines.append(wrapped(errors, "errors: "))
    lines.append(_sample_line(rows_read, entry.dropped))
    lines += _note_lines(outline.notes)
    lines += warning_lines(outline.warnings)
    tables = [table_text(table, _MOST_MAIN_ROWS) for table in outline.tables.values()]
    return "\n\n".join(["\n".join(lines), *tables])


def audit_text(run: Run) -> str:
    paragraphs = [f"Audit: {run.title}"]
    paragraphs += warning_lines(data_cautions(run))
    for outcome in without_data_cautions(run).outcomes:
        if isinstance(outcome, Failure):
            paragraphs.append(_failure_text(outcome))
        else:
            paragraphs.append(_audited_text(outcome))
    return _plain("\n\n".join(paragraphs))


def _audited_text(result: Result) -> str:
    lines = [_model_line(result.model)]
    if placebos := result.exhibits.get("placebos"):
        lines.append(wrapped(placebos.note))
        sentences = answers(result.diagnostics, result.level, lead(result).std_error)
        for number, sentence in enumerate(sentences, start=1):
            lines.append(wrapped(sentence, f"{number}. "))
        if failed := result.diagnostics["placebos_failed"]:
            lines.append(wrapped(f"Another {failed} could not be estimated."))
    lines += warning_lines(result.cautions)
    return "\n".join(lines)
