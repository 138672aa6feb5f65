"""Pieces of work on a Dask cluster.

Its scheduler and workers exchange pickles, so it must be a trusted one.
"""

from __future__ import annotations

import logging
import pickle
import time
import uuid
import warnings
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from didspec.errors import WorkerError, missing_extra
from didspec.parallel.workers import Workers, run_piece
from didspec.version import __version__, versions

_CONNECT_SECONDS = 3  # a wrong address should fail soon
_POLL_SECONDS = 2  # between checks that the scheduler still has workers
_WORKERLESS_SECONDS = 30  # time for workers to start, or to restart
_QUEUED_PER_THREAD = 8  # keeps threads busy, without a long run's results piling up
_FEWEST_THREADS = 2  # assumed of any cluster, since workers may still join
_NOISY_LOGGERS = (
    "distributed.client",
    "distributed.utils",
    "distributed.batched",
    "distributed.core",
    "asyncio",
)


def _run_from_bytes(
    work: Callable[[Any, Any], Any], token: str, packed: bytes, piece: bytes, version: str
) -> Any:
    if version != __version__:
        raise WorkerError(
            f"a worker has didspec {__version__}, and this is {version}",
            hint="install the same release",
        )
    result = run_piece(work, token, lambda: packed, pickle.loads(piece))
    return result, versions()


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs tracebacks when a connection breaks. The WorkerError says the same plainly."""

    def critical(record: logging.LogRecord) -> bool:
        return record.levelno >= logging.CRITICAL

    loggers = [logging.getLogger(name) for name in _NOISY_LOGGERS]
    for logger in loggers:
        logger.addFilter(critical)
    try:
        yield
    finally:
        for logger in loggers:
            logger.removeFilter(critical)


@dataclass(frozen=True, eq=False)
class _Sent:
    """Shared data that the scheduler holds. They serve again for the same object."""

    shared: Any
    token: str
    packed: Any  # the future of their pickle


class _Cluster:
    """A connection to a scheduler."""

    def __init__(self, client: Any, address: str) -> None:
        self.client = client
        self.address = address
        self.seen_versions: set[tuple[str, str]] = set()
        self._sent: _Sent | None = None

    def expected_threads(self) -> int:
        return max(self._threads(), _FEWEST_THREADS)

    def map(
        self, work: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]
    ) -> Iterator[Any]:
        from distributed import KilledWorker

        queued: deque[Any] = deque()
        try:
            sent = self._send(shared)
            room = _QUEUED_PER_THREAD * self.expected_threads()
            for piece in pieces:
                arguments = (work, sent.token, sent.packed, pickle.dumps(piece), __version__)
                queued.append(self.client.submit(_run_from_bytes, *arguments, pure=False))
                if len(queued) >= room:
                    yield self._wait_for(queued.popleft())
            while queued:
                yield self._wait_for(queued.popleft())
        except (CancelledError, OSError, ImportError, RuntimeError, KilledWorker) as error:
            raise self._failure(error) from error

    def _threads(self) -> int:
        return sum(self.client.nthreads().values())

    def _send(self, shared: Any) -> _Sent:
        if self._sent is None or self._sent.shared is not shared:
            token = uuid.uuid4().hex
            pickled = pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # As a task, not scattered: the scheduler keeps the data, so they outlive any
                # worker.
                packed = self.client.submit(bytes, pickled, key=f"didspec-data-{token}")
            self._sent = _Sent(shared, token, packed)
        return self._sent

    def _wait_for(self, future: Any) -> Any:
        workers_last_seen = time.monotonic()
        while True:
            try:
                result, worker_versions = future.result(timeout=_POLL_SECONDS)
                self.seen_versions.update(worker_versions.items())
                return result
            except TimeoutError:
                if self._threads():
                    workers_last_seen = time.monotonic()
            if time.monotonic() - workers_last_seen > _WORKERLESS_SECONDS:
                raise WorkerError(
                    f"the scheduler at {self.address} has no workers",
                    hint=f"start some with `dask worker {self.address}`",
                )

    def _failure(self, error: BaseException) -> WorkerError:
        if self.client.status == "running":
            reason = f"{type(error).__name__}: {error}"
        else:
            reason = "the scheduler no longer answers"
        one_line = " ".join(reason.split())
        hint = (
            "check that the scheduler is up, and that it and the workers have didspec and enough "
            "memory"
        )
        return WorkerError(f"the cluster at {self.address} failed: {one_line}", hint=hint)


def _connect(address: str) -> _Cluster:
    try:
        import distributed
    except ImportError:
        raise missing_extra("a scheduler", "dask[distributed]", "cluster") from None
    hint = (
        "start one with `dask scheduler`, and give the address that it prints, such as "
        "tcp://127.0.0.1:8786"
    )
    if not address.strip():
        raise WorkerError("the scheduler's address is empty", hint=hint)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise WorkerError(f"no Dask scheduler answers at {address}", hint=hint) from error
    return _Cluster(client, address)


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    cluster = _connect(address)
    # Closing the client cancels whatever it still has queued, after Ctrl-C too.
    with _without_dask_logs():
        try:
            count = cluster.expected_threads()
            yield Workers(count=count, mapper=cluster.map, seen_versions=cluster.seen_versions)
        finally:
            cluster.client.close()
