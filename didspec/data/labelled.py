"""Stata, SPSS and SAS files: their value labels, and the formats that make a number a date."""

from __future__ import annotations

import codecs
import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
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
from didspec.text import composed, decode_not_utf8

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
# Whole names with any width, since users name their own formats YEARF, MONTHS or DTYPE.
_SAS_WIDTH = r"\d*\.?\d*$"
_SAS_TIMES = (
    r"(DATETIME|DATEAMPM|DT(DATE|MONYY|WKDATX|WEEKV|YEAR|YYQC)|(B|E|IS|ND)8601(D[NTXZ]|LX)"
    rf"|NLDATM[A-Z]*|MDYAMPM|EURDFDT){_SAS_WIDTH}"
)
_SAS_DATES = (
    r"(DATE|DAY|(DDMMYY|MMDDYY|YYMMDD|MMYY|YYMM|YYQR?)[BCDNPS]?|YYQZ|DOWNAME|JUL(DAY|IAN)"
    r"|MON(NAME|TH|YY)|QTRR?|WEEK(DAT[EX]|DAY|[UVW])|WORDDAT[EX]|YEAR|YYMON|YYWEEK[UVW]"
    r"|(B|E|IS|ND)8601DA|NLDATE[A-Z]*|EURDF(DD|DE|DN|DWN|MN|MY|WDX|WKX)|MINGUO|NENGO|H(EB)?DATE"
    rf"|PDJUL[GI]){_SAS_WIDTH}"
)
_BEGINS_LIKE_A_SAS_DATE = r"DATE|DAY|DT|DDMMYY|MMDDYY|MMYY|MON(NAME|TH|YY)|QTR|WEEK[DUVW]|YEAR|YY"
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

    try:
        _, metadata = read(metadataonly=True)
        return _read_variables(read, metadata, _DATE_FORMATS[function], reading, str)
    except (UnicodeDecodeError, pyreadstat.ReadstatError) as error:
        is_of_encoding = isinstance(error, UnicodeDecodeError) or "encoding" in str(error)
        if not is_of_encoding or function == "read_por":
            raise
        if reading.encoding:
            hint = reading.option("the right encoding")
            raise DataError(f"it is not in {reading.encoding}", hint=hint) from None
    # One bad byte, even in the label of an unused column, stops the library. Latin-1 passes all.
    settings["encoding"] = "iso-8859-1"
    _, metadata = read(metadataonly=True)
    mender = _Mender()
    dataset = _read_variables(read, metadata, _DATE_FORMATS[function], reading, mender.mend)
    if mender.guessed.intersection(_words_of(dataset)):
        sentence = (
            "Some of the file's text is not UTF-8, and is read as Windows-1252. "
            f"If accented letters look wrong, {reading.option('encoding')}"
        )
        dataset.log.warnings.append(codes.ENCODING_GUESSED.warn(sentence))
    return dataset


@dataclass
class _Mender:
    """Decodes text that was read as Latin-1, and keeps what of it was not UTF-8."""

    guessed: set[str] = field(default_factory=set)

    def mend(self, text: str) -> str:
        raw = text.encode("latin-1")
        try:
            return raw.decode("utf-8")
        except UnicodeDecodeError:
            guess = composed(decode_not_utf8(raw))
            self.guessed.add(guess)
            return guess


def _words_of(dataset: Dataset) -> Iterator[str]:
    for column in dataset.columns.values():
        yield from column.levels
        yield from column.labels.values()


def _read_variables(
    read: Callable[..., Any],
    metadata: Any,
    date_formats: Mapping[str, Counting],
    reading: Reading,
    mend: Callable[[str], str],
) -> Dataset:
    """`mend` turns text as the library gives it into text as it was meant."""
    names = metadata.column_names
    header = list(map(mend, names))

    def fetch(positions: list[int]) -> list[Any]:
        variables = [names[position] for position in positions]
        frame, _ = read(usecols=variables)
        stored_types = metadata.readstat_variable_types
        return [_as_stored(frame[name], stored_types[name], mend) for name in variables]

    dataset = read_typed(header, fetch, reading)
    columns = dict(dataset.columns)
    for name, position in match_header(header, reading, Log()).items():
        if columns[name].kind != "number":
            continue
        variable = names[position]
        display_format = metadata.original_variable_types.get(variable) or ""
        if date_formats is _SAS:
            display_format = display_format.upper()
        if dates := _as_dates(columns[name], display_format, date_formats):
            columns[name] = dates
        elif re.match(_STATA_BUSINESS_DAYS, display_format):
            _warn_of_business_days(name, dataset.log)
        elif date_formats is _SAS and re.match(_BEGINS_LIKE_A_SAS_DATE, display_format):
            sentence = f"'{name}' holds numbers: {display_format} is not one of SAS's date formats."
            dataset.log.notes.append(sentence)
            dataset.log.changed_defaults.append(sentence)
        elif labels := _number_labels(metadata.variable_value_labels.get(variable, {}), mend):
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


def _as_stored(series: Any, stored_type: str, mend: Callable[[str], str]) -> Any:
    """An Arrow array, in single precision if the file has that: pyreadstat widens it."""
    if stored_type == "string" and mend is not str:
        series = series.map(mend, na_action="ignore")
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


def _number_labels(value_labels: Mapping[Any, str], mend: Callable[[str], str]) -> dict[float, str]:
    """The labels of numbers, without those of missing values such as .a."""
    return {
        float(code): composed(mend(label))
        for code, label in value_labels.items()
        if isinstance(code, int | float)
    }
