"""Pieces of work on a Dask cluster. Its scheduler and workers exchange pickles, so it must be a trusted one."""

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
from typing import Any

from didspec.errors import WorkerError, missing_extra
from didspec.parallel.workers import Workers, run_piece
from didspec.version import __version__, versions

_CONNECT_SECONDS = 3
_WORKERLESS_SECONDS = 30
_QUEUED_PER_THREAD = 8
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
    return run_piece(work, token, lambda: packed, pickle.loads(piece)), versions()


@contextmanager
def _without_dask_logs() -> Iterator[None]:
    """Dask logs tracebacks from its own thread when a connection breaks. The WorkerError says the same plainly."""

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


@contextmanager
def cluster_workers(address: str) -> Iterator[Workers]:
    try:
        import distributed
    except ImportError:
        raise missing_extra("a scheduler", "dask[distributed]", "cluster") from None
    hint = "start one with `dask scheduler`, and give the address that it prints, such as tcp://127.0.0.1:8786"
    if not address.strip():
        raise WorkerError("the scheduler's address is empty", hint=hint)
    try:
        client = distributed.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError, TypeError) as error:
        raise WorkerError(f"no Dask scheduler answers at {address}", hint=hint) from error

    seen_versions: set[tuple[str, str]] = set()
    sent: list[
        Any
    ] = []  # the last shared data, with their token and task, which serve again for the same object

    def threads() -> int:
        return sum(client.nthreads().values())

    def wait_for(future: Any) -> Any:
        last_seen = time.monotonic()
        while True:
            try:
                result, used = future.result(timeout=2)
                seen_versions.update(used.items())
                return result
            except TimeoutError:
                last_seen = time.monotonic() if threads() else last_seen
            if time.monotonic() - last_seen > _WORKERLESS_SECONDS:
                raise WorkerError(
                    f"the scheduler at {address} has no workers",
                    hint=f"start some with `dask worker {address}`",
                )

    def send(shared: Any) -> tuple[str, Any]:
        if not sent or sent[0] is not shared:
            token, data = uuid.uuid4().hex, pickle.dumps(shared, pickle.HIGHEST_PROTOCOL)
            with warnings.catch_warnings():
                warnings.filterwarnings("ignore", "Sending large graph")
                # As a task, not scattered: the scheduler keeps the data, so they outlive any worker.
                sent[:] = shared, token, client.submit(bytes, data, key=f"didspec-data-{token}")
        return sent[1], sent[2]

    def mapper(
        work: Callable[[Any, Any], Any], shared: Any, pieces: Sequence[Any]
    ) -> Iterator[Any]:
        queued: deque[Any] = deque()
        try:
            token, packed = send(shared)
            room = _QUEUED_PER_THREAD * max(threads(), 2)
            for piece in pieces:
                queued.append(
                    client.submit(
                        _run_from_bytes,
                        work,
                        token,
                        packed,
                        pickle.dumps(piece),
                        __version__,
                        pure=False,
                    )
                )
                if len(queued) >= room:
                    yield wait_for(queued.popleft())
            while queued:
                yield wait_for(queued.popleft())
        except (
            CancelledError,
            OSError,
            ImportError,
            RuntimeError,
            distributed.KilledWorker,
        ) as error:
            advice = "check that the scheduler is up, and that it and the workers have didspec and enough memory"
            lost = client.status != "running"
            reason = (
                "the scheduler no longer answers" if lost else f"{type(error).__name__}: {error}"
            )
            raise WorkerError(
                f"the cluster at {address} failed: {' '.join(reason.split())}", hint=advice
            ) from error

    # Closing the client cancels whatever it still has queued, after Ctrl-C too.
    with _without_dask_logs():
        try:
            yield Workers(count=max(threads(), 2), mapper=mapper, seen_versions=seen_versions)
        finally:
            client.close()
