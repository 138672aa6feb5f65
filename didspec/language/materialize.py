"""Encoded factors to the columns of their terms, through formulaic.

formulaic evaluates the text of its factors, so it is handed only look-ups of generated names.
"""

from __future__ import annotations

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, TypeVar

import numpy as np

from didspec.stats.arrays import Array

Key = TypeVar("Key", bound=Hashable)


@dataclass(frozen=True)
class Encoded:
    """One factor as formulaic looks it up."""

    values: Any  # numbers, a categorical, or the columns of a basis by their position
    names: Sequence[str]  # of its levels or columns


@dataclass(frozen=True)
class Materialized:
    """The columns of some terms, without the intercept."""

    values: Array
    names: Sequence[str]
    term_of_column: Sequence[int]
    continuous: Array  # columns that are made of no level and no basis


def materialize(
    terms: Sequence[tuple[Key, ...]], encoded: Mapping[Key, Encoded], rows: int
) -> Materialized:
    import formulaic
    from formulaic.parser import types

    safe_names = {key: f"v{index}" for index, key in enumerate(encoded)}
    factors = {safe_names[key]: factor for key, factor in encoded.items()}
    term_positions = {}
    for position, term in enumerate(terms):
        lookups = [types.Factor(safe_names[key], eval_method="lookup") for key in term]
        term_positions[types.Term(lookups)] = position
    intercept = types.Term([types.Factor("1", eval_method="literal")])
    matrix = _model_matrix(formulaic.Formula([intercept, *term_positions]), factors, rows)

    term_of_column: dict[int, int] = {}
    for safe_term, columns in matrix.model_spec.term_indices.items():
        if safe_term in term_positions:
            term_of_column |= dict.fromkeys(columns, term_positions[safe_term])
    generated_names = matrix.model_spec.column_names[1:]
    return Materialized(
        values=np.asarray(matrix, dtype=float)[:, 1:],
        names=[_shown_name(name, factors) for name in generated_names],
        term_of_column=[term_of_column[column + 1] for column in range(len(generated_names))],
        continuous=np.array(["[" not in name for name in generated_names], dtype=bool),
    )


def _model_matrix(formula: Any, factors: Mapping[str, Encoded], rows: int) -> Any:
    import pandas as pd

    bases = {}
    single_columns = {}
    for name, factor in factors.items():
        if isinstance(factor.values, dict):
            bases[name] = factor.values
        else:
            single_columns[name] = factor.values
    frame = pd.DataFrame(single_columns, index=pd.RangeIndex(rows))
    return formula.get_model_matrix(frame, context=bases, output="numpy", na_action="ignore")


def _shown_name(generated: str, factors: Mapping[str, Encoded]) -> str:
    """The reader's name for a column that formulaic calls v0[T.2]:v1."""
    pieces = []
    for piece in generated.split(":"):
        safe_name, _, level = piece.partition("[")
        position = int(level.strip("T.]") or 0)
        pieces.append(factors[safe_name].names[position])
    return ":".join(pieces)
