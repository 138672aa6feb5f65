"""Wilkinson terms to a covariate matrix."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import chain, product
from typing import Literal

import numpy as np

from didspec import limits
from didspec.columns import Column
from didspec.errors import DataError, SpecError, suggest
from didspec.language import tree
from didspec.language.evaluate import check_expression, evaluate_constant
from didspec.language.materialize import Encoded, materialize
from didspec.language.values import as_numbers
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

_SINGLE_EPSILON = 2.0**-23  # the relative spacing of numbers in single precision
_SINGLE_EXACT_INTEGERS = 2**24  # single precision holds every whole number up to this one
_MOST_ROUNDING = 1e-3  # so that a column far from 0 does not have real variation put down to it
_SPLINE_DEGREE = 3  # cubic, as in R's bs()
_OPTIONS = {"C": (), "poly": ("degree",), "bs": ("df", "degree")}
COVARIATE_CALLS = ("I", *_OPTIONS)
_USAGE = {"C": "C(x)", "poly": "poly(x, 2)", "bs": "bs(x, df=5)"}


@dataclass(frozen=True)
class Covariate:
    """One factor of a term: an expression and its coding."""

    value: tree.Node
    coding: Literal["plain", "C", "poly", "bs"] = "plain"
    size: int = 1
    degree: int = _SPLINE_DEGREE

    def __str__(self) -> str:
        match self.coding:
            case "C":
                return f"C({self.value})"
            case "poly":
                return f"poly({self.value}, {self.size})"
            case "bs":
                return f"bs({self.value}, df={self.size})"
        return str(self.value)

    def is_categorical(self, column: Column) -> bool:
        if self.coding != "plain":
            return self.coding == "C"
        return column.categorical or (column.kind == "text" and not column.numeric)


Term = tuple[Covariate, ...]


@dataclass(frozen=True)
class Matrix:
    """Covariate columns, without an intercept."""

    values: Array
    names: Sequence[str]
    terms: Sequence[str]  # the term that each column belongs to
    continuous: Array  # columns that are plain numbers, not indicators or a poly or bs basis
    # The largest share of a column's spread that single precision can account for.
    rounding: float = 0.0


def expand_terms(node: tree.Node) -> list[Term]:
    """The distinct terms that a sum, crossing or interaction stands for."""
    if isinstance(node, tree.Terms):
        terms = list(chain.from_iterable(map(expand_terms, node.parts)))
    elif isinstance(node, tree.Interaction):
        left, right = map(expand_terms, node.parts)
        _check_width(len(left) * len(right), node)
        products = [tuple(dict.fromkeys(first + second)) for first, second in product(left, right)]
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
    options = _read_options(node)
    value = node.parts[0]
    if node.name == "C":
        return Covariate(value, "C")
    if node.name == "poly":
        return Covariate(value, "poly", options.get("degree", 1))
    degree = options.get("degree", _SPLINE_DEGREE)
    size = options.get("df", degree)
    if size < degree:
        cause = f"bs() needs df of at least its degree, {degree}"
        raise SpecError(cause, node.span, f"write {_USAGE['bs']}")
    return Covariate(value, "bs", size, degree)


def _read_options(call: tree.Call) -> dict[str, int]:
    """Checks a call of C(), poly() or bs(), and gives the numbers after its first value."""
    known = _OPTIONS[call.name]
    usage = f"write {_USAGE[call.name]}"
    if not call.parts or len(call.parts) > 1 + len(known):
        raise SpecError(f"{call.name}() cannot take {len(call.parts)} values", call.span, usage)
    check_expression(call.parts[0])
    options = {}
    for name, part in zip(known, call.parts[1:], strict=False):
        if not isinstance(part, tree.Keyword):
            options[name] = _read_count(name, part, usage)
        elif part.name in known:
            options[part.name] = _read_count(part.name, part.parts[0], usage)
        else:
            hint = suggest(part.name, known, "arguments")
            raise SpecError(f"unknown argument '{part.name}'", part.span, hint)
    return options


def _read_count(name: str, node: tree.Node, usage: str) -> int:
    most = limits.POLYNOMIAL_DEGREE if name == "degree" else limits.COVARIATE_COLUMNS
    if not tree.names_in(node):
        value = float(as_numbers(evaluate_constant(node), node))
        if value.is_integer() and 1 <= value <= most:
            return int(value)
    cause = f"{name} must be a whole number from 1 to the limit of {most:,}"
    raise SpecError(cause, node.span, usage)


def term_name(term: Term) -> str:
    return ":".join(map(str, term))


def _check_width(width: int, node: tree.Node, rows: int = 0) -> None:
    hint = "absorb a factor with many levels as a fixed effect (| name), or use fewer terms"
    if width > limits.COVARIATE_COLUMNS:
        cause = f"the covariates make {width:,} columns; the limit is {limits.COVARIATE_COLUMNS:,}"
        raise SpecError(cause, node.span, hint)
    if width * rows > limits.COVARIATE_CELLS:
        cause = (
            f"the covariates make {width:,} columns of {rows:,} rows; "
            f"the limit is {limits.COVARIATE_CELLS:,} cells"
        )
        raise SpecError(cause, node.span, hint)


def build_matrix(terms: Sequence[Term], columns: Mapping[tree.Node, Column], rows: int) -> Matrix:
    """The matrix of `terms`, whose expressions are already evaluated in `columns`."""
    if not terms:
        return Matrix(np.empty((rows, 0)), (), (), np.zeros(0, dtype=bool))
    covariates = {covariate: columns[covariate.value] for covariate in chain.from_iterable(terms)}
    factors = {}
    for covariate, column in covariates.items():
        if covariate.is_categorical(column):
            factors[covariate] = factorize(column.values)

    widths = [_width(term, factors) for term in terms]
    widest = terms[int(np.argmax(widths))]
    _check_width(sum(widths), widest[0].value, rows)

    encoded = {
        covariate: _encode(covariate, column, factors.get(covariate))
        for covariate, column in covariates.items()
    }
    built = materialize(terms, encoded, rows)
    term_names = [term_name(terms[position]) for position in built.term_of_column]
    rounding = max(map(rounding_of, covariates.values()))
    return Matrix(built.values, built.names, term_names, built.continuous, rounding)


def _width(term: Term, factors: Mapping[Covariate, Factor]) -> int:
    """The most columns that a term can make."""
    width = 1
    for covariate in term:
        width *= factors[covariate].size if covariate in factors else covariate.size
    return width


def rounding_of(column: Column) -> float:
    """The share of a column's spread that single precision can account for: ε rms(x) / sd(x)."""
    values = column.values
    if not column.is_rounded or np.ptp(values) == 0:
        return 0.0
    if np.abs(values).max() < _SINGLE_EXACT_INTEGERS and not np.any(values % 1):
        return 0.0
    root_mean_square = np.sqrt(np.mean(values**2))
    return min(_MOST_ROUNDING, float(_SINGLE_EPSILON * root_mean_square / values.std()))


