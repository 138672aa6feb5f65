"""Vectors that R stores as a recipe (its ALTREP), such as 1:100 or as.character(ids)."""

from __future__ import annotations

from functools import partial

import numpy as np

from didspec.data.r_files.objects import RObject
from didspec.stats.arrays import Array

_KIND_OF_SEQUENCE = {"compact_intseq": "integer", "compact_realseq": "double"}
_DIGITS = 15  # the significant ones that as.character() keeps


def from_recipe(recipe: str, state: RObject) -> RObject:
    """Values are worked out only when they are used."""
    if recipe in _KIND_OF_SEQUENCE:
        return RObject(_KIND_OF_SEQUENCE[recipe], partial(_sequence, *state.values))
    if recipe == "deferred_string":
        numbers, penalty = _parts(state)
        return RObject("character", partial(_as_character, numbers, int(penalty.values[0])))
    if recipe.startswith("wrap_"):
        wrapped = _parts(state)[0]
        return RObject(wrapped.kind, wrapped.stored)
    return RObject(f"vector that only a package can expand ({recipe})")


def _parts(state: RObject) -> list[RObject]:
    return list(state.values.values() if state.kind == "pairlist" else state.values)


def _sequence(length: float, first: float, step: float) -> Array:
    return np.asarray(first + step * np.arange(int(length)))


def _as_character(numbers: RObject, penalty: int) -> list[str | None]:
    spell = partial(_spell_double, penalty) if numbers.kind == "double" else "{:.0f}".format
    return [None if np.isnan(number) else spell(number) for number in numbers.floats().tolist()]


def _spell_double(penalty: int, number: float) -> str:
    """The shorter of 100000 and 1e+05. `penalty` is R's option scipen."""
    if np.isinf(number):
        return "Inf" if number > 0 else "-Inf"
    rounded = number if number.is_integer() else float(f"{number:.{_DIGITS}g}")
    fixed = np.format_float_positional(rounded, trim="-")
    scientific = np.format_float_scientific(rounded, trim="-")
    return fixed if len(fixed) <= len(scientific) + penalty else scientific
