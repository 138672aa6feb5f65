"""Whether a table will fit, asked before the system would kill the process."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from didspec.errors import DataError, Span

# A low estimate, so that nothing that would fit is refused: two copies of each column, and a model's own arrays.
_COPIES, _WORKING_COLUMNS = 2, 8
_GROUP_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")


class TooLarge(DataError):
    """The rows to be held do not fit."""


def available_bytes() -> float:
    """Free memory and swap, within a container's limit. Where the system does not say, all of its memory."""
    found = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        found = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    with suppress(OSError, KeyError):
        sizes = dict(
            line.split()[:2] for line in Path("/proc/meminfo").read_text("ascii").splitlines()
        )
        found = [1024 * (int(sizes["MemAvailable:"]) + int(sizes["SwapFree:"]))]
    for name in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            found.append(int(Path("/sys/fs/cgroup", name).read_text("ascii")))
    return min(found)


def require_room(rows: int, columns: int, why: str, span: Span | None) -> None:
    needed, free = 8 * rows * (_COPIES * columns + _WORKING_COLUMNS), available_bytes()
    if needed > free:
        cause = (
            f"{rows:,} rows must be held, {why}. They need at least {needed / 1e9:.2g} GB of memory, and "
            f"{free / 1e9:.2g} GB is free"
        )
        raise TooLarge(
            cause, span, "remove that cause, keep fewer rows or columns, or use a larger machine"
        )
