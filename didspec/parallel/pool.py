"""Opens the workers that a run asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace

from didspec.errors import SpecError
from didspec.parallel.signals import exit_on_termination
from didspec.parallel.workers import Progress, Workers, one_thread

_MOST_JOBS = 512  # so that a slip of the keyboard cannot start thousands of processes


def _check_choice(jobs: int, scheduler: str | None) -> None:
    is_whole = isinstance(jobs, int) and not isinstance(jobs, bool)
    if not is_whole or not (jobs == -1 or 1 <= jobs <= _MOST_JOBS):
        raise SpecError(
            f"jobs cannot be {jobs!r}",
            hint=f"give a number of processes from 1 to {_MOST_JOBS}, or -1 for every core",
        )
    if scheduler is not None and jobs != 1:
        raise SpecError(
            "both jobs and scheduler are set",
            hint="a cluster sets its own number of workers: keep one",
        )


@contextmanager
def open_workers(
    jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None
) -> Iterator[Workers]:
    _check_choice(jobs, scheduler)
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        workers = Workers()
        if scheduler is not None:
            from didspec.parallel.cluster import cluster_workers

            stack.enter_context(exit_on_termination())
            workers = stack.enter_context(cluster_workers(scheduler))
        elif jobs != 1:
            from didspec.parallel.processes import process_workers

            stack.enter_context(exit_on_termination())
            workers = stack.enter_context(process_workers(jobs))
        yield replace(workers, progress=progress)
