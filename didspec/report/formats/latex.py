"""table.tex: the tables of a paper, with booktabs."""

from __future__ import annotations

import unicodedata

from didspec.report.contents.paper import PaperTable, in_parts, paper_tables
from didspec.results import Run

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
    **{
        "−": "$-$",
        "≤": r"$\le$",
        "≥": r"$\ge$",
        "–": "--",
        "—": "---",
        "’": "'",
        "‘": "{`}",
        "“": "{``}",
        "”": "''",
    },
    **{character: character for character in "ßæÆœŒøØłŁ€£¥°×±²³§"},
}
_GREEK = "alpha beta gamma delta epsilon zeta eta theta kappa lambda mu nu xi pi rho sigma tau phi chi psi omega"
_ESCAPES |= {
    unicodedata.lookup(f"greek small letter {name.replace('mb', 'm')}"): f"$\\{name}$"
    for name in _GREEK.split()
}
_ESCAPES |= {"Δ": r"$\Delta$", "∞": r"$\infty$", "²": "$^2$"}
_ACCENTS = dict(
    zip(
        "\u0300\u0301\u0302\u0303\u0304\u0306\u0307\u0308\u030a\u030b\u030c\u0327",
        "`'^~=u.\"rHvc",
        strict=True,
    )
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


def tables(run: Run) -> str:
    # LaTeX holds only so many floats at once.
    pages = ["\n".join(part) for part in in_parts(list(map(_float, paper_tables(run))), 10)]
    failures = [f"% Not estimated: {escape(failure.model.name)}" for failure in run.failures]
    return "\n".join(
        [r"% Needs \usepackage{booktabs}.", *failures, "\n\\clearpage\n".join(pages), ""]
    )


def _float(table: PaperTable) -> str:
    count = len(table.head[0]) - table.names
    lines = [f"% {escape(warning)}" for warning in table.warnings]
    lines += [r"\begin{table}[htbp]", r"\centering\small", rf"\caption{{{escape(table.title)}}}"]
    lines += [
        rf"\begin{{tabular}}{{{'l' * table.names + ('c' if table.foot else 'r') * count}}}",
        r"\toprule",
    ]
    width = min(0.3, 0.68 / count - 0.035)
    for at, rows in enumerate(filter(None, (table.head, table.body, table.foot))):
        lines += [r"\midrule"] if at else []
        for row in rows:
            cells = [_cell(text, 0.28, r"\raggedright", 30) for text in row[: table.names]]
            cells += [
                escape(text)
                if rows is table.body
                else _cell(text, width, r"\centering", 60 * width)
                for text in row[table.names :]
            ]
            lines.append(" & ".join(cells) + r" \\")
    lines += [
        r"\bottomrule",
        r"\end{tabular}",
        rf"\par\smallskip{{\footnotesize {escape(table.note)}}}",
        r"\end{table}",
    ]
    return "\n".join(lines)


def _cell(text: str, width: float, alignment: str, longest: float) -> str:
    """Long text wraps within this share of the line."""
    if len(text) <= longest:
        return escape(text)
    breakable = escape(text).replace(r"\_", r"\_\allowbreak{}")
    return rf"\parbox[t]{{{width:.3f}\linewidth}}{{{alignment} {breakable}\strut}}"
