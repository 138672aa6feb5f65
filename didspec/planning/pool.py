"""Opens the workers that a run asks for."""

from __future__ import annotations

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager

from didspec.errors import SpecError
from didspec.planning.workers import Progress, Workers, one_thread


@contextmanager
def open_workers(jobs: int = 1, scheduler: str | None = None, progress: Progress | None = None) -> Iterator[Workers]:
    if isinstance(jobs, bool) or not isinstance(jobs, int) or not (jobs == -1 or 1 <= jobs <= 512):
        raise SpecError(
            f"jobs cannot be {jobs!r}", hint="give a number of processes from 1 to 512, or -1 for every core"
        )
    if scheduler is not None and jobs != 1:
        raise SpecError("both jobs and scheduler are set", hint="a cluster sets its own number of workers: keep one")
    with ExitStack() as stack:
        stack.enter_context(one_thread())
        count, mapper = 1, None
        if scheduler is not None:
            from didspec.planning.cluster import cluster_mapper

            count, mapper = stack.enter_context(cluster_mapper(scheduler))
        elif jobs != 1:
            from didspec.planning.processes import process_mapper

            count, mapper = stack.enter_context(process_mapper(jobs))
        yield Workers(count, mapper, progress)
