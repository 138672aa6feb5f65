"""Ends the local workers when their parent ends, even if it is killed outright.

Each worker waits on a pipe whose other end only the parent holds. Nothing is ever sent: the
operating system closes that end with the parent, and the wait is over.
"""

from __future__ import annotations

import os
import sys
import threading
from contextlib import suppress
from multiprocessing import Pipe
from typing import Any

from joblib.parallel import LokyBackend

_pipes: list[tuple[Any, Any]] = []


class TiedBackend(LokyBackend):  # type: ignore[misc]
    """joblib's processes, each on the lifeline from its start, before it has any piece."""

    def configure(self, *arguments: Any, **options: Any) -> Any:
        workers_end, _ = _lifeline()
        return super().configure(
            *arguments, initializer=_watch_parent, initargs=(workers_end,), **options
        )


def _lifeline() -> tuple[Any, Any]:
    """One pipe for the life of this process, since joblib keeps its workers from run to run."""
    if not _pipes:
        _pipes.append(Pipe(duplex=False))
    return _pipes[0]  # the same for two threads that each made one


def _let_go() -> None:
    """A fork that kept its copy of the parent's end would keep the workers alive."""
    for _, parents_end in _pipes:
        parents_end.close()
    _pipes.clear()


def _watch_parent(workers_end: Any) -> None:
    threading.Thread(target=_exit_when_closed, args=(workers_end,), daemon=True).start()


def _exit_when_closed(workers_end: Any) -> None:
    with suppress(EOFError, OSError):
        workers_end.recv_bytes()
    os._exit(1)  # an orderly exit would wait for the piece in hand


if sys.platform != "win32":
    os.register_at_fork(after_in_child=_let_go)
