"""R's .rds and .rda files. They are parsed as data: nothing in them is run."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from didspec.data.dataset import Dataset, Reading
from didspec.data.dates import SECONDS_PER_DAY
from didspec.data.frames import read_frame
from didspec.errors import DataError, listing, missing_extra, suggest


def read_r(file: IO[bytes], reading: Reading) -> Dataset:
    frames = _data_frames(file, reading.encoding or "utf-8")
    if reading.sheet is not None and reading.sheet not in frames:
        hint = suggest(reading.sheet, frames, "data frames")
        raise DataError(f"it has no data frame '{reading.sheet}'", hint=hint)
    if not frames:
        raise DataError("it holds 0 data frames", hint="in R, save a data.frame")
    if reading.sheet is None and len(frames) > 1:
        cause = f"it holds {len(frames)} data frames ({listing(frames)})"
        raise DataError(cause, hint=reading.option("sheet: with one's name"))
    name = reading.sheet or next(iter(frames))
    return read_frame(frames[name], reading)


def _data_frames(file: IO[bytes], encoding: str) -> dict[str, Any]:
    """The file's data frames, by name. That of an .rds file has none."""
    try:
        import rdata
    except ImportError:
        raise missing_extra("reading an R file", "rdata", "r") from None
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        "Date": _dates,
        "IDate": _dates,
        "POSIXct": _times,
    }
    with warnings.catch_warnings():
        # They are about classes, such as tibbles', that fall back to data.frame.
        warnings.simplefilter("ignore")
        parsed = rdata.parser.parse_data(file.read())
        content = rdata.conversion.convert(parsed, constructors, default_encoding=encoding)
    objects = content if isinstance(content, Mapping) else {"": content}
    return {str(name): value for name, value in objects.items() if hasattr(value, "iloc")}


def _dates(days: Any, _attributes: Mapping[str, Any]) -> Any:
    return _moments(days, SECONDS_PER_DAY)


def _times(seconds: Any, attributes: Mapping[str, Any]) -> Any:
    zones = np.ravel(attributes.get("tzone", "")).tolist()
    zone = "".join(zones[:1]) or "UTC"
    return _moments(seconds, 1).tz_localize("UTC").tz_convert(zone)


def _moments(counts: Any, unit_seconds: int) -> Any:
    """Counts of some unit since 1970, as pandas timestamps."""
    import pandas as pd

    nullable = pd.array(counts, dtype="Float64")
    seconds = nullable.to_numpy(float, na_value=np.nan) * unit_seconds
    known = np.isfinite(seconds)
    moments = np.where(known, seconds, 0).astype("datetime64[s]")
    return pd.array(np.where(known, moments, np.datetime64("NaT")))
