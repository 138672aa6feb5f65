"""The time and memory of some work in this process."""

from __future__ import annotations

import resource
import sys
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

_REPEAT_SECONDS = 6
_MOST_REPEATS = 6


def measure(work: Callable[[], Sequence[float]]) -> dict[str, Any]:
    """The least time of several runs.

    A quick job is run often enough to be warm; a slow one, once.
    """
    warnings.simplefilter("ignore")
    times = []
    while len(times) < _MOST_REPEATS and (
        sum(times) < _REPEAT_SECONDS or (len(times) < 2 and times[0] < 30)
    ):
        started = time.perf_counter()
        values = work()
        times.append(time.perf_counter() - started)
    peak = max(
        resource.getrusage(who).ru_maxrss
        for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN)
    )
    return {
        "seconds": min(times),
        "gb": peak / (1e9 if sys.platform == "darwin" else 1e6),
        "values": list(map(float, values)),
    }
