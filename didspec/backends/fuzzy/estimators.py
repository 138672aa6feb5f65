"""Which of Wald-DID, Wald-TC and Wald-CIC a model gets, and why any is left out."""

from __future__ import annotations

from didspec.backends.base.request import Request
from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.cells import COMPARISONS_NAMED, FuzzyData
from didspec.backends.fuzzy.method import wald_label
from didspec.backends.fuzzy.options import ESTIMATORS, FuzzyOptions
from didspec.backends.fuzzy.remarks import Remarks
from didspec.errors import EstimationError, listing

_BIAS_OF_SPLITS = (
    "the groups classed as stable on a noisy half include some whose treatment moved, which "
    "biases them"
)


def choose_estimators(
    data: FuzzyData, request: Request[FuzzyOptions], remarks: Remarks
) -> list[str]:
    wanted = request.options.estimators or ESTIMATORS
    estimators = [name for name in ESTIMATORS if name in wanted]
    if request.covariates and "cic" in estimators:
        estimators.remove("cic")
        remarks.notes.append("Wald-CIC is left out: it takes no covariates.")
    if data.paired.split and estimators != ["did"]:
        estimators = _for_split_classes(estimators, request, remarks)
    if "cic" in estimators and data.spreads_ties:
        _remark_on_spread_ties(request.options, remarks)
    if estimators != ["did"]:
        estimators = _for_matched_categories(estimators, data, request.options, remarks)
    return estimators


def _for_split_classes(
    estimators: list[str], request: Request[FuzzyOptions], remarks: Remarks
) -> list[str]:
    if "did" not in estimators:
        cause = f"Wald-TC and Wald-CIC need known classes: {_BIAS_OF_SPLITS}"
        hint = (
            "give the classes with switch=, ask for estimators=[did], or accept a bias with "
            "classes=observed"
        )
        raise EstimationError(cause, request.at("estimators"), hint)
    text = f"Wald-TC and Wald-CIC are left out: {_BIAS_OF_SPLITS}."
    if request.options.estimators:
        remarks.warnings.append(codes.NEEDS_KNOWN_CLASSES.warn(text))
    else:
        remarks.notes.append(text)
    return ["did"]


def _remark_on_spread_ties(options: FuzzyOptions, remarks: Remarks) -> None:
    remarks.notes.append(
        "Wald-CIC spreads tied outcomes over their step, as in Athey and Imbens's discrete model."
    )
    if options.ties == "auto":
        remarks.changed_defaults.append(
            "Tied outcomes are spread. ties=keep gives the earlier Wald-CIC."
        )


def _for_matched_categories(
    estimators: list[str], data: FuzzyData, options: FuzzyOptions, remarks: Remarks
) -> list[str]:
    """TC and CIC need a comparison whose control has every category that the switchers start in."""
    unmatched = data.unmatched()
    if not unmatched:
        return estimators
    labels = " and ".join(wald_label(name) for name in estimators if name != "did")
    total = len(data.paired.by_name)
    if len(unmatched) < total:
        described = [f"{name} ({categories})" for name, categories in unmatched.items()]
        text = (
            f"{labels}: {len(unmatched)} of the {total} comparisons are left out, because their "
            f"control lacks a treatment value: {listing(described, COMPARISONS_NAMED)}. "
            "categories= pools values."
        )
        remarks.warnings.append(codes.CONTROL_LACKS_VALUE.warn(text))
        return estimators
    error = data.unmatched_error()
    if options.estimators:
        raise error
    text = f"Left out: {labels}, because {error.cause}. categories= pools values."
    remarks.warnings.append(codes.CONTROL_LACKS_VALUE.warn(text))
    return ["did"]
