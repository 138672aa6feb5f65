"""Warnings as values. Each has a stable code, and each code an entry in the manual."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass


@dataclass(frozen=True)
class Caution:
    """One warning. Programs act on its code; its sentence is for people, and is never parsed."""

    code: str
    text: str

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
    cause="The warning was stored by a release before 0.4, or a plugin gave it no code.",
    harm="A program cannot tell which warning it is. Its sentence still says so.",
    remedy="Run a stored model again.",
)


def ignore(caution: Caution) -> None:
    """The `Warn` of a step that reads again what was already read, and warned of."""