def _encode(covariate: Covariate, column: Column, factor: Factor | None) -> Encoded:
    import pandas as pd

    if factor is not None:
        categorical = pd.Categorical.from_codes(factor.codes, categories=range(factor.size))
        names = [f"{covariate}[{column.show(level)}]" for level in factor.levels]
        return Encoded(categorical, names)
    values = as_numbers(column, covariate.value)
    if covariate.coding == "plain":
        return Encoded(values, [str(covariate)])
    basis = _basis(covariate, values)
    names = [f"{covariate}[{index + 1}]" for index in range(len(basis))]
    return Encoded(dict(enumerate(basis)), names)


def _basis(covariate: Covariate, values: Array) -> list[Array]:
    """The columns of poly() or bs(), on the standardised values."""
    from formulaic.transforms import basis_spline, poly

    if len(np.unique(values)) <= covariate.size:
        cause = f"{covariate} needs more than {covariate.size} distinct values"
        raise DataError(cause, covariate.value.span, "ask for fewer terms, or use C()")
    standardised = (values - values.mean()) / values.std()
    if covariate.coding == "poly":
        polynomials = poly(standardised, degree=covariate.size, _state={})
        return list(np.asarray(polynomials).T)
    splines = basis_spline(standardised, df=covariate.size, degree=covariate.degree, _state={})
    return list(splines.values())
