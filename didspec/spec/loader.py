"""A file or a dict to a validated spec."""

from __future__ import annotations

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from didspec import limits
from didspec.errors import Source, Span, SpecError, suggest
from didspec.spec import schema
from didspec.spec.document import Document, Keys, decode_spec, from_python, read_yaml

_SHORTEST = "the shortest spec has two lines, data: and formula:; `didspec init` writes a starter"
_HOMES: dict[str, type[schema.Section]] = {
    "design": schema.Design,
    "inference": schema.Inference,
    "data": schema.Data,
}
SectionType = TypeVar("SectionType", bound=schema.Section)
_EXPECTED = {
    "dict_type": "keys and values",
    "model_type": "keys and values",
    "list_type": "a list, such as [a, b]",
    "string_type": "a single value",
    **dict.fromkeys(("float_parsing", "float_type", "finite_number"), "a number"),
    **dict.fromkeys(
        ("int_parsing", "int_type", "int_from_float", "int_parsing_size"), "a whole number"
    ),
    **dict.fromkeys(("bool_parsing", "bool_type"), "true or false"),
}


@dataclass(frozen=True)
class LoadedSpec:
    spec: schema.Spec
    document: Document
    folder: Path  # paths in the spec are relative to it

    def source(self, *path: str | int) -> Source:
        """The text at `path`, with its place. A short form stands for the key that it abbreviates."""
        return self.document.values.get(path) or self.document.values[path[:-1]]

    def span(self, *path: str | int) -> Span | None:
        return self.document.span(path)

    def section(
        self, kind: type[SectionType], values: Mapping[str, Any], *path: str | int
    ) -> SectionType:
        """Validates values whose keys only the planner knows, with errors placed under `path`."""
        try:
            return kind.model_validate(values)
        except ValidationError as error:
            raise _explain(error, self.document, path) from None


