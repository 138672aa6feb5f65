"""Warnings about arguments that were written, and that this model has no use for."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.options import FuzzyOptions
from didspec.backends.shared.codes import OPTION_NOT_APPLIED
from didspec.cautions import Caution


def unapplied_to_design(data: FuzzyData) -> list[Caution]:
    """Of fuzzy and lqte alike."""
    return _warnings(data, _design_reasons(data))


def unapplied_to_estimators(
    data: FuzzyData, options: FuzzyOptions, estimators: Sequence[str]
) -> list[Caution]:
    warnings = _warnings(data, _estimator_reasons(data, options, estimators))
    return [*warnings, *_third_model(data, options, estimators)]


def _warnings(data: FuzzyData, reasons: Iterator[tuple[str, str]]) -> list[Caution]:
    written = data.sample.request.written
    return [
        OPTION_NOT_APPLIED.warn(f"{name}={written[name]} is not applied: {reason}.")
        for name, reason in reasons
        if name in written
    ]


def _design_reasons(data: FuzzyData) -> Iterator[tuple[str, str]]:
    """Each argument that cannot act, and why."""
    request = data.sample.request
    options = request.options
    if options.classes == "split" and not data.paired.split:
        yield "classes", "two groups are compared as they are given"
    if "group" not in request.roles:
        if options.reweight:
            yield "reweight", "it needs the role group"
        if options.stray_periods == "drop":
            yield "stray_periods", "it needs the role group"
    elif options.reweight and options.compat == "stata":
        yield "reweight", "compat=stata keeps the weights as they are"
    if data.resampled is None:
        yield "count", "rows are resampled, and not clusters"


def _estimator_reasons(
    data: FuzzyData, options: FuzzyOptions, estimators: Sequence[str]
) -> Iterator[tuple[str, str]]:
    if "cic" not in estimators:
        yield "ties", "it is for Wald-CIC, which this model does not have"
    if list(estimators) == ["did"] and not options.bounds:
        yield "categories", "Wald-DID, the only estimator here, takes the treatment as it is"


def _third_model(
    data: FuzzyData, options: FuzzyOptions, estimators: Sequence[str]
) -> list[Caution]:
    """The model of P(D = d), where it differs from that of D."""
    if len(set(options.models[1:])) < 2:
        return []
    if np.isin(data.rows.treatment, (0, 1)).all():
        reason = "for a binary treatment the second serves as both"
    elif "tc" not in estimators:
        reason = "it is for Wald-TC, which this model does not have"
    else:
        return []
    return [OPTION_NOT_APPLIED.warn(f"The third of models= is not applied: {reason}.")]
