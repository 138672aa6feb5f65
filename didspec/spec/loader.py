"""A file or a dict to a validated spec."""

from __future__ import annotations

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import ValidationError

from didspec.errors import Source, Span, SpecError
from didspec.spec import schema
from didspec.spec.combinations import check_combinations
from didspec.spec.document import Document, from_python
from didspec.spec.overrides import apply_override
from didspec.spec.schema_errors import schema_error
from didspec.spec.spec_text import read_spec_text
from didspec.spec.yaml_reader import read_yaml

_SHORTEST = "the shortest spec has two lines, data: and formula:; `didspec init` writes a starter"
SectionType = TypeVar("SectionType", bound=schema.Section)


@dataclass(frozen=True)
class LoadedSpec:
    spec: schema.Spec
    document: Document
    folder: Path  # paths in the spec are relative to it

    def source(self, *path: str | int) -> Source:
        """The text at `path`, with its place. A short form stands for the key it abbreviates."""
        if path in self.document.values:
            return self.document.values[path]
        return self.document.values[path[:-1]]

    def span(self, *path: str | int) -> Span | None:
        return self.document.span(path)

    def section(
        self, kind: type[SectionType], values: Mapping[str, Any], *path: str | int
    ) -> SectionType:
        """Validates values whose keys only the planner knows, with errors placed under `path`."""
        try:
            return kind.model_validate(values)
        except ValidationError as error:
            raise schema_error(error, self.document, path) from None


def load_spec(
    spec: str | os.PathLike[str] | Mapping[str, Any], overrides: Sequence[str] = ()
) -> LoadedSpec:
    """Reads and validates a spec. Each override is KEY=VALUE, with dots between nested keys."""
    if isinstance(spec, Mapping):
        return validate(from_python(spec), Path.cwd(), overrides)
    path = Path(spec)
    document = read_yaml(read_spec_text(path), os.fspath(spec))
    return validate(document, path.absolute().parent, overrides)


def validate(document: Document, folder: Path, overrides: Sequence[str] = ()) -> LoadedSpec:
    if document.root is None:
        raise SpecError("the spec is empty", document.span(()), _SHORTEST)
    if not isinstance(document.root, dict):
        raise SpecError("a spec is a set of keys and values", document.span(()), _SHORTEST)
    for override in overrides:
        apply_override(document, override)
    # A section whose lines are all commented out is null in YAML, and means the same as none.
    sections = {
        key: value
        for key, value in document.root.items()
        if value is not None or key not in schema.Spec.model_fields
    }
    try:
        spec = schema.Spec.model_validate(sections)
    except ValidationError as error:
        raise schema_error(error, document) from None
    check_combinations(spec, document)
    return LoadedSpec(spec, document, folder)
