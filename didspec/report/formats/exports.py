"""Tables as CSV, and users' names as file names."""

from __future__ import annotations

import csv
import hashlib
import re
from types import SimpleNamespace

from didspec.results import Scalar, Table

_PLAIN_STEM = re.compile(r"[a-z0-9][a-z0-9_]{0,59}")
# With its hash, a changed name is no longer than a plain one may be.
_KEPT_CHARACTERS = 50
_HASH_CHARACTERS = 8
_FORMULA_START = re.compile(r"\s*[=+\-@]|[\t\r]")
_NEGATIVE_NUMBER = re.compile(r"-[0-9.]+")


def file_stem(name: str) -> str:
    """A name that is safe on every system. One that had to change gets a hash, so none collide."""
    if _PLAIN_STEM.fullmatch(name):
        return name
    words = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")
    start = words[:_KEPT_CHARACTERS] or "model"
    digest = hashlib.sha256(name.encode(errors="replace")).hexdigest()
    return f"{start}-{digest[:_HASH_CHARACTERS]}"


def to_csv(table: Table) -> bytes:
    lines: list[str] = []
    # The writer quotes a cell for a carriage return only if its lines end in one.
    writer = csv.writer(SimpleNamespace(write=lines.append), lineterminator="\r\n")
    writer.writerow(map(_cell, table.columns))
    rows = zip(*table.columns.values(), strict=True)
    writer.writerows(map(_cell, row) for row in rows)
    text = "".join(line.removesuffix("\r\n") + "\n" for line in lines)
    return text.encode(errors="replace")


def _cell(value: Scalar) -> Scalar:
    if not isinstance(value, str):
        return value
    # A spreadsheet runs a cell that starts like a formula. After an apostrophe it is text.
    if _FORMULA_START.match(value) and not _NEGATIVE_NUMBER.fullmatch(value):
        return f"'{value}"
    return value
