"""What every built-in design is: settings, and a way to draw a sample whose true effects are known."""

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

    The outcome is the column `y`. Where rows have effects of their own, `true_effect` holds them, and `exposed` marks
    the rows in which the treatment is under way.
    """

    name: ClassVar[str]
    n: SampleSize

    def columns(self, rng: np.random.Generator) -> Columns:
        raise NotImplementedError

    def draw(self, seed: Sequence[int]) -> dict[str, Column]:
        drawn = self.columns(np.random.default_rng(seed))
        return {
            key: value if isinstance(value, Column) else Column(value.astype(float))
            for key, value in drawn.items()
        }


def as_dataset(columns: Mapping[str, Column], reading: Reading, description: str) -> Dataset:
    header, log = list(columns), Log()
    wanted = {name: columns[header[at]] for name, at in match_header(header, reading, log).items()}
    rows = np.arange(1, len(columns[header[0]].values) + 1)
    # The recipe is hashed, not the draws: their last digits can differ between machines.
    return Dataset(
        wanted,
        header,
        rows,
        log,
        name=description,
        sha256=hashlib.sha256(description.encode()).hexdigest(),
    )
