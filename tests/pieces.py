"""The table after a spec's steps, with all that was said of it."""

import numpy as np

import didspec
from didspec.execution.scan import open_data


def prepared(uses, frame=None, **spec):
    """`uses` is a column, or a sum of some."""
    plan = didspec.load({"formula": f"{uses.split()[0]} ~ did({uses})", **spec}, frame)
    return open_data(plan.compiled).table


def values_of(table, name):
    column = table.columns[name]
    return [None if np.isnan(value) else column.plain(value) for value in column.values]


def codes_of(table):
    return [warning.code for warning in table.warnings]
