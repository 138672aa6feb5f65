"""The table of every cohort's effect in every period."""

from __future__ import annotations

from dataclasses import replace

from didspec.backends.shared.codes import NO_LEADS_TEST
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.staggered import codes
from didspec.backends.staggered.group_time import GroupTime
from didspec.backends.staggered.numerics.doubly_robust import TRIMMED_AT
from didspec.errors import Unavailable, counted
from didspec.inference.averaging import CORRECTIONS
from didspec.results import Findings, Table


def with_cells(findings: Findings, panel: PanelData, cells: GroupTime | Unavailable) -> Findings:
    warnings = list(findings.warnings)
    if isinstance(cells, Unavailable):
        text = f"There are no leads, which are group-time effects: {cells.reason}."
        return replace(findings, warnings=[*warnings, NO_LEADS_TEST.warn(text)])
    if cells.trimmed:
        text = (
            f"Controls with a score of {TRIMMED_AT} or more are dropped from a cell "
            f"{counted(cells.trimmed, 'time')}. The cohorts and their controls barely overlap in "
            "the covariates."
        )
        warnings.append(codes.CONTROLS_TRIMMED.warn(text))
    tables = {**findings.tables, "group_time": _cell_table(panel, cells)}
    changed = list(findings.changed_defaults)
    if cells.is_corrected:
        changed.append("The errors in the table group_time are of the model's own kind.")
    if cells.damped:
        changed.append("The propensity logit shortens its steps, and reaches its maximum.")
    return replace(findings, tables=tables, warnings=warnings, changed_defaults=changed)


def _cell_table(panel: PanelData, cells: GroupTime) -> Table:
    records = []
    for record in cells.records:
        effect = cells.cells.get(record.cell)
        error = None
        if effect:
            error = effect.error if cells.is_corrected else effect.plain_error
        records.append(
            {
                "cohort": panel.clock.value_at(record.cell.start),
                "period": panel.clock.value(record.cell.period),
                "event": record.cell.event,
                "estimate": effect.estimate if effect else None,
                "std_error": error,
                "treated": record.treated,
                "controls": record.controls,
                "left_out": record.left_out,
                "status": record.status.value,
            }
        )
    return Table.from_rows("Each cohort's effect in each period", records, _cell_note(panel, cells))


def _cell_note(panel: PanelData, cells: GroupTime) -> str:
    if CORRECTIONS[panel.sample.request.inference.vcov] == "none":
        return "These plain errors are too small for a small cohort."
    if not cells.is_corrected:
        return "These are plain errors. The cohorts are too large for a correction to add 5%."
    note = "The errors allow for small cohorts, as those of the averages do."
    if any(effect.error is None for effect in cells.cells.values()):
        note += " A cell of one or two treated clusters has none, since they cannot show its noise."
    return note
