"""Stata, SPSS and SAS files: their value labels, and the formats that make a number a date."""

from __future__ import annotations

import codecs
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data import codes
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.dates import SECONDS_PER_DAY
from didspec.data.frames import from_pandas
from didspec.data.typed import read_typed
from didspec.errors import DataError
from didspec.periods import Counting
from didspec.text import composed

# Days to 1970 from where Stata and SAS start to count, and from where SPSS does.
_DAYS_FROM_1960 = 3_653
_DAYS_FROM_1582 = 141_428
_MILLISECONDS_PER_DAY = SECONDS_PER_DAY * 1_000
_STATA = {
    r"%-?t?d": Counting("day", _DAYS_FROM_1960),
    r"%-?t[cC]": Counting("day", _DAYS_FROM_1960 * _MILLISECONDS_PER_DAY, _MILLISECONDS_PER_DAY),
    r"%-?tw": Counting("week", 520),
    r"%-?tm": Counting("month", 120),
    r"%-?tq": Counting("quarter", 40),
    r"%-?th": Counting("half", 20),
    r"%-?ty": Counting("year", 1970),
}
_STATA_WITH_LEAP_SECONDS = r"%-?tC"
_STATA_BUSINESS_DAYS = r"%-?tb"
_SPSS_DATES = r"([AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS)"
_SPSS = {_SPSS_DATES: Counting("day", _DAYS_FROM_1582 * SECONDS_PER_DAY, SECONDS_PER_DAY)}
_SAS_TIMES = r"(DATETIME|DATEAMPM|DT|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM|MDYAMPM|EURDFDT)"
_SAS_DATES = (
    r"(DATE|DAY|DDMMYY|DOWNAME|JUL(DAY|IAN)|MMDDYY|MMYY|MON(NAME|TH|YY)|QTR|WEEK(DA|[UVW])"
    r"|WORDDAT|YEAR|YY(MM|MON|Q|WEEK)|(B|E|IS)8601DA|NLDATE|EURDF|MINGUO|NENGO|H(EB)?DATE|PDJUL)"
)
# Times come first, since DATE also begins DATETIME.
_SAS = {
    _SAS_TIMES: Counting("day", _DAYS_FROM_1960 * SECONDS_PER_DAY, SECONDS_PER_DAY),
    _SAS_DATES: Counting("day", _DAYS_FROM_1960),
}
_DATE_FORMATS = {
    "read_dta": _STATA,
    "read_sav": _SPSS,
    "read_por": _SPSS,
    "read_sas7bdat": _SAS,
    "read_xport": _SAS,
}
# The days that began after a leap second, which Stata's %tC counts.
_LEAP_DATES = (
    "1972-07 1973 1974 1975 1976 1977 1978 1979 1980 1981-07 1982-07 1983-07 1985-07 1988 1990 "
    "1991 1992-07 1993-07 1994-07 1996 1997-07 1999 2006 2009 2012-07 2015-07 2017"
)
_AFTER_LEAPS = np.array(_LEAP_DATES.split(), "datetime64[D]").astype(float)
# Where the library that reads these files spells an encoding otherwise than Python does.
_ICONV_SPELLINGS = {"iso8859": "iso-8859", "euc_": "euc-", "mac-roman": "macintosh"}


def read_labelled(function: str, file: IO[bytes], reading: Reading) -> Dataset:
    """A labelled column keeps its codes, and every kind of missing value is missing.

    `function` names pyreadstat's reader of the format.
    """
    import pyreadstat

    settings: dict[str, Any] = {"disable_datetime_conversion": True}
    if reading.encoding and function != "read_por":
        settings["encoding"] = _iconv_name(reading.encoding)

    def read(**options: Any) -> Any:
        file.seek(0)
        return getattr(pyreadstat, function)(file, **settings, **options)

    _, metadata = read(metadataonly=True)
    header = metadata.column_names

    def fetch(positions: list[int]) -> list[Any]:
        variables = [header[position] for position in positions]
        frame, _ = read(usecols=variables)
        stored_types = metadata.readstat_variable_types
        return [_as_stored(frame[variable], stored_types[variable]) for variable in variables]

    dataset = read_typed(header, fetch, reading)
    columns = dict(dataset.columns)
    for name, position in match_header(header, reading, Log()).items():
        if columns[name].kind != "number":
            continue
        variable = header[position]
        display_format = metadata.original_variable_types.get(variable) or ""
        if dates := _as_dates(columns[name], display_format, _DATE_FORMATS[function]):
            columns[name] = dates
        elif re.match(_STATA_BUSINESS_DAYS, display_format):
            _warn_of_business_days(name, dataset.log)
        elif labels := _number_labels(metadata.variable_value_labels.get(variable, {})):
            columns[name] = replace(columns[name], labels=labels)
    return replace(dataset, columns=columns)


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        hint = "use a name such as utf-8, cp1252 or latin-1"
        raise DataError(f"unknown encoding '{encoding}'", hint=hint) from None
    for python_spelling, iconv_spelling in _ICONV_SPELLINGS.items():
        name = name.replace(python_spelling, iconv_spelling)
    return name


def _as_stored(series: Any, stored_type: str) -> Any:
    """An Arrow array, in single precision if the file has that: pyreadstat widens it."""
    cells = from_pandas(series)
    if stored_type == "float" and cells.type == pa.float64():
        return cells.cast(pa.float32())
    return cells


def _as_dates(
    column: Column, display_format: str, date_formats: Mapping[str, Counting]
) -> Column | None:
    """None unless the format is one for dates."""
    for pattern, counting in date_formats.items():
        if not re.match(pattern, display_format):
            continue
        counts = column.values
        if re.match(_STATA_WITH_LEAP_SECONDS, display_format):
            leap_seconds = np.searchsorted(_AFTER_LEAPS, counting.to_days(counts), side="right")
            counts = counts - 1_000 * leap_seconds
        return Column(counting.to_days(counts), "date", counting=counting)
    return None


def _warn_of_business_days(name: str, log: Log) -> None:
    sentence = (
        f"'{name}' counts the days of a business calendar that the file does not hold, "
        "and is read as a number. In Stata, dofb() makes it a date."
    )
    log.warnings.append(codes.BUSINESS_CALENDAR.warn(sentence))


def _number_labels(value_labels: Mapping[Any, str]) -> dict[float, str]:
    """The labels of numbers, without those of missing values such as .a."""
    return {
        float(code): composed(label)
        for code, label in value_labels.items()
        if isinstance(code, int | float)
    }
