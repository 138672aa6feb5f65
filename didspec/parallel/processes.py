"""Pieces of work on local processes, through joblib."""

from __future__ import annotations

import pickle
import tempfile
import uuid
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import joblib
from joblib.externals.loky import get_reusable_executor
from joblib.externals.loky.process_executor import TerminatedWorkerError

from didspec.errors import WorkerError
from didspec.parallel.workers import Workers, run_piece

_MOST_DEATHS = 3


def _run_from_file(work: Callable[[Any, Any], Any], path: Path, piece: Any) -> Any:
    return run_piece(work, path.name, path.read_bytes, piece)


@contextmanager
def process_workers(jobs: int) -> Iterator[Workers]:
    count = joblib.cpu_count() if jobs == -1 else jobs
    sent: list[
        Any
    ] = []  # the last shared data and their file, which serve again for the same object

    def mapper(
        work: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]
    ) -> Iterator[Any]:
        # The shared data go through a private file, which each process reads once.
        if not sent or sent[0] is not shared:
            if sent:
                sent[1].unlink()
            sent[:] = shared, Path(folder) / uuid.uuid4().hex
            with sent[1].open("wb") as file:
                pickle.dump(shared, file, pickle.HIGHEST_PROTOCOL)
        path, done = sent[1], 0
        for _ in range(_MOST_DEATHS):
            with joblib.parallel_config(backend="loky", inner_max_num_threads=1):
                parallel = joblib.Parallel(count, return_as="generator")
            try:
                for result in parallel(
                    joblib.delayed(_run_from_file)(work, path, piece) for piece in pieces[done:]
                ):
                    done += 1
                    yield result
            except TerminatedWorkerError:
                continue
            return
        raise WorkerError(
            f"worker processes died {_MOST_DEATHS} times",
            hint="they may be out of memory: use fewer jobs",
        )

    with tempfile.TemporaryDirectory(prefix="didspec-") as folder, warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*tasks.*(cancelled|not used)", UserWarning)
        try:
            yield Workers(count=count, mapper=mapper)
        except (KeyboardInterrupt, SystemExit):
            get_reusable_executor(reuse=True).shutdown(kill_workers=True)
            raise
