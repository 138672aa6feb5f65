"""Rows on which an expression has no value, carried along with the results that depend on them."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from didspec.columns import Column, Fault
from didspec.language.tree import Node
from didspec.stats.arrays import Array


def computed(values: Array, inputs: Sequence[Column], node: Node, cause: str) -> Column:
    """A numeric result. Rows that had inputs but have no finite value become a fault."""
    values = np.asarray(values, dtype=float)
    faults: list[Fault] = []
    absent = np.zeros(values.shape, dtype=bool)
    for column in inputs:
        faults += column.faults
        absent |= column.missing
    undefined = ~np.isfinite(values) & ~absent
    if undefined.any():
        hint = "leave those rows out with where:, or use ifelse()"
        faults.append(Fault(undefined, f"{node} {cause}", node.span, hint))
    return Column(np.where(undefined | absent, np.nan, values), faults=tuple(faults))


def faults_within(column: Column, rows: Array) -> tuple[Fault, ...]:
    return tuple(replace(fault, rows=fault.rows & rows) for fault in column.faults)
