"""The commented spec that `didspec init` writes."""

from __future__ import annotations

import json
import os
import textwrap
from pathlib import Path

from didspec.backends import registry
from didspec.backends.base.signature import Signature
from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.errors import OutputError, SpecError, printable, suggest
from didspec.language.tree import quote_name
from didspec.spec.schema import Design

_MOST_COLUMNS = 300  # the list of a wider file's columns would bury the spec
_COMMENT_WIDTH = 110


def write_starter(term: str, data: Path | None, path: Path) -> None:
    text = starter_text(term, data, path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        cause = f"cannot write {path}: {error.strerror}"
        raise OutputError(cause, hint="name another file with --out") from None


def starter_text(term: str, data: Path | None, folder: Path) -> str:
    """A spec to be saved in `folder`. Without data it runs as written."""
    if not registry.is_term(term):
        raise SpecError(f"unknown term '{term}'", hint=suggest(term, registry.terms(), "terms"))
    signature = registry.backend(term).signature
    data_lines = _simulated_lines(signature) if data is None else _file_lines(data, folder)
    lines = [
        _comment(f"{signature.method}. {signature.summary}"),
        "# Check it with `didspec explain`, and run it with `didspec run`.",
        "version: 1",
        f"title: {signature.method}",
        "",
        *data_lines,
        "",
        "# derive:",
        "#   log_price: log(price)",
        "# where: year >= 2000",
        "",
        "design:",
        *_role_lines(signature),
        "",
        "inference: {level: 0.95, seed: 0}",
        "",
        f"# Arguments of {term}:",
        *_argument_lines(signature),
        f"formula: {signature.starter.formula}",
    ]
    return "\n".join(lines) + "\n"


def _simulated_lines(signature: Signature) -> list[str]:
    design = signature.starter.simulate
    return [f"data: {{simulate: {design}}}    # for your own file: data: sales.csv"]


def _file_lines(data: Path, folder: Path) -> list[str]:
    header = read_file(data, Reading()).header
    names = [quote_name(name) for name in header]
    listed = ", ".join(names[:_MOST_COLUMNS])
    if len(names) > _MOST_COLUMNS:
        listed += f", and {len(names) - _MOST_COLUMNS:,} more"
    path = data if data.is_absolute() else Path(os.path.relpath(data, folder))
    quoted_path = json.dumps(path.as_posix(), ensure_ascii=False)
    return [
        f"data: {quoted_path}",
        _comment(f"Its columns: {listed}"),
        "# Put them in place of the names in design and formula.",
    ]


def _role_lines(signature: Signature) -> list[str]:
    columns = signature.starter.design
    lines = []
    for role in signature.all_roles:
        entry = f"{role}: {columns[role]}" if role in columns else f"# {role}: column"
        description = Design.model_fields[role].description
        lines.append(f"  {entry:<22}# {description}")
    return lines


def _argument_lines(signature: Signature) -> list[str]:
    lines = []
    for parameter in signature.offered:
        default = f" (default {parameter.default})" if parameter.default else ""
        lines.append(_comment(f"{parameter.name}{default}: {parameter.meaning}", indent="  "))
    return lines


def _comment(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        _COMMENT_WIDTH,
        initial_indent=f"# {indent}",
        subsequent_indent=f"# {indent * 2}",
        break_on_hyphens=False,
    )
