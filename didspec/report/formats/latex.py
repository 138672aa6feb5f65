"""table.tex: the tables of a paper, with booktabs."""

from __future__ import annotations

import unicodedata
from collections.abc import Iterator

from didspec.report.contents.paper import PaperTable, Row, in_parts, paper_tables
from didspec.results import Run

# LaTeX holds only so many floats at once.
_TABLES_BEFORE_CLEARING = 10
# Widths are shares of the line. The names and the models' columns together just fill it.
_NAME_WIDTH = 0.28
_ALL_COLUMNS_WIDTH = 0.68
_COLUMN_GAP = 0.035
_WIDEST_COLUMN = 0.3
# About how many characters stand in a row's name, and in a whole line, before they must wrap.
_NAME_CHARACTERS = 30
_LINE_CHARACTERS = 60

_GREEK = (
    "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi "
    "psi omega"
)


def _greek_letter(name: str) -> str:
    unicode_name = "lamda" if name == "lambda" else name
    return unicodedata.lookup(f"greek small letter {unicode_name}")


_ESCAPES = {
    **{character: "\\" + character for character in "&%$#_{}"},
    # In braces, these cannot become the argument of a line break before them, or half a ligature.
    **{character: "{" + character + "}" for character in "[]*`"},
    **{character: character for character in "ßæÆœŒøØłŁ€£¥°×±³§"},
    **{_greek_letter(name): f"$\\{name}$" for name in _GREEK.split()},
    "\\": r"\textbackslash{}",
    "~": r"\textasciitilde{}",
    "^": r"\textasciicircum{}",
    "<": r"\textless{}",
    ">": r"\textgreater{}",
    "|": r"\textbar{}",
    '"': "''",
    "−": "$-$",
    "≤": r"$\le$",
    "≥": r"$\ge$",
    "–": "--",
    "—": "---",
    "’": "'",
    "‘": "{`}",
    "“": "{``}",
    "”": "''",
    "Δ": r"$\Delta$",
    "∞": r"$\infty$",
    "²": "$^2$",
}
_ACCENTS = {
    "\N{COMBINING GRAVE ACCENT}": "`",
    "\N{COMBINING ACUTE ACCENT}": "'",
    "\N{COMBINING CIRCUMFLEX ACCENT}": "^",
    "\N{COMBINING TILDE}": "~",
    "\N{COMBINING MACRON}": "=",
    "\N{COMBINING BREVE}": "u",
    "\N{COMBINING DOT ABOVE}": ".",
    "\N{COMBINING DIAERESIS}": '"',
    "\N{COMBINING RING ABOVE}": "r",
    "\N{COMBINING DOUBLE ACUTE ACCENT}": "H",
    "\N{COMBINING CARON}": "v",
    "\N{COMBINING CEDILLA}": "c",
}


def escape(text: str) -> str:
    """Text that pdflatex sets as text. A character that it cannot set is written as its code."""
    line = " ".join(text.split())
    return "".join(map(_character, line))


def _character(character: str) -> str:
    if character in _ESCAPES:
        return _ESCAPES[character]
    if character.isascii() and character.isprintable():
        return character
    base, *marks = list(unicodedata.normalize("NFD", character))
    if base.isascii() and len(marks) == 1 and marks[0] in _ACCENTS:
        return f"\\{_ACCENTS[marks[0]]}{{{base}}}"
    return f"{{[}}U+{ord(character):04X}{{]}}"


def tables(run: Run) -> str:
    floats = [_float(table) for table in paper_tables(run)]
    batches = ["\n".join(batch) for batch in in_parts(floats, _TABLES_BEFORE_CLEARING)]
    lines = [r"% Needs \usepackage{booktabs}."]
    lines += [f"% Not estimated: {escape(failure.model.name)}" for failure in run.failures]
    lines.append("\n\\clearpage\n".join(batches))
    return "\n".join(lines) + "\n"


def _float(table: PaperTable) -> str:
    columns = len(table.head[0]) - table.names
    alignment = "c" if table.foot else "r"
    layout = "l" * table.names + alignment * columns
    lines = [f"% {escape(warning)}" for warning in table.warnings]
    lines += [
        r"\begin{table}[htbp]",
        r"\centering\small",
        rf"\caption{{{escape(table.title)}}}",
        rf"\begin{{tabular}}{{{layout}}}",
        r"\toprule",
        *_rows(table, columns),
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {escape(table.note)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _rows(table: PaperTable, columns: int) -> Iterator[str]:
    """The head, the body and the foot, with a rule between them. Numbers never wrap."""
    width = min(_WIDEST_COLUMN, _ALL_COLUMNS_WIDTH / columns - _COLUMN_GAP)
    parts = [rows for rows in (table.head, table.body, table.foot) if rows]
    for position, rows in enumerate(parts):
        if position > 0:
            yield r"\midrule"
        wrap_at = None if rows is table.body else width
        for row in rows:
            yield _row(row[: table.names], row[table.names :], wrap_at)


def _row(names: Row, values: Row, wrap_at: float | None) -> str:
    cells = [_wrapping(name, _NAME_WIDTH, r"\raggedright", _NAME_CHARACTERS) for name in names]
    if wrap_at is None:
        cells += [escape(value) for value in values]
    else:
        longest = _LINE_CHARACTERS * wrap_at
        cells += [_wrapping(value, wrap_at, r"\centering", longest) for value in values]
    return " & ".join(cells) + r" \\"


def _wrapping(text: str, width: float, alignment: str, longest: float) -> str:
    """Long text wraps within this share of the line."""
    if len(text) <= longest:
        return escape(text)
    breakable = escape(text).replace(r"\_", r"\_\allowbreak{}")
    return rf"\parbox[t]{{{width:.3f}\linewidth}}{{{alignment} {breakable}\strut}}"
