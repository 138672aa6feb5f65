"""The tables of a paper as plain text, which LaTeX and Word each set in their own way."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from didspec.report.contents import formatting
from didspec.report.contents.grids import Grid, entries
from didspec.report.contents.leading import lead
from didspec.report.contents.paper_inference import bracket_notes, in_brackets
from didspec.results import Estimate, Result, Run
from didspec.wording import errors_name, fixed

Item = TypeVar("Item")
Row = Sequence[str]
# As many columns, and as many estimates of two lines each, as a page holds.
_MODELS_IN_A_TABLE = 4
_ROWS_IN_A_TABLE = 16
# With an interval beneath its error, an estimate takes three lines.
_ROWS_WITH_INTERVALS = 2 * _ROWS_IN_A_TABLE // 3
# A grid's estimates take one line each.
_ROWS_IN_A_GRID = 2 * _ROWS_IN_A_TABLE
# Methods name their estimates differently, so a long table of several is mostly empty cells.
_ROWS_IN_A_MIXED_TABLE = _ROWS_IN_A_TABLE // 2


@dataclass(frozen=True, kw_only=True)
class PaperTable:
    title: str
    head: Sequence[Row]
    body: Sequence[Row]
    foot: Sequence[Row] = ()
    names: int = 1  # how many columns, from the left, name the rows
    note: str
    warnings: Sequence[str]  # without codes, which mean nothing to a paper's reader


def in_parts(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[start : start + size] for start in range(0, len(items), size)]


def paper_tables(run: Run) -> Iterator[PaperTable]:
    """Models stand side by side, and each grid has a table of its own."""
    gathered = entries(run)
    groups = _by_subtitle([entry for entry in gathered if isinstance(entry, Result)])
    first_number = 1
    for subtitle, group in groups.items():
        title = run.title
        if subtitle and len(groups) > 1:
            title += f": {subtitle}"
        for models in in_parts(group, _MODELS_IN_A_TABLE):
            for labels in in_parts(_labels(models), _rows_on_a_page(models)):
                yield _side_by_side(title, models, labels, first_number)
            first_number += len(models)
    grids = [entry for entry in gathered if isinstance(entry, Grid)]
    for grid in grids:
        for models in in_parts(grid.results, _ROWS_IN_A_GRID):
            yield _grid(f"{run.title}: {grid.label}", models, grid.decimals)


def _rows_on_a_page(models: Sequence[Result]) -> int:
    for result in models:
        if any(in_brackets(row, result.level, 0) for row in _headlines(result).values()):
            return _ROWS_WITH_INTERVALS
    return _ROWS_IN_A_TABLE


def _by_subtitle(results: Sequence[Result]) -> dict[str, list[Result]]:
    """Event studies stand apart. The other models are grouped by method if they are many."""
    static = [result for result in results if not result.event_study]
    together = len(static) <= _MODELS_IN_A_TABLE and len(_labels(static)) <= _ROWS_IN_A_MIXED_TABLE
    groups: dict[str, list[Result]] = {}
    for result in results:
        method = result.method[0].lower() + result.method[1:]
        if result.event_study:
            subtitle = f"{method}, by event period"
        elif together:
            subtitle = ""
        else:
            subtitle = method
        groups.setdefault(subtitle, []).append(result)
    return groups


def _note(shown: Sequence[tuple[Estimate, float]], remarks: Sequence[str]) -> str:
    """`shown` holds each estimate with the level of its interval."""
    sentences = []
    if any(row.std_error for row, _ in shown):
        sentences.append("Standard errors in parentheses.")
    return " ".join([*sentences, *bracket_notes(shown), *remarks])


def _warnings(models: Sequence[Result]) -> list[str]:
    lines = []
    for result in models:
        lines += [f"Warning in {result.name}: {sentence}" for sentence in result.warnings]
    return lines


def _grid(title: str, models: Sequence[Result], decimals: int | None) -> PaperTable:
    keys = list(models[0].model.cell)
    shown = [(lead(result), result.level) for result in models]
    has_brackets = any(in_brackets(row, level, 0) for row, level in shown)
    body = []
    for result in models:
        choices = [result.model.cell.get(key, "") for key in keys]
        places = formatting.decimals_of(result) if decimals is None else decimals
        cells = list(_estimate_and_error(lead(result), places))
        if has_brackets:
            cells.append(in_brackets(lead(result), result.level, places))
        body.append([*choices, *cells, f"{result.n:,}"])
    beside_estimate = ["", ""] if has_brackets else [""]
    return PaperTable(
        title=title,
        head=[[*keys, "Estimate", *beside_estimate, "Observations"]],
        body=body,
        names=len(keys),
        note=_note(shown, _grid_remarks(models)),
        warnings=_warnings(models),
    )


def _grid_remarks(models: Sequence[Result]) -> list[str]:
    facts = {
        "Outcome": {result.outcome for result in models},
        "Errors": {result.errors for result in models},
        "Fixed effects": {", ".join(result.fixed_effects) or "none" for result in models},
    }
    remarks = []
    for name, values in facts.items():
        value = values.pop() if len(values) == 1 else "by specification"
        remarks.append(f"{name}: {value}.")
    return remarks


def _headlines(result: Result) -> dict[str, Estimate]:
    return {row.label or row.term: row for row in result.estimates if row.headline}


def _labels(models: Sequence[Result]) -> list[str]:
    labels: list[str] = []
    for result in models:
        labels += _headlines(result)
    return list(dict.fromkeys(labels))


def _side_by_side(
    title: str, models: Sequence[Result], labels: Sequence[str], first_number: int
) -> PaperTable:
    numbers = [f"({first_number + offset})" for offset in range(len(models))]
    model_labels = [result.model.label for result in models]
    shown: list[tuple[Estimate, float]] = []
    for result in models:
        shown += [(row, result.level) for row in _headlines(result).values()]
    remarks = []
    if len(shown) < sum(len(result.estimates) for result in models):
        remarks.append("Selected estimates are shown.")
    remarks += _control_remarks(models, numbers)
    return PaperTable(
        title=title,
        head=[["", *numbers], ["", *model_labels]],
        body=list(_estimate_rows(models, labels)),
        foot=list(_foot_rows(models)),
        note=_note(shown, remarks),
        warnings=_warnings(models),
    )


def _estimate_rows(models: Sequence[Result], labels: Sequence[str]) -> Iterator[Row]:
    """For each label a row of estimates, above their errors and any intervals of their own."""
    headlines = [_headlines(result) for result in models]
    decimals = [formatting.decimals_of(result) for result in models]
    for label in labels:
        estimates = []
        errors = []
        brackets = []
        for result, by_label, places in zip(models, headlines, decimals, strict=True):
            row = by_label.get(label)
            estimate, error = _estimate_and_error(row, places)
            estimates.append(estimate)
            errors.append(error)
            brackets.append(in_brackets(row, result.level, places) if row else "")
        yield [label, *estimates]
        for cells in (errors, brackets):
            if any(cells):
                yield ["", *cells]


def _estimate_and_error(row: Estimate | None, decimals: int) -> tuple[str, str]:
    if row is None:
        return "", ""
    if row.estimate is None:
        return formatting.interval(row, decimals), ""
    error = "" if row.std_error is None else f"({fixed(row.std_error, decimals)})"
    return fixed(row.estimate, decimals), error


def _control_remarks(models: Sequence[Result], numbers: Sequence[str]) -> list[str]:
    used_in: dict[str, list[str]] = {}
    for number, result in zip(numbers, models, strict=True):
        if result.covariates:
            controls = ", ".join(result.covariates)
            used_in.setdefault(controls, []).append(number)
    return [f"Controls in {', '.join(users)}: {controls}." for controls, users in used_in.items()]


def _foot_rows(models: Sequence[Result]) -> Iterator[Row]:
    facts = {
        "Outcome": [formatting.outcome_with_units(result) for result in models],
        "Outcome mean": [_outcome_mean(result) for result in models],
        "Observations": [_observations(result) for result in models],
        "R²": [_diagnostic(result, "r_squared", 3) for result in models],
        "Clusters": [_diagnostic(result, "clusters", 0) for result in models],
        "Controls": ["Yes" if result.covariates else "No" for result in models],
    }
    for name, cells in facts.items():
        if any(cells):
            yield [name, *cells]
    yield from _fixed_effect_rows(models)
    roles = {
        "Weights": [result.weights for result in models],
        "Clustered by": [result.cluster for result in models],
    }
    for name, columns in roles.items():
        if any(columns):
            cells = [column or "None" for column in columns]
            yield [name, *cells]
    yield ["Errors", *map(_errors_cell, models)]


def _fixed_effect_rows(models: Sequence[Result]) -> Iterator[Row]:
    effects: list[str] = []
    for result in models:
        effects += result.fixed_effects
    for effect in dict.fromkeys(effects):
        name = effect.replace("^", " × ")
        cells = ["Yes" if effect in result.fixed_effects else "No" for result in models]
        yield [f"Fixed effects: {name}", *cells]
    if not effects:
        yield ["Fixed effects"] + ["No"] * len(models)


def _outcome_mean(result: Result) -> str:
    (text,) = formatting.column("mean", [result.outcome_mean])
    return text


def _observations(result: Result) -> str:
    count = f"{result.n:,}"
    return count if result.n_counts == "rows" else f"{count} {result.n_counts}"


def _diagnostic(result: Result, name: str, decimals: int) -> str:
    value = result.diagnostics.get(name)
    return fixed(value, decimals) if isinstance(value, int | float) else ""


def _errors_cell(result: Result) -> str:
    # Results from before release 0.4 hold the sentence alone.
    return errors_name(result.error_description) if result.error_description else result.errors
