"""Cells as people write them. This is the careful way, taken once for each distinct cell."""

from __future__ import annotations

from itertools import compress

import numpy as np

from didspec.columns import Column
from didspec.data.arrow_cells import level_of_row
from didspec.data.context import ColumnContext
from didspec.data.spelled_dates import read_dates
from didspec.data.spelled_numbers import read_numbers
from didspec.data.spellings import Spellings
from didspec.periods import NEVER, are_times

_TRUTH_WORDS = {"yes": 1, "no": 0, "true": 1, "false": 0, "1": 1, "0": 0}
# A single letter can be a label, so these count only where the column holds just the pair.
_TRUTH_LETTERS = ({"y": 1, "n": 0}, {"t": 1, "f": 0})
# Room for yes, no, true and false, each in lower case, in upper case and with a capital.
_MOST_TRUTH_SPELLINGS = 12


def read_spelled(text: Column, context: ColumnContext) -> Column:
    """Text as yes and no, as numbers, as dates, or else as labels."""
    spellings = Spellings.of(text)
    if truth_values := _read_truth_values(spellings):
        return truth_values
    if spellings.is_value.any() and not spellings.is_word.any():
        return read_numbers(spellings, context)
    if spellings.is_number.any() and _are_starts(spellings):
        return Column.from_codes(level_of_row(text), text.levels)
    if dates := read_dates(spellings, context):
        return dates
    has_values = spellings.rows_of(spellings.is_value) > 0
    if has_values and spellings.are_mostly(spellings.is_number):
        raise context.stray_error(text, spellings.is_word, "numbers")
    return Column.from_codes(level_of_row(text), text.levels)


def _are_starts(spellings: Spellings) -> bool:
    """Periods or dates, and 0 for never. They stay text, which the clock reads."""
    levels = spellings.text.levels
    numbers = set(compress(levels, spellings.is_number))
    return numbers <= set(NEVER) and are_times(list(compress(levels, spellings.is_word)))


def _read_truth_values(spellings: Spellings) -> Column | None:
    if not 0 < spellings.is_value.sum() <= _MOST_TRUTH_SPELLINGS:
        return None
    text = spellings.text
    words = {level.lower() for level in compress(text.levels, spellings.is_value)}
    meanings = _TRUTH_WORDS
    for letters in _TRUTH_LETTERS:
        if words == set(letters):
            meanings = letters
    if not words <= set(meanings) or words <= {"0", "1"}:
        return None
    labels = {float(meanings[word]): word for word in sorted(words)}
    level_values = [meanings.get(level.lower(), np.nan) for level in text.levels]
    return Column(text.through(level_values), labels=labels)
