"""An R object as a file stores it: a kind, values and attributes."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any

import numpy as np

from didspec.stats.arrays import Array

MISSING_INTEGER = np.iinfo(np.int32).min
NUMBER_KINDS = ("logical", "integer", "double")


@dataclass(eq=False, slots=True)
class RObject:
    """What `stored` holds depends on the kind.

    Numbers are an array. Strings are a list of text, of bytes whose encoding is not marked, and
    of None. A list holds objects, and a pairlist or an environment holds them by name. Where R
    stored a recipe, as for 1:1e9, it is a function that gives the values.
    """

    kind: str
    stored: Any = None
    attributes: dict[str, RObject] = field(default_factory=dict)

    @property
    def values(self) -> Any:
        if callable(self.stored):
            self.stored = self.stored()
        return self.stored

    @property
    def classes(self) -> list[str]:
        """Its own first. An S4 object names the older classes that it extends apart."""
        return [*self.words("class"), *self.words(".S3Class")]

    @property
    def description(self) -> str:
        """Its class, as R's class() gives it."""
        return next(iter(self.classes), "matrix" if len(self.shape) == 2 else self.kind)

    @property
    def shape(self) -> tuple[int, ...]:
        """Empty unless it is a matrix or an array."""
        dimensions = self.attributes.get("dim")
        return () if dimensions is None else tuple(map(int, dimensions.values))

    @property
    def is_data_frame(self) -> bool:
        return self.kind == "list" and "row.names" in self.attributes

    def words(self, attribute: str) -> list[str]:
        """An attribute that holds R's own words, such as a class or a time zone."""
        strings = self.attributes.get(attribute)
        if strings is None or strings.kind != "character":
            return []
        return [_as_word(string) for string in strings.values]

    def fields(self) -> dict[str, RObject]:
        """The elements of a list whose names are R's own."""
        return dict(zip(self.words("names"), self.values, strict=False))

    def floats(self) -> Array:
        """With a plain NaN for every kind of NA, on some of which arithmetic would signal."""
        values = self.values
        is_missing = np.isnan(values) if self.kind == "double" else values == MISSING_INTEGER
        return np.where(is_missing, np.nan, values)


def _as_word(string: str | bytes | None) -> str:
    return string.decode(errors="replace") if isinstance(string, bytes) else string or ""
