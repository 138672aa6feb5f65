"""The covariates of a fuzzy model: which way they are handled, and what to tell the reader about it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from didspec import limits
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.numerics.sieve import cross_validate, sieve_basis, term_count
from didspec.backends.fuzzy.numerics.wald_pool import Ratios
from didspec.backends.fuzzy.numerics.wald_regression import Adjustment
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError
from didspec.stats.arrays import Array, independent_columns
from didspec.stats.factors import combine

_HIGHEST_SEARCHED = 12
_MOST_SIEVE_TERMS = 4_800
_FOLDS = 2  # the random stream of the cross-validation
_TALLIES = {
    "control_lacks": "have a covariate level that a control period lacks, and get the control's overall change",
    "category_lacks": (
        "have a level that the control lacks within a treatment category, and get that category's overall change in "
        "Wald-TC"
    ),
    "before_lacks": (
        "have a covariate level that the treated group lacks in the earlier period, and get its overall mean"
    ),
}


@dataclass(frozen=True, kw_only=True)
class Handling:
    covariates: Array | Adjustment | None = None
    sieve_order: int | None = None
    sieve_errors: dict[int, float] = field(
        default_factory=dict
    )  # by order, where it was cross-validated


def _is_binary(values: Array) -> bool:
    return bool(np.all((values == 0) | (values == 1)))


def _models(data: FuzzyData, options: FuzzyOptions) -> tuple[str, str, str]:
    of_y, of_d, of_share = (*options.models, "ols", "ols")[:3]
    return of_y, of_d, of_d if _is_binary(data.rows.treatment) else of_share


def _smooth(sample: Sample) -> Array:
    """The covariate columns that a sieve raises to powers."""
    matrix = sample.covariates
    return np.asarray(
        matrix.continuous & [len(np.unique(column)) > 2 for column in matrix.values.T]
    )


def _most_terms(sample: Sample) -> int:
    return min(_MOST_SIEVE_TERMS, len(sample) // 5, limits.COVARIATE_CELLS // len(sample))


def check_covariates(data: FuzzyData, options: FuzzyOptions) -> None:
    sample, request = data.sample, data.sample.request
    for model, node, values in zip(
        _models(data, options),
        (request.outcome, options.d),
        (data.rows.outcome, data.rows.treatment),
        strict=False,
    ):
        if model != "ols" and not _is_binary(values):
            raise DataError(
                f"{model} needs a binary target, and {node} is not 0 or 1",
                request.at("models"),
                f"use ols for {node}",
            )
    if options.sieve is not None:
        smooth = int(_smooth(sample).sum())
        if not smooth:
            raise DataError(
                "a sieve needs a continuous covariate",
                request.at("sieve"),
                "add one, or remove sieve",
            )
        order = 2 if options.sieve == "auto" else options.sieve
        if term_count(smooth, order) > _most_terms(sample):
            cause = (
                f"a sieve of order {order} has {term_count(smooth, order):,} terms; the limit on {len(sample):,} rows "
                f"is {_most_terms(sample):,}"
            )
            raise EstimationError(
                cause, request.at("sieve"), "lower the order, or use fewer continuous covariates"
            )


def handle_covariates(data: FuzzyData, options: FuzzyOptions, context: Context) -> Handling:
    sample, request = data.sample, data.sample.request
    if not request.covariates:
        return Handling()
    categorical = [
        [c for c in term if c.is_categorical(sample.columns[c.value])]
        for term in request.covariates
    ]
    factors = [
        combine([sample.factor(c.value) for c in term]).codes[data.paired.source]
        for term in dict.fromkeys(map(tuple, categorical))
        if term
    ]
    if len(categorical) == 1 and len(categorical[0]) == len(request.covariates[0]):
        # Every model of a single categorical covariate predicts its group means.
        return Handling(covariates=factors[0])
    values, order = sample.covariates.values, options.sieve
    smooth = _smooth(sample) if order else np.zeros(values.shape[1], dtype=bool)

    def design_of(order: int | None) -> Array:
        columns = (
            np.hstack([sieve_basis(values[:, smooth], order), values[:, ~smooth]])
            if order
            else values
        )
        columns = columns - columns[0]
        columns -= columns.mean(axis=0)
        columns = columns[
            :,
            independent_columns(
                columns, max(1e-7, sample.covariates.rounding) * np.linalg.norm(columns, axis=0)
            )[0],
        ]
        return np.column_stack([np.ones(len(columns)), columns / columns.std(axis=0)])[
            data.paired.source
        ]

    errors = {}
    if order == "auto":
        orders = [
            o
            for o in range(2, _HIGHEST_SEARCHED + 1)
            if term_count(int(smooth.sum()), o) <= _most_terms(sample)
        ]
        cells = [rows for comparison in data.paired.comparisons for rows in comparison.cells[:3]]
        targets = np.column_stack([data.rows.outcome, data.rows.treatment])
        errors = cross_validate(
            design_of, orders, targets, cells, data.rows.weights, context.rng(_FOLDS)
        )
        order = min(errors, key=errors.__getitem__)
    adjustment = Adjustment(design=design_of(order), factors=factors, models=_models(data, options))
    return Handling(covariates=adjustment, sieve_order=order, sieve_errors=errors)


def covariate_remarks(ratios: Sequence[Ratios], weighted: bool) -> tuple[list[str], list[str]]:
    """Notes and warnings from the fits on the sample itself."""
    tallies = {
        name: sum(float(r.changes.tallies[name][0]) for r in ratios)
        for name in ratios[0].changes.tallies
    }
    size = sum(float(r.changes.size[0]) for r in ratios)
    notes: list[str] = []
    warnings: list[Caution] = []
    for name, text in _TALLIES.items():
        if count := tallies[name]:
            amount = (
                f"Rows with {count / size:.1%} of the switchers' later weight"
                if weighted
                else f"{count:,.0f} of the switchers' {size:,.0f} later rows"
            )
            (warnings if count > 0.2 * size else notes).append(f"{amount} {text}.")
    if count := tallies.get("collinear", 0):
        warnings.append(
            f"In {count:.0f} of the regressions within cells, a covariate is constant or collinear, and gets no slope "
            "there."
        )
    if count := tallies.get("separated", 0):
        warnings.append(
            f"{count:.0f} of the logit or probit fits separate, and predict 0 or 1 for some rows. Compare with "
            "models=[ols, ols, ols]."
        )
    return notes, warnings
