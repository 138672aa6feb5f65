"""The covariates of a fuzzy model: how they are handled, and what to tell the reader about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial

import numpy as np

from didspec import limits
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.numerics import sieve
from didspec.backends.fuzzy.numerics.wald_pool import Ratios
from didspec.backends.fuzzy.numerics.wald_regression import Adjustment, Models
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.backends.fuzzy.remarks import Remarks
from didspec.errors import DataError, EstimationError
from didspec.stats.arrays import Array, independent_columns
from didspec.stats.factors import combine

# Order 1 is the model without a sieve. The top only bounds the time that a search can take.
_SEARCHED_ORDERS = range(2, 13)
# The method's limit on a sieve is min(4800, n / 5) terms.
_MOST_SIEVE_TERMS = 4_800
_ROWS_PER_TERM = 5
_FOLD_STREAM = 2  # the random stream of the cross-validation
# A column that keeps less of its length than this, net of the earlier ones, holds only rounding.
_COLLINEAR = 1e-7
# A few rows with a rare level are usual, and get a note. Above this share they get a warning.
_MANY_LACKING = 0.2
_LACKING_LEVELS = {
    "control_lacks": "have a covariate level that a control period lacks, and get the control's "
    "overall change",
    "category_lacks": "have a level that the control lacks within a treatment category, and get "
    "that category's overall change in Wald-TC",
    "before_lacks": "have a covariate level that the treated group lacks in the earlier period, "
    "and get its overall mean",
}


@dataclass(frozen=True, kw_only=True)
class Handling:
    covariates: Array | Adjustment | None = None
    sieve_order: int | None = None
    # By order, where it was cross-validated.
    sieve_errors: dict[int, float] = field(default_factory=dict)


def check_covariates(data: FuzzyData, options: FuzzyOptions) -> None:
    request = data.sample.request
    models = _models(data, options)
    targets = (
        (models.outcome, request.outcome, data.rows.outcome),
        (models.treatment, options.d, data.rows.treatment),
    )
    for model, node, values in targets:
        if model != "ols" and not _is_binary(values):
            cause = f"{model} needs a binary target, and {node} is not 0 or 1"
            raise DataError(cause, request.at("models"), f"use ols for {node}")
    if options.sieve is not None:
        order = _SEARCHED_ORDERS[0] if options.sieve == "auto" else options.sieve
        _check_sieve(data.sample, order)


def _check_sieve(sample: Sample, order: int) -> None:
    place = sample.request.at("sieve")
    smooth_count = int(_smooth(sample).sum())
    if not smooth_count:
        raise DataError("a sieve needs a continuous covariate", place, "add one, or remove sieve")
    terms = sieve.term_count(smooth_count, order)
    limit = _most_terms(sample)
    if terms > limit:
        cause = (
            f"a sieve of order {order} has {terms:,} terms; the limit on {len(sample):,} rows "
            f"is {limit:,}"
        )
        raise EstimationError(cause, place, "lower the order, or use fewer continuous covariates")


def handle_covariates(data: FuzzyData, options: FuzzyOptions, context: Context) -> Handling:
    sample = data.sample
    if not sample.request.covariates:
        return Handling()
    factors = _factors(data)
    if _is_one_factor(sample):
        # Every model of a single categorical covariate predicts its group means.
        return Handling(covariates=factors[0])
    if options.sieve:
        smooth = _smooth(sample)
    else:
        smooth = np.zeros(sample.covariates.values.shape[1], dtype=bool)
    order = options.sieve
    errors = {}
    if order == "auto":
        errors = _sieve_errors(data, smooth, context)
        order = sieve.best_order(errors)
    design = _design(data, smooth, order)
    adjustment = Adjustment(design=design, factors=factors, models=_models(data, options))
    return Handling(covariates=adjustment, sieve_order=order, sieve_errors=errors)


def _factors(data: FuzzyData) -> list[Array]:
    """Each entry's level in the categorical part of each term. A part that recurs counts once."""
    sample = data.sample
    factors = {}
    for term in sample.request.covariates:
        categorical = tuple(
            part for part in term if part.is_categorical(sample.columns[part.value])
        )
        if categorical and categorical not in factors:
            levels = combine([sample.factor(part.value) for part in categorical])
            factors[categorical] = levels.codes[data.paired.source]
    return list(factors.values())


