"""Warnings as values. Each has a stable code, and each code an entry in the manual."""

from __future__ import annotations

from collections.abc import Callable, Iterable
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
class Note(Caution):
    """How an expression was read. It travels with the warnings, and is reported as a note."""

    changed_default: str = ""  # for `verify`, where an earlier release read it otherwise

    @staticmethod
    def of(text: str, changed_default: str = "") -> Note:
        return Note("", text, changed_default)


@dataclass(frozen=True)
class Sorted:
    warnings: list[Caution]
    notes: list[str]
    changed_defaults: list[str]


def sort_out(cautions: Iterable[Caution]) -> Sorted:
    found = Sorted([], [], [])
    for caution in cautions:
        if not isinstance(caution, Note):
            found.warnings.append(caution)
            continue
        found.notes.append(caution.text)
        if caution.changed_default:
            found.changed_defaults.append(caution.changed_default)
    return found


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
