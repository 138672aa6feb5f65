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


def _pattern(mark: str, other: str) -> str:
    grouped = rf"[1-9]\d{{0,2}}(?:\{other}\d{{3}})+|\d{{1,3}}(?:{_GROUPING}\d{{3}})+|[1-9]\d?(?:\{other}\d\d)+\{other}\d{{3}}"
    plain = rf"(?:\d+\{mark}?\d*|\{mark}\d+){_EXPONENT}?"
    # With an exponent, a point is a decimal point in every convention.
    return rf"^[+-]?(?:(?:{grouped})(?:\{mark}\d*)?|{plain}|\d+\.\d+{_EXPONENT}|(?i:inf|infinity))$"


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


def matches(cells: Any, pattern: str) -> Array:
    return np.asarray(pc.fill_null(pc.match_substring_regex(cells, pattern), False))


def undress(cells: Any) -> Any:
    """Cells without currency, percent or a spreadsheet's text marks, and with a plain leading minus."""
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
    other = "," if mark == "." else "."
    plain = pc.replace_substring_regex(bare, rf"\{other}|{_GROUPING}", "")
    plain = pc.if_else(pc.match_substring_regex(bare, _EXPONENT), bare, plain)
    return np.asarray(pc.cast(pc.replace_substring(plain, ",", "."), pa.float64()))


def currencies(cells: Any) -> list[str]:
    found = pc.struct_field(pc.extract_regex(cells, f"(?P<sign>{_CURRENCY})"), "sign")
    return sorted(sign for sign in pc.unique(found).to_pylist() if sign)


def marks_in_use(columns: Iterable[Any]) -> set[str]:
    """The decimal marks that some column can only be read with."""
    marks: set[str] = set()
    for cells in columns:
        bare = undress(pc.utf8_trim_whitespace(cells))
        bare = bare.filter(pa.array(matches(bare, r"\d")))
        possible = [mark for mark, fits in readable(bare).items() if fits.all()]
        if len(possible) == 1:
            marks.update(possible)
    return marks
