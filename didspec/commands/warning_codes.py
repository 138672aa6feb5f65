"""The manual's page of warnings, from the codes that the package declares."""

from __future__ import annotations

from importlib import import_module
from pathlib import Path

from didspec.cautions import UNCODED, WarningCode
from didspec.errors import SpecError, suggest

_INTRODUCTION = """\
# Warnings

Every warning has a code that stays the same from release to release, while its sentence may change.
The terminal shows it in square brackets. Programs find it in `result.warning_codes`, one for each
of `result.warnings`, and under the same name in `results.json`. `didspec warnings CODE` prints one
entry, and `didspec warnings > docs/warnings.md` writes this page."""


def declared_codes() -> list[WarningCode]:
    """Those of every module named `codes`, in alphabetical order."""
    root = Path(__file__).parents[1]
    codes = {UNCODED}
    for path in root.rglob("codes.py"):
        module = import_module(".".join(["didspec", *path.relative_to(root).parent.parts, "codes"]))
        codes |= {value for value in vars(module).values() if isinstance(value, WarningCode)}
    return sorted(codes, key=lambda code: code.name)


def warnings_page() -> str:
    return "\n\n".join([_INTRODUCTION, *map(_entry, declared_codes())]) + "\n"


def entry_of(name: str) -> str:
    codes = {code.name: code for code in declared_codes()}
    if name not in codes:
        raise SpecError(f"no warning has the code '{name}'", hint=suggest(name, codes, "codes"))
    return _entry(codes[name]) + "\n"


def _entry(code: WarningCode) -> str:
    return (
        f"## `{code.name}`\n\n- Cause: {code.cause}\n- Harm: {code.harm}\n- Remedy: {code.remedy}"
    )
