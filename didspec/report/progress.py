"""A progress bar on standard error, for work that turns out to take a while."""

from __future__ import annotations

import time
from collections.abc import Iterator
from typing import Any

_PATIENCE_SECONDS = 0.7


def with_progress(results: Iterator[Any], total: int, label: str) -> Iterator[Any]:
    started, done = time.monotonic(), 0
    for result in results:
        yield result
        done += 1
        if time.monotonic() - started > _PATIENCE_SECONDS:
            break
    if done < total:
        from rich.console import Console
        from rich.progress import track

        console = Console(stderr=True)
        yield from track(
            results,
            label,
            total,
            done,
            console=console,
            transient=True,
            disable=not console.is_terminal,
        )
