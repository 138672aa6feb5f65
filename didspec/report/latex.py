"""table.tex: the models side by side, with booktabs."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence
from typing import TypeVar

from didspec.report import formatting
from didspec.report.grids import Grid, entries, lead
from didspec.results import Estimate, Result, Run

Item = TypeVar("Item")
_MODELS_IN_A_TABLE = 4
_ROWS_IN_A_TABLE = 16
_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # In braces, these cannot become the argument of a line break before them, or half of a ligature.
    **{character: "{" + character + "}" for character in "[]*`"},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    **{"−": "$-$", "≤": r"$\le$", "≥": r"$\ge$", "–": "--", "—": "---", "’": "'", "‘": "{`}", "“": "{``}", "”": "''"},
    **{character: character for character in "ßæÆœŒøØłŁ€£¥°×±²³§"},
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_ESCAPES |= {
    unicodedata.lookup(f"greek small letter {name.replace('mb', 'm')}"): f"$\\{name}$" for name in _GREEK.split()
}
_ESCAPES["Δ"] = r"$\Delta$"
_ACCENTS = dict(
    zip("\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327", "`'^~=u.\"rHvc", strict=True)
)


def escape(text: str) -> str:
    """Text that pdflatex sets as text. A character that it has no glyph for is written as its code."""
    return "".join(map(_character, " ".join(text.split())))


def _character(character: str) -> str:
    if character in _ESCAPES or (character.isascii() and character.isprintable()):
        return _ESCAPES.get(character, character)
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def _number(value: float | None, decimals: int) -> str:
    if value is not None and math.isinf(value):
        return r"$-\infty$" if value < 0 else r"$\infty$"
    return formatting.fixed(value, decimals).replace("-", "$-$")


def tables(run: Run) -> str:
    """Models stand side by side, by method if there are many. A grid is a table with a row for each model."""
    gathered = entries(run)
    alone = [entry for entry in gathered if isinstance(entry, Result)]
    together = len(alone) <= _MODELS_IN_A_TABLE and len(_labels(alone)) <= _ROWS_IN_A_TABLE / 2
    groups: dict[str, list[Result]] = {}
    for result in alone:
        groups.setdefault("" if together else result.method, []).append(result)
    floats, first = [], 1
    for method, group in groups.items():
        title = f"{run.title}: {method[0].lower()}{method[1:]}" if len(groups) > 1 else run.title
        for models in _in_parts(group, _MODELS_IN_A_TABLE):
            floats += [
                _side_by_side(title, models, labels, first) for labels in _in_parts(_labels(models), _ROWS_IN_A_TABLE)
            ]
            first += len(models)
    for grid in (entry for entry in gathered if isinstance(entry, Grid)):
        floats += [
            _grid(f"{run.title}: {grid.label}", models) for models in _in_parts(grid.results, 2 * _ROWS_IN_A_TABLE)
        ]
    # LaTeX holds only so many floats at once.
    pages = ["\n".join(part) for part in _in_parts(floats, 10)]
    failures = [f"% Not estimated: {escape(failure.model.name)}" for failure in run.failures]
    return "\n".join([r"% Needs \usepackage{booktabs}.", *failures, "\n\\clearpage\n".join(pages), ""])


def _in_parts(items: Sequence[Item], size: int) -> list[Sequence[Item]]:
    return [items[at : at + size] for at in range(0, len(items), size)]


def _line(name: str, cells: Sequence[str]) -> str:
    return " & ".join([name, *cells]) + r" \\"


def _float(
    title: str, columns: str, body: Sequence[str], models: Sequence[Result], shown: Sequence[Estimate], note: str
) -> str:
    notes = []
    if any(row.std_error for row in shown):
        notes.append("Standard errors in parentheses.")
    if any(row.estimate is None for row in shown):
        notes.append(
            f"{' and '.join(dict.fromkeys(formatting.percent(result.level) for result in models))} intervals in "
            "brackets."
        )
    lines = [
        f"% Warning in {escape(result.name)}: {escape(warning)}" for result in models for warning in result.warnings
    ]
    lines += [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(title)}}}",
        rf"\begin{{tabular}}{{{columns}}}",
    ]
    lines += [r"\toprule", *body, r"\bottomrule", r"\end{tabular}"]
    lines += [rf"\par\smallskip{{\footnotesize {escape(' '.join([*notes, note]))}}}", r"\end{table}"]
    return "\n".join(lines)


def _grid(title: str, models: Sequence[Result]) -> str:
    keys, rows = list(models[0].model.cell), list(map(lead, models))
    decimals = formatting.decimals_for(rows, models[0].model.decimals)
    body = [_line(" & ".join(map(escape, keys)), ["Estimate", "", "$n$"]), r"\midrule"]
    for result, row in zip(models, rows, strict=True):
        choices = " & ".join(escape(result.model.cell.get(key, "")) for key in keys)
        body.append(_line(choices, [*_cells(row, decimals), f"{result.n:,}"]))
    shared = {"Outcome": {r.outcome for r in models}, "Errors": {r.errors for r in models}}
    shared["Fixed effects"] = {", ".join(result.fixed_effects) or "none" for result in models}
    note = " ".join(
        f"{name}: {values.pop() if len(values) == 1 else 'by specification'}." for name, values in shared.items()
    )
    return _float(title, "l" * len(keys) + "rrr", body, models, rows, note)


def _headlines(result: Result) -> dict[str, Estimate]:
    return {row.label or row.term: row for row in result.estimates if row.headline}


def _labels(models: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(label for result in models for label in _headlines(result)))


def _side_by_side(title: str, models: Sequence[Result], labels: Sequence[str], first: int) -> str:
    width = min(0.3, 0.68 / len(models) - 0.035)

    def words(name: str, text: Callable[[Result], str], always: bool = False) -> list[str]:
        texts = [escape(text(result)).replace(r"\_", r"\_\allowbreak{}") for result in models]
        boxes = [
            t if len(t) <= 60 * width else rf"\parbox[t]{{{width:.3f}\linewidth}}{{\centering {t}\strut}}"
            for t in (t or "None" for t in texts)
        ]
        return [_line(name, boxes)] if always or any(texts) else []

    headlines = [_headlines(result) for result in models]
    places = [
        formatting.decimals_for(list(rows.values()), result.model.decimals)
        for rows, result in zip(headlines, models, strict=True)
    ]
    body = []
    for label in labels:
        tops, bottoms = zip(*map(_cells, (rows.get(label) for rows in headlines), places), strict=True)
        name = (
            escape(label)
            if len(label) <= 30
            else rf"\parbox[t]{{0.28\linewidth}}{{\raggedright {escape(label)}\strut}}"
        )
        body += [_line(name, tops), *([_line("", bottoms)] if any(bottoms) else [])]
    lines = [
        _line("", [f"({first + at})" for at in range(len(models))]),
        *words("", lambda result: result.model.label),
        r"\midrule",
        *body,
        r"\midrule",
        *words("Outcome", lambda result: result.outcome),
        _line(
            "$n$",
            [
                f"{result.n:,}" + ("" if result.n_counts == "rows" else f" {escape(result.n_counts)}")
                for result in models
            ],
        ),
        *words(
            "Covariates",
            lambda result: (
                ", ".join(result.covariates) if len(result.covariates) <= 3 else f"{len(result.covariates)} terms"
            ),
        ),
        *words("Fixed effects", lambda result: ", ".join(result.fixed_effects).replace("^", " × "), always=True),
        *words("Weights", lambda result: result.weights or ""),
        *words("Clustering", lambda result: result.cluster or "", always=True),
        *words("Errors", lambda result: result.errors.partition(" of ")[0].partition(" by ")[0]),
    ]
    shown = [row for rows in headlines for row in rows.values()]
    some_left_out = len(shown) < sum(len(result.estimates) for result in models)
    note = "Selected estimates are shown." if some_left_out else ""
    return _float(title, "l" + "c" * len(models), lines, models, shown, note)


def _cells(row: Estimate | None, decimals: int) -> tuple[str, str]:
    if row is None:
        return "", ""
    if row.estimate is None:
        return f"[{_number(row.conf_low, decimals)}, {_number(row.conf_high, decimals)}]", ""
    return _number(row.estimate, decimals), "" if row.std_error is None else f"({_number(row.std_error, decimals)})"
