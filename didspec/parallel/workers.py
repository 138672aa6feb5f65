"""Who does the pieces of a run: this process, local processes, or a Dask cluster.

Every piece runs with one BLAS thread wherever it runs. That avoids oversubscription, and it keeps
the order of floating-point sums, and so every byte of the results, the same for any number of
workers.
"""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

from didspec.cautions import Caution
from didspec.parallel import codes
from didspec.stats.spread import in_turn
from didspec.version import versions

Out = TypeVar("Out")
Mapper = Callable[[Callable[[Any, Any], Any], Any, Sequence[Any]], Iterator[Any]]
Progress = Callable[[Iterator[Any], int, str], Iterator[Any]]

_held = threading.local()


@cache
def _controller() -> Any:
    import numpy  # noqa: F401  (only a loaded BLAS can be found)

    return ThreadpoolController()


def one_thread() -> Any:
    """A context in which BLAS uses one thread."""
    return _controller().limit(limits=1, user_api="blas")


def run_piece(
    work: Callable[[Any, Any], Out], token: str, fetch: Callable[[], bytes], piece: Any
) -> Out:
    """Runs on a worker. Each thread unpacks the shared data once, and keeps the latest."""
    if getattr(_held, "token", None) != token:
        # The limit is never lifted here: another thread of this worker may be amid a piece.
        one_thread()
        _held.shared = pickle.loads(fetch())
        _held.token = token
    return work(_held.shared, piece)


@dataclass(frozen=True, kw_only=True)
class Workers:
    count: int = 1
    mapper: Mapper | None = None
    progress: Progress | None = None
    # Of each package, on the machines that did work.
    seen_versions: set[tuple[str, str]] = field(default_factory=set)

    def spread(
        self, work: Callable[[Any, Any], Out], shared: Any, pieces: Sequence[Any], label: str
    ) -> Iterator[Out]:
        if self.mapper and len(pieces) > 1:
            results = self.mapper(work, shared, pieces)
        else:
            results = in_turn(work, shared, pieces, label)
        return self.progress(results, len(pieces), label) if self.progress else results

    def versions(self) -> dict[str, str]:
        """The packages' versions here, and on the workers where those differ."""
        differing = self._differing_versions()
        on_workers = {f"{package} on workers": numbers for package, numbers in differing.items()}
        return versions() | on_workers

    def version_warnings(self) -> list[Caution]:
        cautions = []
        for package, numbers in self._differing_versions().items():
            text = (
                f"Workers ran {package} {numbers}, and this machine has {versions()[package]}. "
                "Random draws and last digits can differ from a run here. Install the same "
                "versions everywhere."
            )
            cautions.append(codes.WORKER_VERSIONS.warn(text))
        return cautions

    def _differing_versions(self) -> dict[str, str]:
        differing = self.seen_versions - set(versions().items())
        by_package: dict[str, list[str]] = {}
        for package, number in sorted(differing):
            by_package.setdefault(package, []).append(number)
        return {package: " and ".join(numbers) for package, numbers in by_package.items()}
