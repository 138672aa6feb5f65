"""Whether a table will fit, asked before the system would kill the process."""

from __future__ import annotations

import math
import os
from contextlib import suppress
from pathlib import Path

from didspec.errors import DataError, Span

# A low estimate, so that nothing that would fit is refused: two copies of each column, and a
# model's own arrays.
_COPIES = 2
_WORKING_COLUMNS = 8
_BYTES_PER_VALUE = 8
_GROUP_LIMITS = ("memory.max", "memory/memory.limit_in_bytes")  # in versions 2 and 1 of cgroups


class TooLarge(DataError):
    """The rows to be held do not fit."""


def available_bytes() -> float:
    """Free memory and swap, within a container's limit."""
    bounds = [_free_bytes()]
    for name in _GROUP_LIMITS:
        with suppress(OSError, ValueError):
            limit = Path("/sys/fs/cgroup", name).read_text("ascii")
            bounds.append(int(limit))
    return min(bounds)


def _free_bytes() -> float:
    """Free memory and swap. Where the system does not say, all of its memory."""
    with suppress(OSError, KeyError):
        lines = Path("/proc/meminfo").read_text("ascii").splitlines()
        kilobytes = dict(line.split()[:2] for line in lines)
        return 1024 * (int(kilobytes["MemAvailable:"]) + int(kilobytes["SwapFree:"]))
    with suppress(AttributeError, ValueError, OSError):
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    return math.inf


def require_room(rows: int, columns: int, why: str, span: Span | None) -> None:
    needed = _BYTES_PER_VALUE * rows * (_COPIES * columns + _WORKING_COLUMNS)
    free = available_bytes()
    if needed > free:
        cause = (
            f"{rows:,} rows must be held, {why}. They need at least {needed / 1e9:.2g} GB of "
            f"memory, and {free / 1e9:.2g} GB is free"
        )
        hint = "remove that cause, keep fewer rows or columns, or use a larger machine"
        raise TooLarge(cause, span, hint)
