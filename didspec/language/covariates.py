"""Wilkinson terms to a covariate matrix.

formulaic evaluates the text of its factors, so it is handed only factors that look up a generated name.
"""

from __future__ import annotations

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.errors import DataError, SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression, evaluate_constant
from didspec.language.values import as_numbers
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

_MOST_ROUNDING = 1e-3
_OPTIONS = {"C": (), "poly": ("degree",), "bs": ("df", "degree")}
_USAGE = {"C": "C(x)", "poly": "poly(x, 2)", "bs": "bs(x, df=5)"}


@dataclass(frozen=True)
class Covariate:
    """One factor of a term: an expression and its coding."""

    value: tree.Node
    coding: Literal["plain", "C", "poly", "bs"] = "plain"
    size: int = 1
    degree: int = 3

    def __str__(self) -> str:
        inner = {"plain": "", "C": "", "poly": f", {self.size}", "bs": f", df={self.size}"}[
            self.coding
        ]
        return str(self.value) if self.coding == "plain" else f"{self.coding}({self.value}{inner})"

    def is_categorical(self, column: Column) -> bool:
        return self.coding == "C" or (
            self.coding == "plain"
            and ((column.kind == "text" and not column.numeric) or column.categorical)
        )


Term = tuple[Covariate, ...]


@dataclass(frozen=True)
class Matrix:
    """Covariate columns, without an intercept."""

    values: Array
    names: Sequence[str]
    terms: Sequence[str]  # the term that each column belongs to
    continuous: Array  # columns that are plain numbers, not indicators or a poly or bs basis
    rounding: float = (
        0.0  # the largest share of a column's spread that single precision can account for
    )


def expand_terms(node: tree.Node) -> list[Term]:
    """The distinct terms that a sum, crossing or interaction stands for."""
    if isinstance(node, tree.Terms):
        terms = [term for part in node.parts for term in expand_terms(part)]
    elif isinstance(node, tree.Interaction):
        left, right = map(expand_terms, node.parts)
        _check_width(len(left) * len(right), node)
        products = [tuple(dict.fromkeys(a + b)) for a in left for b in right]
        terms = [*left, *right, *products] if node.crossed else products
    else:
        terms = [(read_covariate(node),)]
    return distinct_terms(terms, node)


def distinct_terms(terms: Sequence[Term], node: tree.Node) -> list[Term]:
    distinct: dict[frozenset[Covariate], Term] = {}
    for term in terms:
        distinct.setdefault(frozenset(term), term)
    _check_width(len(distinct), node)
    return list(distinct.values())


def read_covariate(node: tree.Node) -> Covariate:
    if not isinstance(node, tree.Call) or node.name not in _OPTIONS:
        check_expression(node)
        return Covariate(node)
    known, usage = _OPTIONS[node.name], f"write {_USAGE[node.name]}"
    if not node.parts or len(node.parts) > 1 + len(known):
        raise SpecError(f"{node.name}() cannot take {len(node.parts)} values", node.span, usage)
    check_expression(node.parts[0])
    options: dict[str, int] = {}
    for name, part in zip(known, node.parts[1:], strict=False):
        if isinstance(part, tree.Keyword):
            if part.name not in known:
                raise SpecError(
                    f"unknown argument '{part.name}'",
                    part.span,
                    suggest(part.name, known, "arguments"),
                )
            name, part = part.name, part.parts[0]
        value = 0.0 if tree.names_in(part) else float(as_numbers(evaluate_constant(part), part))
        most = limits.POLYNOMIAL_DEGREE if name == "degree" else limits.COVARIATE_COLUMNS
        if not value.is_integer() or not 1 <= value <= most:
            raise SpecError(
                f"{name} must be a whole number from 1 to the limit of {most:,}", part.span, usage
            )
        options[name] = int(value)
    if node.name == "C":
        return Covariate(node.parts[0], "C")
    if node.name == "poly":
        return Covariate(node.parts[0], "poly", options.get("degree", 1))
    degree = options.get("degree", 3)
    if options.get("df", degree) < degree:
        raise SpecError(f"bs() needs df of at least its degree, {degree}", node.span, usage)
    return Covariate(node.parts[0], "bs", options.get("df", degree), degree)


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


