"""Tables as CSV, and users' names as file names."""

from __future__ import annotations

import csv
import hashlib
import io
import re

from didspec.results import Scalar, Table

_PLAIN_STEM = re.compile(r"[a-z0-9][a-z0-9_]{0,59}")


def file_stem(name: str) -> str:
    """A name that is safe on every system. Any name that had to change gets a hash, so that no two collide."""
    if _PLAIN_STEM.fullmatch(name):
        return name
    words = re.sub(r"[^a-z0-9]+", "_", name.lower()).strip("_")[:50] or "model"
    return f"{words}-{hashlib.sha256(name.encode(errors='replace')).hexdigest()[:8]}"


def to_csv(table: Table) -> bytes:
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(map(_cell, table.columns))
    writer.writerows(map(_cell, row) for row in zip(*table.columns.values(), strict=True))
    return text.getvalue().encode(errors="replace")


def _cell(value: Scalar) -> Scalar:
    # A spreadsheet runs a cell that starts like a formula. After an apostrophe it is text.
    risky = (
        isinstance(value, str)
        and re.match(r"\s*[=+\-@]|[\t\r]", value)
        and not re.fullmatch(r"-[0-9.]+", value)
    )
    return f"'{value}" if risky else value