def load_spec(
    spec: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> LoadedSpec:
    """Reads and validates a spec. Each override is KEY=VALUE, with dots between nested keys."""
    if isinstance(spec, Mapping):
        document, folder = from_python(spec), Path.cwd()
    else:
        document, folder = (
            read_yaml(_read(Path(spec)), os.fspath(spec)),
            Path(spec).absolute().parent,
        )
    return validate(document, folder, overrides)


def validate(document: Document, folder: Path, overrides: Sequence[str] = ()) -> LoadedSpec:
    if not isinstance(document.root, dict):
        cause = (
            "the spec is empty" if document.root is None else "a spec is a set of keys and values"
        )
        raise SpecError(cause, document.span(()), _SHORTEST)
    for override in overrides:
        _override(document, override)
    # A section whose lines are all commented out is null in YAML, and means the same as no section.
    root = {
        key: value
        for key, value in document.root.items()
        if value is not None or key not in schema.Spec.model_fields
    }
    try:
        loaded = LoadedSpec(schema.Spec.model_validate(root), document, folder)
    except ValidationError as error:
        raise _explain(error, document) from None
    _check_combinations(loaded)
    return loaded


def _read(path: Path) -> str:
    try:
        with path.open("rb") as file:
            raw = file.read(limits.SPEC_BYTES + 1)
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or str(error)
        raise SpecError(
            f"cannot read the spec {path}: {reason}",
            hint="check the path; `didspec init` writes a starter",
        ) from None
    if len(raw) > limits.SPEC_BYTES:
        cause = f"{path} is larger than the limit of {limits.SPEC_BYTES:,} bytes for a spec"
        raise SpecError(
            cause, hint="give the YAML spec here, and the data file under data: or with --data"
        )
    return decode_spec(raw, str(path))


def _override(document: Document, override: str) -> None:
    key, equals, text = override.partition("=")
    span = Span(Source(override, "--set"), 0, len(key))
    if not equals or not key.strip():
        raise SpecError("--set needs KEY=VALUE", span, "for example --set inference.reps=199")
    path = tuple(key.strip().split("."))
    holder = document.root
    for depth, name in enumerate(path[:-1], start=1):
        short = (
            "path"
            if path[:depth] == ("data",)
            else "formula"
            if (path[0], depth) == ("models", 2)
            else None
        )
        if isinstance(holder.get(name), str) and short:
            holder[name] = {short: holder[name]}
        elif not isinstance(holder.get(name), dict):
            holder[name] = {}
        document.keys.setdefault(path[:depth], span)
        holder = holder[name]
    for old in [old for old in document.values if old[: len(path)] == path]:
        del document.values[old]
    document.keys[path] = span
    if text.strip()[:1] in ("[", "{", "") or re.fullmatch(r"null|~|'[^']*'|\"[^\"]*\"", text):
        holder[path[-1]] = read_yaml(text, f"--set {key}", document, path).root
    else:
        holder[path[-1]] = text
        document.values[path] = Source(
            text, "--set", override, range(len(key) + 1, len(override) + 1)
        )


def _explain(error: ValidationError, document: Document, under: Keys = ()) -> SpecError:
    # A newer version explains every other fault, and a misspelt key explains a missing one.
    found = min(
        error.errors(),
        key=lambda e: (e["loc"] != ("version",), e["type"] != "extra_forbidden", -len(e["loc"])),
    )
    path: Keys = tuple(
        part
        for part in (*under, *found["loc"])
        if not re.match(r"Spatial$|literal\[|str$|list\[|dict\[|function-", str(part))
    )
    name, span, kind = ".".join(map(str, path)), document.span(path), found["type"]
    if kind == "extra_forbidden":
        return SpecError(
            f"unknown key '{path[-1]}'", document.keys.get(path, span), _key_hint(path)
        )
    if kind == "missing":
        hint = (
            "choose mi, km, m, ft, or planar for projected coordinates"
            if "distance_unit" in path
            else None
        )
        return SpecError(f"{name} is missing", span, hint or f"add {path[-1]}: under {path[-2]}:")
    if path == ("version",) and kind == "less_than_equal":
        cause = f"this spec has version {found['input']}, and this didspec reads up to {schema.SPEC_VERSION}"
        return SpecError(cause, span, "upgrade didspec")
    if path[-1:] == ("vcov",):
        hint = (
            "to cluster, set cluster under design:; for spatial errors write vcov: {conley: {loc: [lat, lon], "
            "cutoff: 0.5, distance_unit: mi}}"
        )
        return SpecError(
            "vcov must be auto, robust, hc1, cr2, jackknife, wild, iid, placebo or a conley mapping",
            span,
            hint,
        )
    if "cluster" in path[-2:]:
        return SpecError(
            "cluster must be one column, or a list of two", span, "write cluster: [state, year]"
        )
    message = found["msg"].replace("Input should be ", "").replace(" after validation", "")
    if kind in ("too_short", "too_long"):
        return SpecError(f"{name}: {message.lower()}", span, "write a list, such as [lat, lon]")
    wanted = _EXPECTED.get(kind, message)
    given = (
        "empty"
        if found["input"] is None
        else f"'{found['input']}'"
        if isinstance(found["input"], str)
        else "this"
    )
    hint = f"change it to {wanted}" if kind in _EXPECTED else f"give a value that is {wanted}"
    if isinstance(found["input"], str) and not found["input"].isascii():
        odd = next(character for character in found["input"] if not character.isascii())
        hint = f"it holds the character '{odd}' (U+{ord(odd):04X}): type the plain one"
    elif path[-1] == "level":
        hint = "write the level as a share, such as 0.95"
    elif kind == "less_than_equal":
        hint = "that is the limit: give a smaller value"
    return SpecError(f"{name} must be {wanted}, not {given}", span, hint)


def _key_hint(path: Keys) -> str:
    section: Any = schema.Spec
    for part in path[:-1]:
        if part in section.model_fields and (
            section is not schema.ModelSpec or path[:2] != ("models", part)
        ):
            section = _section_in(section.model_fields[part].annotation) or section
    key = str(path[-1])
    for home, other in _HOMES.items():
        if key in other.model_fields and home in section.model_fields:
            return f"'{key}' goes under {home}:"
    if key in schema.Spec.model_fields:
        return f"'{key}' goes at the top level, with no indentation"
    return suggest(key, section.model_fields, "keys here")


def _section_in(annotation: Any) -> Any:
    if isinstance(annotation, type) and issubclass(annotation, schema.Section):
        return annotation
    return next(filter(None, map(_section_in, get_args(annotation))), None)


def _check_combinations(loaded: LoadedSpec) -> None:
    spec = loaded.spec
    if spec.formula is None and not spec.models:
        raise SpecError(
            "the spec has no model",
            loaded.span(),
            "add formula:, or models: with a formula for each name",
        )
    if spec.formula is not None and spec.models:
        raise SpecError(
            "the spec has both formula: and models:",
            loaded.span("formula"),
            "move it under models:",
        )
    if spec.by and spec.formula is None:
        raise SpecError(
            "this by has no formula", loaded.span("by"), "move it into the model that it splits"
        )
    if spec.grid and spec.formula is None:
        raise SpecError(
            "this grid has no formula", loaded.span("grid"), "move it into the model that it varies"
        )
    if (data := spec.data) is not None:
        if data.model_extra and data.simulate is None:
            path = ("data", next(iter(data.model_extra)))
            raise SpecError(
                f"unknown key '{path[-1]}'", loaded.document.keys.get(path), _key_hint(path)
            )
        if sum(value is not None for value in (data.path, data.example, data.simulate)) != 1:
            raise SpecError(
                "data needs exactly one of path, example and simulate",
                loaded.span("data"),
                "keep one",
            )
        for key in data.model_dump(exclude_defaults=True):
            owner = "path" if key in schema.Reading.model_fields else "simulate"
            if key not in ("path", "example", "simulate") and getattr(data, owner) is None:
                raise SpecError(
                    f"'{key}' applies only with {owner}", loaded.span("data", key), "remove it"
                )
    if (sites := spec.sites) is not None:
        if sites.path is not None and sites.at is not None:
            raise SpecError("sites has both path and at", loaded.span("sites", "at"), "keep one")
        if sites.path is None and sites.at is None:
            raise SpecError(
                "sites needs path or at",
                loaded.span("sites"),
                "name a file, or write at: [35.22, -80.84]",
            )
        if sites.at is not None and (sites.join or sites.derive or sites.where):
            raise SpecError(
                "join, derive and where need a sites file",
                loaded.span("sites", "at"),
                "give path in place of at",
            )
        if sites.loc is None and sites.at is not None and sites.data_loc is None:
            raise SpecError(
                "sites needs loc",
                loaded.span("sites"),
                "name the coordinate columns: loc: [lat, lon]",
            )