def _check_width(width: int, node: tree.Node, rows: int = 0) -> None:
    hint = "absorb a factor with many levels as a fixed effect (| name), or use fewer terms"
    if width > limits.COVARIATE_COLUMNS:
        cause = f"the covariates make {width:,} columns; the limit is {limits.COVARIATE_COLUMNS:,}"
        raise SpecError(cause, node.span, hint)
    if width * rows > limits.COVARIATE_CELLS:
        cause = f"the covariates make {width:,} columns of {rows:,} rows; the limit is {limits.COVARIATE_CELLS:,} cells"
        raise SpecError(cause, node.span, hint)


def build_matrix(terms: Sequence[Term], columns: Mapping[tree.Node, Column], rows: int) -> Matrix:
    """The matrix of `terms`, whose expressions are already evaluated in `columns`."""
    if not terms:
        return Matrix(np.empty((rows, 0)), (), (), np.zeros(0, dtype=bool))
    covariates = list(dict.fromkeys(covariate for term in terms for covariate in term))
    factors = {
        c: factorize(columns[c.value].values)
        for c in covariates
        if c.is_categorical(columns[c.value])
    }
    widths = [
        math.prod(factors[c].size if c in factors else c.size for c in term) for term in terms
    ]
    _check_width(sum(widths), terms[int(np.argmax(widths))][0].value, rows)
    matrix = _materialize(
        terms, {c: _encode(c, columns[c.value], factors.get(c)) for c in covariates}
    )
    return replace(matrix, rounding=max(rounding_of(columns[c.value]) for c in covariates))


def rounding_of(column: Column) -> float:
    values = column.values
    if (
        not column.is_rounded
        or np.ptp(values) == 0
        or (np.abs(values).max() < 2**24 and not np.any(values % 1))
    ):
        return 0.0
    return min(_MOST_ROUNDING, float(2.0**-23 * np.sqrt(np.mean(values**2)) / values.std()))


def _encode(covariate: Covariate, column: Column, factor: Factor | None) -> tuple[Any, list[str]]:
    """What formulaic looks up for one factor, and a name for each of its levels or columns."""
    import pandas as pd
    from formulaic.transforms import basis_spline, poly

    if factor is not None:
        names = [f"{covariate}[{column.show(level)}]" for level in factor.levels]
        return pd.Categorical.from_codes(factor.codes, categories=range(factor.size)), names
    values = as_numbers(column, covariate.value)
    if covariate.coding == "plain":
        return values, [str(covariate)]
    if len(np.unique(values)) <= covariate.size:
        cause = f"{covariate} needs more than {covariate.size} distinct values"
        raise DataError(cause, covariate.value.span, "ask for fewer terms, or use C()")
    values = (values - values.mean()) / values.std()
    if covariate.coding == "poly":
        basis = list(np.asarray(poly(values, degree=covariate.size, _state={})).T)
    else:
        basis = list(
            basis_spline(values, df=covariate.size, degree=covariate.degree, _state={}).values()
        )
    return dict(enumerate(basis)), [f"{covariate}[{index + 1}]" for index in range(len(basis))]


def _materialize(
    terms: Sequence[Term], encoded: Mapping[Covariate, tuple[Any, list[str]]]
) -> Matrix:
    import formulaic
    import pandas as pd
    from formulaic.parser import types

    safe = {covariate: f"v{index}" for index, covariate in enumerate(encoded)}
    shown = {safe[covariate]: names for covariate, (_, names) in encoded.items()}
    bases = {safe[c]: value for c, (value, _) in encoded.items() if isinstance(value, dict)}
    flat = {safe[c]: value for c, (value, _) in encoded.items() if safe[c] not in bases}
    rows = len(next(iter(flat.values())) if flat else next(iter(bases.values()))[0])
    built = {
        types.Term([types.Factor(safe[c], eval_method="lookup") for c in term]): term
        for term in terms
    }
    intercept = types.Term([types.Factor("1", eval_method="literal")])
    matrix = formulaic.Formula([intercept, *built]).get_model_matrix(
        pd.DataFrame(flat, index=pd.RangeIndex(rows)),
        context=bases,
        output="numpy",
        na_action="ignore",
    )
    owners = {
        at: built[term]
        for term, ats in matrix.model_spec.term_indices.items()
        if term in built
        for at in ats
    }
    names, continuous = [], []
    for name in matrix.model_spec.column_names[1:]:
        pieces = [piece.partition("[") for piece in name.split(":")]
        names.append(":".join(shown[key][int(level.strip("T.]") or 0)] for key, _, level in pieces))
        continuous.append("[" not in name)
    terms_of = [term_name(owners[at + 1]) for at in range(len(names))]
    return Matrix(
        np.asarray(matrix, dtype=float)[:, 1:], names, terms_of, np.array(continuous, dtype=bool)
    )
