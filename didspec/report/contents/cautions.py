"""Which warnings a report shows where, and with which code."""

from __future__ import annotations

from dataclasses import replace

from didspec.cautions import UNCODED, Caution
from didspec.results import Failure, Result, Run, with_cautions


def shown_code(caution: Caution) -> str | None:
    """The code that follows the sentence. `uncoded` would tell a reader nothing."""
    return None if caution.code == UNCODED.name else caution.code


def data_cautions(run: Run) -> list[Caution]:
    """Each warning about the data, once."""
    sentences = run.data.get("warnings", ())
    # Results stored before release 0.4 have no codes.
    codes = run.data.get("warning_codes") or [UNCODED.name] * len(sentences)
    return list(dict.fromkeys(map(Caution, codes, sentences)))


def without_data_cautions(run: Run) -> Run:
    """The run with each model's own warnings alone, since those about the data concern all."""
    # A model kept from an older release has the same sentence without its code.
    about_data = {caution.text for caution in data_cautions(run)}
    outcomes: list[Result | Failure] = []
    for outcome in run.outcomes:
        if isinstance(outcome, Failure):
            outcomes.append(outcome)
            continue
        about_model = [caution for caution in outcome.cautions if caution.text not in about_data]
        outcomes.append(with_cautions(outcome, about_model))
    return replace(run, outcomes=outcomes)
