"""The commented spec that `didspec init` writes."""

from __future__ import annotations

import json
import os
import textwrap
from pathlib import Path

from didspec.backends import registry
from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.errors import OutputError, SpecError, printable, suggest
from didspec.language.tree import quote_name
from didspec.spec.schema import Design

_MOST_COLUMNS = 300


def _comment(text: str, indent: str = "") -> str:
    return textwrap.fill(
        printable(text),
        110,
        initial_indent=f"# {indent}",
        subsequent_indent=f"# {indent * 2}",
        break_on_hyphens=False,
    )


def starter_text(term: str, data: Path | None, folder: Path) -> str:
    """A spec to be saved in `folder`. Without data it runs as written."""
    if term not in registry.TERMS:
        raise SpecError(f"unknown term '{term}'", hint=suggest(term, registry.TERMS, "terms"))
    signature = registry.backend(term).signature
    starter = signature.starter
    lines = [
        _comment(f"{signature.method}. {signature.summary}"),
        "# Check it with `didspec explain`, and run it with `didspec run`.",
    ]
    lines += ["version: 1", f"title: {signature.method}", ""]
    if data is None:
        lines += [f"data: {{simulate: {starter.simulate}}}    # for your own file: data: sales.csv"]
    else:
        names = [quote_name(name) for name in read_file(data, Reading()).header]
        more = f", and {len(names) - _MOST_COLUMNS:,} more" if len(names) > _MOST_COLUMNS else ""
        path = data if data.is_absolute() else Path(os.path.relpath(data, folder))
        lines += [
            f"data: {json.dumps(path.as_posix(), ensure_ascii=False)}",
            _comment(f"Its columns: {', '.join(names[:_MOST_COLUMNS])}{more}"),
        ]
        lines += ["# Put them in place of the names in design and formula."]
    lines += ["", "# derive:", "#   log_price: log(price)", "# where: year >= 2000", "", "design:"]
    for role in signature.all_roles:
        entry = f"{role}: {starter.design[role]}" if role in starter.design else f"# {role}: column"
        lines.append(f"  {entry:<22}# {Design.model_fields[role].description}")
    lines += ["", "inference: {level: 0.95, seed: 0}", "", f"# Arguments of {term}:"]
    for parameter in signature.parameters:
        default = f" (default {parameter.default})" if parameter.default else ""
        lines.append(_comment(f"{parameter.name}{default}: {parameter.meaning}", "  "))
    return "\n".join([*lines, f"formula: {starter.formula}", ""])


def write_starter(term: str, data: Path | None, path: Path) -> None:
    text = starter_text(term, data, path.parent)
    try:
        with path.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise OutputError(
            f"cannot write {path}: {error.strerror}", hint="name another file with --out"
        ) from None