def _is_one_factor(sample: Sample) -> bool:
    terms = sample.request.covariates
    if len(terms) != 1:
        return False
    return all(part.is_categorical(sample.columns[part.value]) for part in terms[0])


def _design(data: FuzzyData, smooth: Array, order: int | None) -> Array:
    """An intercept and standardised independent columns, with a sieve in the `smooth` ones."""
    matrix = data.sample.covariates
    columns = matrix.values
    if order:
        columns = np.hstack([sieve.sieve_basis(columns[:, smooth], order), columns[:, ~smooth]])
    columns = columns - columns[0]  # makes a constant column exactly zero, as its mean may not
    columns -= columns.mean(axis=0)
    floor = max(_COLLINEAR, matrix.rounding) * np.linalg.norm(columns, axis=0)
    kept, _ = independent_columns(columns, floor)
    columns = columns[:, kept]
    design = np.column_stack([np.ones(len(columns)), columns / columns.std(axis=0)])
    return np.asarray(design[data.paired.source])


def _sieve_errors(data: FuzzyData, smooth: Array, context: Context) -> dict[int, float]:
    smooth_count = int(smooth.sum())
    limit = _most_terms(data.sample)
    orders = [order for order in _SEARCHED_ORDERS if sieve.term_count(smooth_count, order) <= limit]
    cells: list[Array] = []
    for comparison in data.paired.comparisons:
        cells += comparison.cells.fitted
    targets = np.column_stack([data.rows.outcome, data.rows.treatment])
    design_of = partial(_design, data, smooth)
    rng = context.rng(_FOLD_STREAM)
    return sieve.cross_validate(design_of, orders, targets, cells, data.rows.weights, rng)


def _is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _models(data: FuzzyData, options: FuzzyOptions) -> Models:
    padded = (*options.models, "ols", "ols")
    outcome, treatment, share = padded[:3]
    if _is_binary(data.rows.treatment):
        share = treatment  # P(D = 1) is E(D)
    return Models(outcome, treatment, share)


def _smooth(sample: Sample) -> Array:
    """The covariate columns that a sieve raises to powers. A binary one has none to add."""
    matrix = sample.covariates
    many_valued = [len(np.unique(column)) > 2 for column in matrix.values.T]
    return np.asarray(matrix.continuous & many_valued)


def _most_terms(sample: Sample) -> int:
    rows = len(sample)
    return min(_MOST_SIEVE_TERMS, rows // _ROWS_PER_TERM, limits.COVARIATE_CELLS // rows)


def remark_on_covariates(ratios: Sequence[Ratios], weighted: bool, remarks: Remarks) -> None:
    """Adds the notes and warnings from the fits on the sample itself."""
    size = sum(float(comparison.changes.size[0]) for comparison in ratios)
    for name, consequence in _LACKING_LEVELS.items():
        count = _tally(ratios, name)
        if not count:
            continue
        if weighted:
            subject = f"Rows with {count / size:.1%} of the switchers' later weight"
        else:
            subject = f"{count:,.0f} of the switchers' {size:,.0f} later rows"
        text = f"{subject} {consequence}."
        if count > _MANY_LACKING * size:
            remarks.warnings.append(codes.CELL_LACKS_LEVEL.warn(text))
        else:
            remarks.notes.append(text)
    collinear = _tally(ratios, "collinear")
    if collinear:
        text = (
            f"In {collinear:.0f} of the regressions within cells, a covariate is constant or "
            "collinear, and gets no slope there."
        )
        remarks.warnings.append(codes.COLLINEAR_IN_CELL.warn(text))
    separated = _tally(ratios, "separated")
    if separated:
        text = (
            f"{separated:.0f} of the logit or probit fits separate, and predict 0 or 1 for some "
            "rows. Compare with models=[ols, ols, ols]."
        )
        remarks.warnings.append(codes.SEPARATED_IN_CELL.warn(text))


def _tally(ratios: Sequence[Ratios], name: str) -> float:
    """A tally's sum over the comparisons. Tables of means keep none about regressions."""
    if name not in ratios[0].changes.tallies:
        return 0.0
    return sum(float(comparison.changes.tallies[name][0]) for comparison in ratios)
