"""The value labels and missing codes that haven and foreign bring from Stata, SPSS and SAS."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.columns import Column
from didspec.data.context import ColumnContext
from didspec.data.r_files.objects import NUMBER_KINDS, RObject
from didspec.data.r_files.strings import Decoder
from didspec.errors import counted
from didspec.stats.arrays import Array
from didspec.text import composed


def declared_missing(vector: RObject, context: ColumnContext) -> Array:
    """The rows whose code the file says is missing. A tagged NA is already NaN."""
    is_missing = _is_missing_code(vector, vector)
    if is_missing.any():
        cells = counted(int(is_missing.sum()), "cell")
        sentence = f"'{context.name}' is missing in {cells} whose code the R file declares missing."
        context.log.notes.append(sentence)
        context.log.changed_defaults.append(
            f"The codes that the R file declares missing in '{context.name}' are read as missing."
        )
    return is_missing


def with_labels(
    column: Column, vector: RObject, decoder: Decoder, context: ColumnContext
) -> Column:
    """The column keeps its codes. Those that mean missing lose their labels."""
    labelled_codes = _labelled_codes(vector)
    if column.kind != "number" or labelled_codes is None:
        return column
    if labelled_codes.kind not in NUMBER_KINDS or "names" not in labelled_codes.attributes:
        return column
    numbers = labelled_codes.floats()
    names = decoder.cells(labelled_codes.attributes["names"], context)
    is_kept = ~np.isnan(numbers) & ~_is_missing_code(labelled_codes, vector)
    labels = {
        float(code): composed(name)
        for code, name, kept in zip(numbers, names, is_kept, strict=True)
        if kept and name
    }
    column = replace(column, labels=labels)
    later = column.later_value()
    if later is not None and later < np.nanmax(column.values):
        context.log.changed_defaults.append(
            f"The R file's labels put the values of '{context.name}' in order: "
            f"'{column.show(later)}' comes second, though its code is the lower one."
        )
    return column


def _labelled_codes(vector: RObject) -> RObject | None:
    return vector.attributes.get("labels") or vector.attributes.get("value.labels")


def _is_missing_code(candidates: RObject, vector: RObject) -> Array:
    """Whether each candidate is among the vector's na_values, or within its na_range."""
    listed = vector.attributes.get("na_values")
    if candidates.kind == "character":
        missing_codes = set(listed.values) if listed else set()
        return np.array([cell in missing_codes for cell in candidates.values], bool)
    numbers = candidates.floats()
    is_missing = np.zeros(len(numbers), bool)
    if listed and listed.kind in NUMBER_KINDS:
        is_missing |= np.isin(numbers, listed.floats())
    if bounds := vector.attributes.get("na_range"):
        lowest, highest = bounds.floats()
        is_missing |= (lowest <= numbers) & (numbers <= highest)
    return is_missing
