"""table.tex: the models side by side, with booktabs."""

from __future__ import annotations

import math
import unicodedata
from collections.abc import Callable, Sequence

from didspec.report import formatting
from didspec.results import Estimate, Result, Run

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
    """Models of one method stand together, a few to a table."""
    by_method: dict[tuple[str, str | None], list[Result]] = {}
    for result in run.results:
        by_method.setdefault((result.method, result.model.grid), []).append(result)
    groups = (
        [list(run.results)]
        if len(run.results) <= _MODELS_IN_A_TABLE and len(_labels(run.results)) <= 8
        else list(by_method.values())
    )
    parts = [group[at : at + _MODELS_IN_A_TABLE] for group in groups for at in range(0, len(group), _MODELS_IN_A_TABLE)]
    blocks, first = [r"% Needs \usepackage{booktabs}."], 1
    for models in parts:
        labels = _labels(models)
        for at in range(0, len(labels), _ROWS_IN_A_TABLE):
            title = (
                run.title if len(parts) == 1 else f"{run.title}: {models[0].method[0].lower()}{models[0].method[1:]}"
            )
            blocks.append(
                _table(title + (" (continued)" if at else ""), models, labels[at : at + _ROWS_IN_A_TABLE], first)
            )
            # LaTeX holds only so many floats at once.
            blocks += [r"\clearpage"] * (len(blocks) % 11 == 0)
        first += len(models)
    blocks += [f"% Not estimated: {escape(failure.model.name)}" for failure in run.failures]
    return "\n".join(blocks) + "\n"


def _headlines(result: Result) -> dict[str, Estimate]:
    return {row.label or row.term: row for row in result.estimates if row.headline}


def _labels(models: Sequence[Result]) -> list[str]:
    return list(dict.fromkeys(label for result in models for label in _headlines(result)))


def _table(title: str, models: Sequence[Result], labels: Sequence[str], first: int) -> str:
    width = min(0.3, 0.68 / len(models) - 0.035)

    def line(name: str, cells: Sequence[str]) -> str:
        return " & ".join([name, *cells]) + r" \\"

    def words(name: str, text: Callable[[Result], str], always: bool = False) -> list[str]:
        texts = [escape(text(result)).replace(r"\_", r"\_\allowbreak{}") for result in models]
        boxes = [
            t if len(t) <= 60 * width else rf"\parbox[t]{{{width:.3f}\linewidth}}{{\centering {t}\strut}}"
            for t in (t or "None" for t in texts)
        ]
        return [line(name, boxes)] if always or any(texts) else []

    found = [_headlines(result) for result in models]
    places = [
        formatting.decimals_for(list(rows.values()), result.model.decimals)
        for rows, result in zip(found, models, strict=True)
    ]
    body = []
    for label in labels:
        tops, bottoms = zip(*map(_cells, (rows.get(label) for rows in found), places), strict=True)
        name = (
            escape(label)
            if len(label) <= 30
            else rf"\parbox[t]{{0.28\linewidth}}{{\raggedright {escape(label)}\strut}}"
        )
        body += [line(name, tops), *([line("", bottoms)] if any(bottoms) else [])]
    note = "Standard errors in parentheses." if any(row.std_error for rows in found for row in rows.values()) else ""
    if any(row.estimate is None for rows in found for row in rows.values()):
        note += (
            f" {' and '.join(dict.fromkeys(formatting.percent(result.level) for result in models))} intervals in "
            "brackets."
        )
    if any(len(rows) < len(result.estimates) for rows, result in zip(found, models, strict=True)):
        note += " Selected estimates are shown."
    lines = [
        *(
            f"% Warning in ({first + at}): {escape(warning)}"
            for at, result in enumerate(models)
            for warning in result.warnings
        ),
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(title)}}}",
        rf"\begin{{tabular}}{{l{'c' * len(models)}}}",
        r"\toprule",
        line("", [f"({first + at})" for at in range(len(models))]),
        *words("", lambda result: result.model.label.replace("[", " [")),
        r"\midrule",
        *body,
        r"\midrule",
        *words("Outcome", lambda result: result.outcome),
        line(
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
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {escape(note)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _cells(row: Estimate | None, decimals: int) -> tuple[str, str]:
    if row is None:
        return "", ""
    if row.estimate is None:
        return f"[{_number(row.conf_low, decimals)}, {_number(row.conf_high, decimals)}]", ""
    return _number(row.estimate, decimals), "" if row.std_error is None else f"({_number(row.std_error, decimals)})"
