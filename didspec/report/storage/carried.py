"""A run of some of a spec's models keeps the stored results of the others."""

from __future__ import annotations

from dataclasses import replace

from didspec.report.storage import codes
from didspec.results import Failure, Model, Result, Run, with_cautions

OUT_OF_DATE = codes.CARRIED_OVER.warn(
    "This result is kept from an earlier run, and the spec or the data have changed since. "
    "Run this model again."
)


def with_stored(run: Run, stored: Run) -> Run:
    """The run, with the stored results of the models that it did not run."""
    left_out = {model.name: model for model in run.left_out}
    outcomes: dict[str, Result | Failure] = {}
    for outcome in stored.outcomes:
        name = outcome.model.name
        current = left_out.get(name) or _subgroup_of(outcome.model, run)
        outcomes[name] = _carried(outcome, current)
    for outcome in run.outcomes:
        outcomes[outcome.model.name] = outcome
    # The spec's order, and then the models that it no longer has.
    names = dict.fromkeys([*run.order, *outcomes])
    ordered = [outcomes[name] for name in names if name in outcomes]
    return replace(run, outcomes=ordered)


def _subgroup_of(stored: Model, run: Run) -> Model | None:
    """A stored subgroup's model as it is today, if the model that it was split from is the same."""
    if "by" not in stored.settings:
        return None
    for current in run.left_out:
        if current.settings == stored.settings:
            return replace(stored, data_sha256=current.data_sha256)
    return None


def _carried(stored: Result | Failure, current: Model | None) -> Result | Failure:
    """The stored outcome, with a warning for as long as its model differs from the spec's."""
    if isinstance(stored, Failure):
        return stored
    cautions = [caution for caution in stored.cautions if caution.code != OUT_OF_DATE.code]
    if current is not None and _gives_same_numbers(current, stored.model):
        return with_cautions(replace(stored, model=current), cautions)
    return with_cautions(stored, [OUT_OF_DATE, *cautions])


def _gives_same_numbers(current: Model, stored: Model) -> bool:
    return current.settings == stored.settings and current.data_sha256 == stored.data_sha256
