"""A column of dates as people write them, and the order of its days, months and years."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress

import numpy as np

from didspec.columns import Column
from didspec.data import codes, dates
from didspec.data.context import ColumnContext
from didspec.data.spellings import Spellings
from didspec.data.zones import warn_of_midnights_in_utc
from didspec.stats.arrays import Array

# About so many words are tried first, so that a column of names is not parsed to its end.
_TRIAL_WORDS = 200
# Excel's numbers for days in 1927 and 2119. Five digits keep a bare year from passing for a date.
_FIRST_UNFORMATTED_DATE = 10_000
_END_OF_UNFORMATTED_DATES = 80_000
_IN_UTC = re.compile(r"\d ?(Z|UTC|GMT|\+00(:?00)?)$", re.IGNORECASE)


def read_dates(spellings: Spellings, context: ColumnContext) -> Column | None:
    """None unless at least half of the rows with a value hold a date."""
    text = spellings.text
    word_levels = np.flatnonzero(spellings.is_word).tolist()
    words = [text.levels[level] for level in word_levels]
    step = max(1, len(words) // _TRIAL_WORDS)
    if not any(dates.readings(word) for word in words[::step]):
        return None
    days_by_order = _days_by_order(spellings, context)
    is_unread = np.isnan(list(days_by_order.values()))  # by order and level
    is_date = np.asarray(~is_unread.all(axis=0))
    if not spellings.are_mostly(is_date):
        return None

    days = days_by_order[_settle_order(days_by_order, words, spellings, context)]
    column = Column(text.through(days), "date")
    first_date = column.show(days[word_levels[0]])
    example = f"'{context.name}' holds dates: {words[0]} is {first_date}."
    if any(dates.has_short_year(word) for word in words):
        sentence = f"{example} Two-digit years are read as 1969 to 2068."
        context.log.warnings.append(codes.TWO_DIGIT_YEARS.warn(sentence))
    else:
        context.log.notes.append(example)
    if _IN_UTC.search(words[0]):
        warn_of_midnights_in_utc(column, context)
    return column


def _days_by_order(spellings: Spellings, context: ColumnContext) -> dict[str, Array]:
    """For each order, the days since 1970 of each level, or NaN where it is no date."""
    levels = spellings.text.levels
    days_by_order = {order: np.full(len(levels), np.nan) for order in dates.ORDERS}
    for level in np.flatnonzero(spellings.is_word).tolist():
        for order, day in dates.readings(levels[level]).items():
            days_by_order[order][level] = day
    day_numbers = _day_numbers(spellings)
    is_day_number = ~np.isnan(day_numbers)
    if is_day_number.any():
        unformatted = context.days_since_1970(day_numbers[is_day_number])
        for days in days_by_order.values():
            days[is_day_number] = unformatted
    return days_by_order


def _day_numbers(spellings: Spellings) -> Array:
    """A spreadsheet shows a date as its number where the cell has lost its format."""
    levels = spellings.text.levels
    day_numbers = np.full(len(levels), np.nan)
    for level in np.flatnonzero(spellings.is_number).tolist():
        with suppress(ValueError):
            number = float(levels[level])
            if _FIRST_UNFORMATTED_DATE <= number < _END_OF_UNFORMATTED_DATES:
                day_numbers[level] = number
    return day_numbers


def _settle_order(
    days_by_order: Mapping[str, Array],
    words: Sequence[str],
    spellings: Spellings,
    context: ColumnContext,
) -> str:
    """An order that reads every value, provided that no other reads them as different dates."""
    is_value = spellings.is_value
    declared_order = context.reading.date_order
    orders = [declared_order] if declared_order else list(dates.ORDERS)
    is_stray = {order: is_value & np.isnan(days_by_order[order]) for order in orders}
    possible = [order for order in orders if not is_stray[order].any()]
    if not possible:
        best = min(orders, key=lambda order: spellings.rows_of(is_stray[order]))
        raise context.stray_error(spellings.text, is_stray[best], "dates")
    if "ymd" in possible[:-1] and not any("-" in word for word in words):
        possible.remove("ymd")  # a two-digit year is not written first with slashes or points
    chosen, *rivals = possible
    for rival in rivals:
        differs = is_value & (days_by_order[rival] != days_by_order[chosen])
        if differs.any():
            example = spellings.text.levels[int(np.argmax(differs))]
            settings = " or ".join(f"date_order: {order}" for order in possible)
            cause = f"is ambiguous: {example} can be read as more than one date"
            raise context.error(cause, context.reading.option(settings))
    return chosen
