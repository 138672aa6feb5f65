"""Numbers as people write them: separators, currency signs, percent, and either decimal mark."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from didspec.stats.arrays import Array

_CURRENCY = (
    r"(?:(?:US|CA|AU|NZ|HK|[RAC])?\p{Sc}|USD|EUR|GBP|CHF|CAD|AUD|JPY|SEK|NOK|DKK|kr\.?|zł|Kč)"
)
_GROUPING = r"[\p{Zs}'’]"
_EXPONENT = r"(?:[eE][+-]?\d+)"
THOUSANDS_OR_DECIMAL = r"^[+-]?(?:\d+|[1-9]\d{0,2}[.,]\d{3})$"
# The cells of each column that show its decimal mark. More would slow the reading of wide tables.
MARK_SAMPLE_ROWS = 1000


def _pattern(mark: str, separator: str) -> str:
    """Numbers with this decimal mark, whose thousands `separator` may set apart."""
    in_threes = rf"[1-9]\d{{0,2}}(?:\{separator}\d{{3}})+"
    spaced = rf"\d{{1,3}}(?:{_GROUPING}\d{{3}})+"
    in_lakhs = rf"[1-9]\d?(?:\{separator}\d\d)+\{separator}\d{{3}}"
    grouped = rf"(?:{in_threes}|{spaced}|{in_lakhs})(?:\{mark}\d*)?"
    plain = rf"(?:\d+\{mark}?\d*|\{mark}\d+){_EXPONENT}?"
    # With an exponent, a point is a decimal point in every convention.
    scientific = rf"\d+\.\d+{_EXPONENT}"
    return rf"^[+-]?(?:{grouped}|{plain}|{scientific}|(?i:inf|infinity))$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def matches(cells: Any, pattern: str) -> Array:
    """Which cells hold the pattern. A missing cell does not."""
    matched = pc.match_substring_regex(cells, pattern)
    return np.asarray(pc.fill_null(matched, False))


def undress(cells: Any) -> Any:
    """Cells without currency, percent or a spreadsheet's text marks, and with a plain minus."""
    for pattern, replacement in (
        (r"^'", ""),
        (r"[−–]", "-"),
        (rf"\p{{Zs}}*{_CURRENCY}\p{{Zs}}*|\p{{Zs}}*%$", ""),
        (r"^\((\d[^()]*)\)$", r"-\1"),
        (r"^([\d.,]+)-$", r"-\1"),
    ):
        cells = pc.replace_substring_regex(cells, pattern, replacement)
    return cells


def readable(bare: Any) -> dict[str, Array]:
    """For each decimal mark, which undressed cells are numbers."""
    return {mark: matches(bare, pattern) for mark, pattern in _PATTERNS.items()}


def to_numbers(bare: Any, mark: str) -> Array:
    """The values of undressed cells that have this decimal mark."""
    separator = "," if mark == "." else "."
    plain = pc.replace_substring_regex(bare, rf"\{separator}|{_GROUPING}", "")
    has_exponent = pc.match_substring_regex(bare, _EXPONENT)
    plain = pc.if_else(has_exponent, bare, plain)
    plain = pc.replace_substring(plain, ",", ".")
    return np.asarray(pc.cast(plain, pa.float64()))


def currencies(cells: Any) -> list[str]:
    extracted = pc.extract_regex(cells, f"(?P<sign>{_CURRENCY})")
    signs = pc.unique(pc.struct_field(extracted, "sign"))
    return sorted(sign for sign in signs.to_pylist() if sign)


def marks_in_use(columns: Iterable[Any]) -> set[str]:
    """The decimal marks that some column can only be read with."""
    marks: set[str] = set()
    for cells in columns:
        bare = undress(pc.utf8_trim_whitespace(cells))
        has_digits = matches(bare, r"\d")
        bare = bare.filter(pa.array(has_digits))
        possible = [mark for mark, fits in readable(bare).items() if fits.all()]
        if len(possible) == 1:
            marks.update(possible)
    return marks
