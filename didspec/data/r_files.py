"""R's .rds and .rda files. They are parsed as data: nothing in them is run."""

from __future__ import annotations

import warnings
from collections.abc import Mapping
from typing import IO, Any

import numpy as np

from didspec.data.dataset import Dataset, Reading
from didspec.data.frames import read_frame
from didspec.errors import DataError, listing, missing_extra, suggest


def _moments(counts: Any, seconds: int) -> Any:
    import pandas as pd

    values = pd.array(counts, dtype="Float64").to_numpy(float, na_value=np.nan) * seconds
    known = np.isfinite(values)
    return pd.array(
        np.where(known, np.where(known, values, 0).astype("datetime64[s]"), np.datetime64("NaT"))
    )


def _times(counts: Any, attributes: Mapping[str, Any]) -> Any:
    zone = "".join(np.ravel(attributes.get("tzone", "")).tolist()[:1])
    return _moments(counts, 1).tz_localize("UTC").tz_convert(zone or "UTC")


def read_r(file: IO[bytes], reading: Reading) -> Dataset:
    try:
        import rdata
    except ImportError:
        raise missing_extra("reading an R file", "rdata", "r") from None
    constructors = {
        **rdata.conversion.DEFAULT_CLASS_MAP,
        **dict.fromkeys(("Date", "IDate"), lambda counts, _: _moments(counts, 86_400)),
        "POSIXct": _times,
    }
    with warnings.catch_warnings():
        warnings.simplefilter(
            "ignore"
        )  # about classes, such as tibbles', that fall back to data.frame
        parsed = rdata.parser.parse_data(file.read())
        content = rdata.conversion.convert(
            parsed, constructors, default_encoding=reading.encoding or "utf-8"
        )
    objects = content if isinstance(content, Mapping) else {"": content}
    frames = {str(name): value for name, value in objects.items() if hasattr(value, "iloc")}
    if reading.sheet is not None and reading.sheet not in frames:
        raise DataError(
            f"it has no data frame '{reading.sheet}'",
            hint=suggest(reading.sheet, frames, "data frames"),
        )
    if reading.sheet is None and len(frames) != 1:
        hint = reading.option("sheet: with one's name") if frames else "in R, save a data.frame"
        raise DataError(
            f"it holds {len(frames)} data frames{f' ({listing(frames)})' if frames else ''}",
            hint=hint,
        )
    return read_frame(frames[reading.sheet or next(iter(frames))], reading)
