"""Pieces of work on local processes, through joblib."""

from __future__ import annotations

import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.backend import resource_tracker
from joblib.externals.loky.process_executor import TerminatedWorkerError

from didspec.errors import WorkerError
from didspec.parallel.lifeline import TiedBackend
from didspec.parallel.workers import Workers, run_piece

_MOST_DEATHS = 3  # one may be chance, but a piece that needs too much memory kills every time


def _run_from_file(work: Callable[[Any, Any], Any], path: Path, piece: Any) -> Any:
    return run_piece(work, path.name, path.read_bytes, piece)


class _Processes:
    """The shared data reach the processes through a private file, which each reads once."""

    def __init__(self, count: int, folder: Path) -> None:
        self.count = count
        self.folder = folder
        # The last shared data and their file, which serves again for the same object.
        self._shared: Any = None
        self._path: Path | None = None

    def map(
        self, work: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]
    ) -> Iterator[Any]:
        path = self._file_of(shared)
        run = joblib.delayed(_run_from_file)
        finished = 0
        for _ in range(_MOST_DEATHS):
            with joblib.parallel_config(backend=TiedBackend(), inner_max_num_threads=1):
                parallel = joblib.Parallel(self.count, return_as="generator")
            calls = (run(work, path, piece) for piece in pieces[finished:])
            try:
                for result in parallel(calls):
                    finished += 1
                    yield result
            except TerminatedWorkerError:
                continue
            return
        raise WorkerError(
            f"worker processes died {_MOST_DEATHS} times",
            hint="they may be out of memory: use fewer jobs",
        )

    def _file_of(self, shared: Any) -> Path:
        if self._path is not None:
            if self._shared is shared:
                return self._path
            self._path.unlink()
        self._shared = shared
        self._path = self.folder / uuid.uuid4().hex
        with self._path.open("wb") as file:
            pickle.dump(shared, file, pickle.HIGHEST_PROTOCOL)
        return self._path


@contextmanager
def _private_folder() -> Iterator[Path]:
    """If this process is killed, joblib's tracker removes the folder once the workers are gone."""
    with ExitStack() as tracking, tempfile.TemporaryDirectory(prefix="didspec-") as folder:
        with suppress(UnicodeEncodeError):  # an older joblib tracks only paths in ASCII
            resource_tracker.register(folder, "folder")
            tracking.callback(resource_tracker.unregister, folder, "folder")
        yield Path(folder)


@contextmanager
def process_workers(jobs: int) -> Iterator[Workers]:
    count = joblib.cpu_count() if jobs == -1 else jobs
    with _private_folder() as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks.*(cancelled|not used)", UserWarning)
        processes = _Processes(count, folder)
        try:
            yield Workers(count=count, mapper=processes.map)
        except (KeyboardInterrupt, SystemExit):
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)
            raise
