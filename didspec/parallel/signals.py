"""Lets a process that is told to stop clean up first."""

from __future__ import annotations

import signal
import threading
from collections.abc import Iterator
from contextlib import contextmanager

_TERMINATING = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]


def _exit(number: int, frame: object) -> None:
    raise SystemExit(128 + number)  # the status that a shell gives for this signal


@contextmanager
def exit_on_termination() -> Iterator[None]:
    """Turns signals that would end the process at once into SystemExit.

    A caller's own handlers stay.
    """
    taken = []
    if threading.current_thread() is threading.main_thread():
        taken = [number for number in _TERMINATING if signal.getsignal(number) == signal.SIG_DFL]
    for number in taken:
        signal.signal(number, _exit)
    try:
        yield
    finally:
        for number in taken:
            signal.signal(number, signal.SIG_DFL)
