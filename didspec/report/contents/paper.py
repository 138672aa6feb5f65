"""The tables of a paper as plain text, which LaTeX and Word each set in their own way."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import TypeVar

from didspec.report.contents import formatting
from didspec.report.contents.grids import Grid, entries, lead
from didspec.results import Estimate, Result, Run
from didspec.wording import errors_name, fixed, percent

Item = TypeVar("Item")
Row = Sequence[str]
_MODELS_IN_A_TABLE = 4
_ROWS_IN_A_TABLE = 16


@dataclass(frozen=True, kw_only=True)
class PaperTable:
    title: str
    head: Sequence[Row]
    body: Sequence[Row]
    foot: Sequence[Row] = ()
    names: int = 1  # how many columns, from the left, name the rows
    note: str
    warnings: Sequence[str]


def in_parts(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[at : at + size] for at in range(0, len(items), size)]


def paper_tables(run: Run) -> Iterator[PaperTable]:
    """Models stand side by side, by method if there are many. Event studies, and each grid, have their own table."""
    gathered = entries(run)
    alone = [entry for entry in gathered if isinstance(entry, Result)]
    static = [result for result in alone if not result.event_study]
    together = len(static) <= _MODELS_IN_A_TABLE and len(_labels(static)) <= _ROWS_IN_A_TABLE / 2
    groups: dict[str, list[Result]] = {}
    for result in alone:
        method = f"{result.method[0].lower()}{result.method[1:]}"
        name = f"{method}, by event period" if result.event_study else "" if together else method
        groups.setdefault(name, []).append(result)
    first = 1
    for name, group in groups.items():
        title = f"{run.title}: {name}" if name and len(groups) > 1 else run.title
        for models in in_parts(group, _MODELS_IN_A_TABLE):
            yield from (
                _side_by_side(title, models, own, first)
                for own in in_parts(_labels(models), _ROWS_IN_A_TABLE)
            )
            first += len(models)
    for grid in (entry for entry in gathered if isinstance(entry, Grid)):
        for models in in_parts(grid.results, 2 * _ROWS_IN_A_TABLE):
            yield _grid(f"{run.title}: {grid.label}", models, grid.decimals)


def _note(models: Sequence[Result], shown: Sequence[Estimate], last: str) -> str:
    notes = []
    if any(row.std_error for row in shown):
        notes.append("Standard errors in parentheses.")
    if any(row.estimate is None for row in shown):
        notes.append(
            f"{' and '.join(dict.fromkeys(percent(own.level) for own in models))} intervals in brackets."
        )
    return " ".join([*notes, last]).strip()


def _warnings(models: Sequence[Result]) -> list[str]:
    return [
        f"Warning in {result.name}: {warning}" for result in models for warning in result.warnings
    ]


def _grid(title: str, models: Sequence[Result], decimals: int | None) -> PaperTable:
    keys, body = list(models[0].model.cell), []
    for result in models:
        cells = _cells(
            lead(result), formatting.decimals_of(result) if decimals is None else decimals
        )
        body.append([*(result.model.cell.get(key, "") for key in keys), *cells, f"{result.n:,}"])
    shared = {"Outcome": {r.outcome for r in models}, "Errors": {r.errors for r in models}}
    shared["Fixed effects"] = {", ".join(result.fixed_effects) or "none" for result in models}
    facts = " ".join(
        f"{name}: {own.pop() if len(own) == 1 else 'by specification'}."
        for name, own in shared.items()
    )
    return PaperTable(
        title=title,
        head=[[*keys, "Estimate", "", "Observations"]],
        body=body,
        names=len(keys),
        note=_note(models, list(map(lead, models)), facts),
        warnings=_warnings(models),
    )


def _headlines(result: Result) -> dict[str, Estimate]:
    return {row.label or row.term: row for row in result.estimates if row.headline}


def _labels(models: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(label for result in models for label in _headlines(result)))


def _side_by_side(
    title: str, models: Sequence[Result], labels: Sequence[str], first: int
) -> PaperTable:
    headlines, places, body = (
        list(map(_headlines, models)),
        list(map(formatting.decimals_of, models)),
        [],
    )
    for label in labels:
        tops, bottoms = zip(
            *map(_cells, (rows.get(label) for rows in headlines), places), strict=True
        )
        body += [[label, *tops], *([["", *bottoms]] if any(bottoms) else [])]
    shown = [row for rows in headlines for row in rows.values()]
    notes = (
        ["Selected estimates are shown."]
        if len(shown) < sum(len(own.estimates) for own in models)
        else []
    )
    controls: dict[str, list[str]] = {}
    for number, result in enumerate(models, start=first):
        if result.covariates:
            controls.setdefault(", ".join(result.covariates), []).append(f"({number})")
    notes += [f"Controls in {', '.join(numbers)}: {terms}." for terms, numbers in controls.items()]
    return PaperTable(
        title=title,
        head=[
            ["", *(f"({first + at})" for at in range(len(models)))],
            ["", *(own.model.label for own in models)],
        ],
        body=body,
        foot=list(_facts(models)),
        note=_note(models, shown, " ".join(notes)),
        warnings=_warnings(models),
    )


def _facts(models: Sequence[Result]) -> Iterator[Row]:
    def diagnostic(name: str, decimals: int) -> Callable[[Result], str]:
        return lambda own: (
            fixed(value, decimals)
            if isinstance(value := own.diagnostics.get(name), int | float)
            else ""
        )

    facts: dict[str, Callable[[Result], str]] = {
        "Outcome": lambda own: own.outcome + (f" ({own.units})" if own.units else ""),
        "Outcome mean": lambda own: formatting.column("mean", [own.outcome_mean])[0],
        "Observations": lambda own: (
            f"{own.n:,}" + ("" if own.n_counts == "rows" else f" {own.n_counts}")
        ),
        "R²": diagnostic("r_squared", 3),
        "Clusters": diagnostic("clusters", 0),
        "Controls": lambda own: "Yes" if own.covariates else "No",
    }
    yield from (
        [name, *cells] for name, text in facts.items() if any(cells := list(map(text, models)))
    )
    effects = dict.fromkeys(name for result in models for name in result.fixed_effects)
    for name in effects:
        yield [
            f"Fixed effects: {name.replace('^', ' × ')}",
            *("Yes" if name in own.fixed_effects else "No" for own in models),
        ]
    if not effects:
        yield ["Fixed effects", *["No"] * len(models)]
    for name, texts in (
        ("Weights", [own.weights for own in models]),
        ("Clustered by", [own.cluster for own in models]),
    ):
        if any(texts):
            yield [name, *(text or "None" for text in texts)]
    yield ["Errors", *map(_errors_cell, models)]


def _errors_cell(result: Result) -> str:
    # Results from before release 0.4 hold the sentence alone.
    return errors_name(result.error_description) if result.error_description else result.errors


def _cells(row: Estimate | None, decimals: int) -> tuple[str, str]:
    if row is None:
        return "", ""
    if row.estimate is None:
        return formatting.interval(row, decimals), ""
    return fixed(
        row.estimate, decimals
    ), "" if row.std_error is None else f"({fixed(row.std_error, decimals)})"
