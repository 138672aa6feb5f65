"""Who does the pieces of a run: this process, local processes, or a Dask cluster.

Every piece runs with one BLAS thread wherever it runs. That avoids oversubscription, and it keeps the order of
floating-point sums, and so every byte of the results, the same for any number of workers.
"""

from __future__ import annotations

import pickle
import threading
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cache
from typing import Any, TypeVar

from threadpoolctl import ThreadpoolController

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
    """Runs on a worker. Each thread unpacks the shared data once, and keeps them until other data come."""
    if getattr(_held, "token", None) != token:
        # The limit is never lifted here: another thread of this worker may be in the middle of a piece.
        one_thread()
        _held.shared, _held.token = pickle.loads(fetch()), token
    return work(_held.shared, piece)


@dataclass(frozen=True, kw_only=True)
class Workers:
    count: int = 1
    mapper: Mapper | None = None
    progress: Progress | None = None
    seen_versions: set[tuple[str, str]] = field(
        default_factory=set
    )  # of each package, on the machines that did work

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
        return versions() | {
            f"{package} on workers": others for package, others in self._other_versions().items()
        }

    def version_warnings(self) -> list[str]:
        return [
            f"Workers ran {package} {others}, and this machine has {versions()[package]}. Random draws and last "
            "digits can differ from a run here. Install the same versions everywhere."
            for package, others in self._other_versions().items()
        ]

    def _other_versions(self) -> dict[str, str]:
        others: dict[str, list[str]] = {}
        for package, number in sorted(self.seen_versions - set(versions().items())):
            others.setdefault(package, []).append(number)
        return {package: " and ".join(numbers) for package, numbers in others.items()}
