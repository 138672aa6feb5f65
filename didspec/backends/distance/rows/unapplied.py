"""Arguments of a call that this form of ring model has no use for."""

from __future__ import annotations

from didspec.backends.distance.options import RingsOptions
from didspec.backends.distance.rows.layout import Layout
from didspec.backends.shared.codes import OPTION_NOT_APPLIED
from didspec.cautions import Caution, Note


def unapplied(layout: Layout) -> list[Caution]:
    options = layout.sample.options
    written = layout.sample.request.written
    remarks: list[Caution] = []
    pooled_without_units = not layout.by_site and layout.sample.role("unit") is None
    if "time" in written and options.period is None and (options.event or pooled_without_units):
        remarks.append(Note.of("time= adds no period effects to this model, as period= would."))
    if "site" in written and options.event and not layout.by_site:
        remarks.append(Note.of("site= does not enter a pooled event study, unless it is balanced."))
    if not isinstance(options, RingsOptions) or not options.event:
        return remarks
    if "sensitivity" in written and options.sensitivity:
        text = "sensitivity=true is not applied: an event study is not estimated at other edges."
        remarks.append(OPTION_NOT_APPLIED.warn(text))
    if "target" in written and not options.asks_sensitivity:
        text = f"target={options.target} is not applied: relative and smooth are both empty."
        remarks.append(OPTION_NOT_APPLIED.warn(text))
    return remarks
