"""How numerics hand out independent pieces of work, without knowing who does them."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from typing import Any, Protocol, TypeVar

Shared = TypeVar("Shared")
Piece = TypeVar("Piece")
Out = TypeVar("Out")


class Spread(Protocol):
    def __call__(
        self,
        work: Callable[[Shared, Piece], Out],
        shared: Shared,
        pieces: Sequence[Piece],
        label: str,
    ) -> Iterator[Out]:
        """Yields work(shared, piece) for each piece, in order.

        `work` must be importable, to reach a worker.
        """


def in_turn(
    work: Callable[[Any, Any], Out], shared: Any, pieces: Sequence[Any], label: str
) -> Iterator[Out]:
    return (work(shared, piece) for piece in pieces)
