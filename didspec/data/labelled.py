"""Stata, SPSS and SAS files: their value labels, and the formats that make a number a date."""

from __future__ import annotations

import codecs
import re
from dataclasses import replace
from typing import IO, Any

import numpy as np
import pyarrow as pa

from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.data.frames import from_pandas, read_typed
from didspec.errors import DataError
from didspec.periods import Counting
from didspec.text import composed

_DAYS_FROM_1960, _DAYS_FROM_1582, _SECONDS = 3_653, 141_428, 86_400
_STATA = {
    r"%-?t?d": Counting("day", _DAYS_FROM_1960),
    r"%-?t[cC]": Counting("day", _DAYS_FROM_1960 * _SECONDS * 1_000, _SECONDS * 1_000),
    r"%-?tw": Counting("week", 520),
    r"%-?tm": Counting("month", 120),
    r"%-?tq": Counting("quarter", 40),
    r"%-?th": Counting("half", 20),
    r"%-?ty": Counting("year", 1970),
}
_SPSS = {
    r"([AEJS]?DATE|QYR|MOYR|WKYR|YMDHMS)": Counting("day", _DAYS_FROM_1582 * _SECONDS, _SECONDS)
}
_SAS = {
    r"(DATETIME|DATEAMPM|DT|(B|E|IS)8601(D[NTXZ]|LX)|NLDATM|MDYAMPM|EURDFDT)": Counting(
        "day", _DAYS_FROM_1960 * _SECONDS, _SECONDS
    ),
    r"(DATE|DAY|DDMMYY|DOWNAME|JUL(DAY|IAN)|MMDDYY|MMYY|MON(NAME|TH|YY)|QTR|WEEK(DA|[UVW])|WORDDAT|YEAR|YY(MM|MON|Q|WEEK)"
    r"|(B|E|IS)8601DA|NLDATE|EURDF|MINGUO|NENGO|H(EB)?DATE|PDJUL)": Counting(
        "day", _DAYS_FROM_1960
    ),
}
_DATE_FORMATS = {
    "read_dta": _STATA,
    "read_sav": _SPSS,
    "read_por": _SPSS,
    "read_sas7bdat": _SAS,
    "read_xport": _SAS,
}
# The days that began after a leap second, which Stata's %tC counts.
_AFTER_LEAPS = np.array(
    [
        "1972-07",
        "1973",
        "1974",
        "1975",
        "1976",
        "1977",
        "1978",
        "1979",
        "1980",
        "1981-07",
        "1982-07",
        "1983-07",
        "1985-07",
        "1988",
        "1990",
        "1991",
        "1992-07",
        "1993-07",
        "1994-07",
        "1996",
        "1997-07",
        "1999",
        "2006",
        "2009",
        "2012-07",
        "2015-07",
        "2017",
    ],
    "datetime64[D]",
).astype(float)


def _iconv_name(encoding: str) -> str:
    try:
        name = codecs.lookup(encoding).name
    except LookupError:
        raise DataError(
            f"unknown encoding '{encoding}'", hint="use a name such as utf-8, cp1252 or latin-1"
        ) from None
    return (
        name.replace("iso8859", "iso-8859")
        .replace("euc_", "euc-")
        .replace("mac-roman", "macintosh")
    )


def read_labelled(function: str, file: IO[bytes], reading: Reading) -> Dataset:
    """A labelled column keeps its codes, and every kind of missing value is missing."""
    import pyreadstat

    encoding = (
        {"encoding": _iconv_name(reading.encoding)}
        if reading.encoding and function != "read_por"
        else {}
    )

    def read(**options: Any) -> Any:
        file.seek(0)
        return getattr(pyreadstat, function)(
            file, disable_datetime_conversion=True, **encoding, **options
        )

    about = read(metadataonly=True)[1]
    names = about.column_names

    def fetch(positions: list[int]) -> list[Any]:
        frame = read(usecols=[names[at] for at in positions])[0]
        arrays = [from_pandas(frame[names[at]]) for at in positions]
        single = [about.readstat_variable_types[names[at]] == "float" for at in positions]
        return [
            a.cast(pa.float32()) if narrow and a.type == pa.float64() else a
            for a, narrow in zip(arrays, single, strict=True)
        ]

    dataset = read_typed(names, fetch, reading)
    columns = dict(dataset.columns)
    for name, at in match_header(names, reading, Log()).items():
        if columns[name].kind != "number":
            continue
        shown, known = (
            about.original_variable_types.get(names[at]) or "",
            about.variable_value_labels.get(names[at], {}),
        )
        counting = next(
            (own for pattern, own in _DATE_FORMATS[function].items() if re.match(pattern, shown)),
            None,
        )
        if counting:
            columns[name] = _as_dates(columns[name], counting, leaps=bool(re.match("%-?tC", shown)))
        elif re.match("%-?tb", shown):
            dataset.log.warnings.append(
                f"'{name}' counts the days of a business calendar that the file does not hold, and is read "
                "as a number. "
                "In Stata, dofb() makes it a date."
            )
        elif labels := {
            float(code): composed(text)
            for code, text in known.items()
            if isinstance(code, int | float)
        }:
            columns[name] = replace(columns[name], labels=labels)
    return replace(dataset, columns=columns)


def _as_dates(column: Column, counting: Counting, leaps: bool) -> Column:
    counts = column.values
    if leaps:
        counts = counts - 1_000 * np.searchsorted(
            _AFTER_LEAPS, counting.to_days(counts), side="right"
        )
    return Column(counting.to_days(counts), "date", counting=counting)
