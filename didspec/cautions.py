"""Warnings as values. Each has a stable code, and each code an entry in the manual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


class Caution(str):
    """One warning. Programs act on its code; its sentence is for people, and is never parsed."""

    code: str

    def __new__(cls, code: str, text: str) -> Caution:
        caution = super().__new__(cls, text)
        caution.code = code
        return caution

    def __getnewargs__(self) -> tuple[str, str]:  # type: ignore[override]
        return self.code, self.text

    @property
    def text(self) -> str:
        return str(self)

    def about(self, subject: str) -> Caution:
        """The same warning, headed by what it concerns, such as a file's name."""
        return Caution(self.code, f"{subject}: {self.text}")


@dataclass(frozen=True)
class WarningCode:
    """A kind of warning, and its entry in the manual. Declare it in a module named `codes`."""

    name: str
    cause: str
    harm: str
    remedy: str

    def warn(self, text: str) -> Caution:
        return Caution(self.name, text)


Warn = Callable[[Caution], None]

UNCODED = WarningCode(
    "uncoded",
    cause="The warning was stored by a release before 0.4, which gave no codes.",
    harm="A program cannot tell which warning it is. Its sentence still says so.",
    remedy="Run the model again.",
)


def ignore(caution: Caution) -> None:
    """The `Warn` of a step that reads again what was already read, and warned of."""
