"""One writer at a time in an output folder, among threads, processes and machines.

The lock is the operating system's, so it ends with its holder however that ends. It is taken on a
file, because Windows cannot lock a folder and NFS would lock it on one machine only. The file is
there only while it is held, and one that a killed run left is taken over like any other.
"""

from __future__ import annotations

import errno
import os
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from didspec.errors import OutputError

_FILE_NAME = ".didspec-lock"
# Enough for a queue of runs with `--model`, each of which draws the whole report in its turn.
_PATIENCE_SECONDS = 300
_POLL_SECONDS = 0.05


class _Held(threading.local):
    def __init__(self) -> None:
        self.folders: set[Path] = set()


_held = _Held()


@contextmanager
def locked(folder: Path) -> Iterator[None]:
    """Waits for the folder, which must exist. The thread that holds it may ask again."""
    if folder in _held.folders:
        yield
        return
    path = folder / _FILE_NAME
    descriptor = _wait_for(path)
    try:
        _held.folders.add(folder)
        yield
    finally:
        _held.folders.discard(folder)
        _release(path, descriptor)


def _wait_for(path: Path) -> int:
    deadline = time.monotonic() + _PATIENCE_SECONDS
    while (descriptor := _take(path)) is None:
        if time.monotonic() > deadline:
            cause = f"another run is still writing to {path.parent}, so this one wrote nothing"
            hint = "let it finish or stop it, or choose another folder with --out"
            raise OutputError(cause, hint=hint)
        time.sleep(_POLL_SECONDS)
    return descriptor


def _take(path: Path) -> int | None:
    """The open and locked file, or None while another has it."""
    descriptor = _open(path)
    if descriptor is None:
        return None
    with ExitStack() as unless_taken:
        unless_taken.callback(os.close, descriptor)
        if not (_try_lock(descriptor) and _is_still_at(path, descriptor)):
            return None
        unless_taken.pop_all()
    return descriptor


def _is_still_at(path: Path, descriptor: int) -> bool:
    """The last holder may have removed the file since it was opened here."""
    try:
        return os.path.samestat(path.stat(), os.fstat(descriptor))
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ESTALE):
            return False
        raise


if sys.platform == "win32":
    import msvcrt

    def _open(path: Path) -> int | None:
        try:
            return os.open(path, os.O_RDWR | os.O_CREAT)
        except PermissionError:  # as Windows answers while a file is being removed
            return None

    def _try_lock(descriptor: int) -> bool:
        try:
            msvcrt.locking(descriptor, msvcrt.LK_NBLCK, 1)
        except OSError as error:
            # Any other error is that of a disk without locks, which is written to all the same.
            return not isinstance(error, PermissionError)
        return True

    def _release(path: Path, descriptor: int) -> None:
        with suppress(OSError):
            msvcrt.locking(descriptor, msvcrt.LK_UNLCK, 1)
        os.close(descriptor)
        # This fails if the next writer has the file open, and that one then removes it.
        with suppress(OSError):
            path.unlink()

else:
    import fcntl

    def _open(path: Path) -> int | None:
        flags = os.O_CREAT | os.O_NOFOLLOW
        try:
            return os.open(path, flags | os.O_RDWR, 0o666)
        except PermissionError:  # it is a colleague's, in a shared folder
            return os.open(path, flags | os.O_RDONLY, 0o666)

    def _try_lock(descriptor: int) -> bool:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            # Any other error is that of a disk without locks, which is written to all the same.
            return not isinstance(error, BlockingIOError | PermissionError)
        return True

    def _release(path: Path, descriptor: int) -> None:
        # Removed while still locked, or it could be the next writer's file that goes.
        with suppress(OSError):
            path.unlink()
        os.close(descriptor)
