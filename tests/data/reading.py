"""Reads a file or a frame, and gives what a test compares."""

from pathlib import Path

import numpy as np

from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.data.frames import read_frame


def read(source, *names, **options):
    reading = Reading(dict.fromkeys(names), **options)
    if isinstance(source, str | Path):
        return read_file(Path(source), reading)
    return read_frame(source, reading)


def values(dataset, name="v"):
    column = dataset.columns[name]
    return [None if np.isnan(value) else column.plain(value) for value in column.values]


def codes_of(dataset):
    return [caution.code for caution in dataset.log.warnings]
