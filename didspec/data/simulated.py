"""What every built-in design is: settings, and a way to draw a sample with known effects."""

from __future__ import annotations

import hashlib
from collections.abc import Mapping, Sequence
from typing import ClassVar

import numpy as np

from didspec.columns import Column
from didspec.data.dataset import Dataset, Log, Reading, match_header
from didspec.spec.schema import SampleSize, Section
from didspec.stats.arrays import Array

Columns = dict[str, Array | Column]


class SimulatedDesign(Section):
    """A subclass's fields are the settings that `data:` and a scenario may give.

    The outcome is the column `y`. Where rows have effects of their own, `true_effect` holds them,
    and `exposed` marks the rows in which the treatment is under way.
    """

    name: ClassVar[str]
    n: SampleSize

    def columns(self, rng: np.random.Generator) -> Columns:
        raise NotImplementedError

    def draw(self, seed: Sequence[int]) -> dict[str, Column]:
        drawn = self.columns(np.random.default_rng(seed))
        return {name: _as_column(values) for name, values in drawn.items()}


def _as_column(values: Array | Column) -> Column:
    return values if isinstance(values, Column) else Column(values.astype(float))


def as_dataset(columns: Mapping[str, Column], reading: Reading, description: str) -> Dataset:
    header = list(columns)
    log = Log()
    positions = match_header(header, reading, log)
    wanted = {name: columns[header[position]] for name, position in positions.items()}
    row_count = len(columns[header[0]].values)
    row_numbers = np.arange(1, row_count + 1)
    # The recipe is hashed, not the draws: their last digits can differ between machines.
    sha256 = hashlib.sha256(description.encode()).hexdigest()
    return Dataset(wanted, header, row_numbers, log, name=description, sha256=sha256)
