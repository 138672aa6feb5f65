"""The outline of a fuzzy design: its cells, and the checks that need no draws."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.fuzzy import codes
from didspec.backends.fuzzy.cells import FuzzyData
from didspec.backends.fuzzy.cic_checks import transform_warnings
from didspec.backends.fuzzy.classes import SPLITS
from didspec.backends.fuzzy.clusters import GROUPS_TO_RESAMPLE, holds_whole_groups
from didspec.backends.fuzzy.numerics.cell_tests import (
    bonferroni,
    pooled_first_stage,
    stability_p_value,
)
from didspec.backends.fuzzy.numerics.group_shocks import shock_p_value
from didspec.backends.fuzzy.paired import CELL_NAMES
from didspec.backends.fuzzy.remarks import Remarks
from didspec.backends.fuzzy.unapplied import unapplied_to_design
from didspec.backends.shared.resampled import with_bootstrap
from didspec.backends.shared.wording import few_on_one_side
from didspec.cautions import Caution
from didspec.inference.cluster_rules import FEW_ON_ONE_SIDE, FEWEST_TO_RESAMPLE
from didspec.inference.distributions import WEAK_F
from didspec.language import tree
from didspec.results import Outline, Scalar, Table
from didspec.wording import format_number

_NO_SHOCKS = "For the intervals: no shock hits a whole group in one period."
# A first stage whose variance is under this share of its square is exact, and has no F.
_EXACT_STAGE = 1e-20
# Stricter than the usual level, since a model that is sound should rarely be warned.
_SHOCK_P = 0.01
# With fewer, no class has two groups whose changes could be compared.
_GROUPS_TO_SHOW_SHOCKS = 3


def outline_design(
    data: FuzzyData, estimand: str, assumptions: Sequence[str], remarks: Remarks, *, uses_cic: bool
) -> tuple[Outline, dict[str, Scalar]]:
    """The outline, with the term's `remarks` among the design's; and the tests behind those."""
    request = data.sample.request
    pairing = data.paired.remarks
    warnings = [*pairing.warnings, *remarks.warnings, *unapplied_to_design(data)]
    changed_defaults = [*pairing.changed_defaults, *remarks.changed_defaults]
    diagnostics, failed_tests = _test_design(data)
    warnings += failed_tests
    if request.inference.reps:
        warnings += _few_cluster_warnings(data)
        changed_defaults += _stretch_changes(data)
        group = request.roles.get("group")
        if group and not holds_whole_groups(data.sample, data.resampled, group):
            assumptions = [*assumptions, _NO_SHOCKS]
            warnings += _shock_warnings(data, group)
    if uses_cic:
        warnings += transform_warnings(data)
    tables = {}
    if data.paired.classes:
        tables["classes"] = data.paired.classes
    tables["cells"] = _cells_table(data)
    outline = Outline(
        estimand=estimand,
        assumptions=assumptions,
        n=len(data.sample),
        tables=tables,
        notes=[*pairing.notes, *remarks.notes],
        warnings=warnings,
        changed_defaults=changed_defaults,
    )
    outline = with_bootstrap(outline, data.sample, data.resampled, freedom=data.freedom)
    return outline, diagnostics


def _cells_table(data: FuzzyData) -> Table:
    rows = data.rows
    records = []
    for name, halves in data.paired.halves.items():
        for index, cell in enumerate(CELL_NAMES):
            members = np.concatenate([half.cells[index] for half in halves])
            weights = None if rows.weights is None else rows.weights[members]
            size = round(len(members) / SPLITS) if data.paired.split else len(members)
            record = {
                "comparison": name,
                "cell": cell,
                "rows": size,
                "mean_treatment": np.average(rows.treatment[members], weights=weights),
                "mean_outcome": np.average(rows.outcome[members], weights=weights),
            }
            records.append(record)
    one_comparison = len(records) == len(CELL_NAMES)
    return Table.from_rows("Size and treatment rate of each cell", records, printed=one_comparison)


def _test_design(data: FuzzyData) -> tuple[dict[str, Scalar], list[Caution]]:
    """The first stage and the control's stability, with a warning for each that fails."""
    request = data.sample.request
    stage, variance = pooled_first_stage(data.rows, data.paired.comparisons)
    stability = _control_stability(data)
    diagnostics: dict[str, Scalar] = {
        "comparisons": len(data.paired.by_name),
        "first_stage": float(stage),
        "control_stability_p": stability,
    }
    warnings = []
    if variance > _EXACT_STAGE * stage**2:
        f_statistic = float(stage**2 / variance)
        diagnostics["first_stage_f"] = f_statistic
        if f_statistic < WEAK_F and not request.options.numerator:
            text = (
                f"The first stage is weak: {format_number(stage)}, with F = {f_statistic:.2g}. "
                "The ratios and their intervals are unreliable."
            )
            warnings.append(codes.WEAK_FIRST_STAGE.warn(text))
    if stability < 1 - request.inference.level:
        text = (
            f"The control group's treatment is not stable (p = {stability:.2g}), which every "
            "estimator here assumes."
        )
        if request.term == "fuzzy" and len(data.paired.comparisons) == 1:
            text += " See the diagnostic alpha, and bounds=true."
        warnings.append(codes.UNSTABLE_CONTROL.warn(text))
    return diagnostics, warnings


def _control_stability(data: FuzzyData) -> float:
    """The p-value over all pairs of periods. A pair's two directions share their control."""
    p_values = {}
    for comparison, *_ in data.paired.halves.values():
        if comparison.later not in p_values:
            p_values[comparison.later] = stability_p_value(data.rows, comparison)
    return bonferroni(list(p_values.values()))


def _few_cluster_warnings(data: FuzzyData) -> list[Caution]:
    if data.resampled is None:
        return []
    comparisons = data.paired.comparisons
    control = np.concatenate([comparison.cells.control_after for comparison in comparisons])
    treated = np.concatenate([comparison.cells.treated_after for comparison in comparisons])
    cluster = data.rows.resampling.unit_of_row
    enough = FEWEST_TO_RESAMPLE if data.freedom else FEW_ON_ONE_SIDE
    sides = [cluster[control], cluster[treated]]
    return few_on_one_side(sides, "The switching or the control group", enough)


def _stretch_changes(data: FuzzyData) -> list[str]:
    if not data.freedom:
        return []
    changes = [
        "Six or more groups are resampled, and few clusters stretch an interval. vcov: robust "
        "undoes both."
    ]
    if data.cluster_count != data.rows.resampling.size:
        changes.append("Unequal clusters count as fewer. count=plain gives the earlier intervals.")
    return changes


def _shock_warnings(data: FuzzyData, group: tree.Node) -> list[Caution]:
    groups = data.sample.factor(group)
    if groups.size < _GROUPS_TO_SHOW_SHOCKS:
        return []
    comparisons = [halves[0] for halves in data.paired.halves.values()]
    if shock_p_value(data.rows, groups.codes[data.paired.source], comparisons) >= _SHOCK_P:
        return []
    if groups.size >= GROUPS_TO_RESAMPLE:
        advice = f"Set cluster: {group}."
    else:
        advice = "The groups are too few to resample."
    text = (
        "Groups of one class changed by different amounts, beyond their own noise "
        f"(p < {_SHOCK_P:g}). If whole groups have shocks, the bootstrap misses them and the "
        f"intervals are too short. {advice}"
    )
    return [codes.SHOCKS_NOT_RESAMPLED.warn(text)]
