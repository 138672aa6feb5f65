"""The files beside the data: those that steps read, and those that models name."""

from __future__ import annotations

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from didspec.backends.base.request import SideFile
from didspec.columns import name_rows
from didspec.data.dataset import Dataset, Reading
from didspec.data.files import read_file
from didspec.data.source import Read
from didspec.errors import DataError
from didspec.language import tree
from didspec.language.evaluate import evaluate
from didspec.language.values import as_numbers
from didspec.planning.steps import Plan
from didspec.stats.arrays import Array


@dataclass(frozen=True, eq=False, kw_only=True)
class SideInputs:
    """The files beside the data. They are read here, so that workers need no disk."""

    of_transforms: dict[Read, Dataset]
    of_models: dict[SideFile, tuple[Array, Dataset]]

    @staticmethod
    def read(plan: Plan) -> SideInputs:
        reads = [read for transform in plan.transforms for read in transform.reads]
        files = dict.fromkeys(model.request.file for model in plan.models if model.request.file)
        return SideInputs(
            of_transforms={read: read.load() for read in reads},
            of_models={file: _read_side_file(file, plan.folder) for file in files},
        )


def _read_side_file(file: SideFile, folder: Path) -> tuple[Array, Dataset]:
    """The values of the file's expressions, a column for each, and the file as it was read."""
    names = [name for node in file.expressions for name in tree.names_in(node)]
    wanted = {name.name: name.span for name in names}
    reading = Reading(wanted, section=file.argument, takes_options=False)
    dataset = read_file(folder / file.path, reading, file.span, file.path)
    warn = dataset.log.warnings.append
    columns = [evaluate(node, dataset.columns, warn) for node in file.expressions]
    numbers = list(map(as_numbers, columns, file.expressions))
    values = np.column_stack(numbers)
    incomplete = ~np.isfinite(values).all(axis=1)
    if incomplete.any():
        rows = name_rows(dataset.row_numbers[incomplete])
        cause = f"in {file.path}, a value is missing on {rows}"
        raise DataError(cause, file.span, "fill it in, or remove the row")
    return values, dataset
