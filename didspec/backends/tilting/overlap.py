"""Which covariate is to blame where no weights balance the arms."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.tilting.arms import TiltingData
from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.arm import Arm
from didspec.errors import EstimationError, Span, listing
from didspec.stats.arrays import Array


def no_overlap(data: TiltingData) -> EstimationError:
    """Names a covariate that cannot be balanced alone, or else the first that cannot be jointly."""
    term_of_moment = np.array(data.sample.covariates.terms)[data.basis.source]
    terms = list(dict.fromkeys(term_of_moment.tolist()))

    def balances(chosen: Sequence[str]) -> bool:
        return _balances(data, np.isin(term_of_moment, chosen))

    culprit = next((term for term in terms if not balances([term])), None)
    if culprit is None:
        failing_counts = (count for count in range(2, len(terms)) if not balances(terms[:count]))
        *earlier, culprit = terms[: next(failing_counts, len(terms))]
        detail = f", jointly with {listing(earlier)}"
    else:
        sources = np.unique(data.basis.source[term_of_moment == culprit])
        detail = f" ({_ranges(data, sources)})"
    cause = f"the arms do not overlap in {culprit}{detail}, so no weights can balance them"
    hint = "keep the range that both arms share with where:, lower moments, or remove the covariate"
    return EstimationError(cause, _span_of(data, culprit), hint)


def _balances(data: TiltingData, chosen_moments: Array) -> bool:
    arms = []
    for basis in data.by_arm(data.basis.values):
        arms.append(Arm.of(basis[:, chosen_moments], np.zeros(len(basis)), batched=False))
    weights = data.global_weights
    return bool(tilting.effects(arms, weights, weights).solved[0])


def _ranges(data: TiltingData, sources: Array) -> str:
    """Of a term's last column that is constant in an arm, or else of its first, in words."""
    covariates = data.sample.covariates
    shown = sources[0]
    for source in sources:
        if any(np.ptp(values) == 0 for values in data.by_arm(covariates.values[:, source])):
            shown = source
    control, treated = data.by_arm(covariates.values[:, shown])
    return (
        f"{covariates.names[shown]} runs from {control.min():.4g} to {control.max():.4g} among "
        f"controls, and from {treated.min():.4g} to {treated.max():.4g} among the treated"
    )


def _span_of(data: TiltingData, name: str) -> Span | None:
    request = data.sample.request
    for term in request.covariates:
        if ":".join(map(str, term)) == name:
            return term[0].value.span
    return request.span
