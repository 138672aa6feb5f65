"""What can be said of a bracket before it is estimated."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.bracket import codes
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.labels import time_remarks
from didspec.backends.bracket.noise import Noise
from didspec.backends.bracket.numerics.sides import CONTROLS, SIDE_A, SIDE_B, SIDES
from didspec.backends.shared import resampled
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import counted, listing
from didspec.inference.codes import FEW_CLUSTERS
from didspec.results import Outline, Table
from didspec.stats.factors import combine

# Labels on one side of a chosen split. With fewer, one that noise misplaced moves the side's mean.
_ENOUGH_CHOSEN = 5


def bracket_outline(groups: Groups, noise: Noise) -> Outline:
    request = groups.sample.request
    estimand = (
        f"Bounds on the average effect on {request.name(request.outcome)} in the treated group, "
        f"in each period from {groups.sample.clock.value(groups.start)} on."
    )
    outline = Outline(
        estimand=estimand,
        assumptions=_assumptions(request.options.slack),
        n=len(groups.sample),
        tables=_tables(groups),
        warnings=time_remarks(groups.sample),
    )
    outline = _with_panel_remarks(outline, groups)
    if request.inference.reps:
        outline = replace(outline, warnings=[*outline.warnings, *noise.warnings])
    if request.options.controls:
        outline = _with_chosen_controls(outline, groups)
    return _with_errors(outline, groups, noise)


def _assumptions(slack: float) -> tuple[str, str]:
    allowance = f", give or take {slack:g}" if slack else ""
    return (
        "In every period, the treated group's change without treatment would have lain between "
        f"the two control groups' changes{allowance}.",
        "The control groups are never treated, and the treated group is not affected before the "
        "start.",
    )


def _tables(groups: Groups) -> dict[str, Table]:
    labels = [", ".join(names) for names in groups.members]
    counts = dict(zip(SIDES, groups.cell_sums(), strict=True))
    by_period = {"period": groups.period_values, **counts}
    return {
        "groups": Table.of("The three groups", {"group": SIDES, "labels": labels}),
        "cells": Table.of("Rows of each group in each period", by_period),
    }


def _with_panel_remarks(outline: Outline, groups: Groups) -> Outline:
    unit = groups.sample.request.roles.get("unit")
    if unit is None:
        return outline
    if not groups.panel:
        text = (
            f"In some group and pair of periods no {unit} is seen twice, so the changes are over "
            "all rows."
        )
        return replace(outline, warnings=[*outline.warnings, codes.UNITS_NOT_FOLLOWED.warn(text)])

    units = groups.sample.factor(unit)
    unit_periods = combine([units, groups.periods])
    periods_seen = np.bincount(unit_periods.pick(units.codes))
    incomplete = np.count_nonzero(periods_seen < groups.periods.size)
    if not incomplete:
        return outline
    note = (
        f"{incomplete:,} of the {units.size:,} units miss a period. Each change is over those "
        "seen in both of its periods."
    )
    changed = (
        "Changes are over the units seen in both periods. "
        "cluster in place of unit gives the earlier bounds."
    )
    return replace(
        outline, notes=[*outline.notes, note], changed_defaults=[*outline.changed_defaults, changed]
    )


def _with_chosen_controls(outline: Outline, groups: Groups) -> Outline:
    warnings = list(outline.warnings)
    for side in CONTROLS:
        labels = groups.members[side]
        if len(labels) < _ENOUGH_CHOSEN:
            text = (
                f"controls=auto puts only {counted(len(labels), 'label')} in {SIDES[side]}: "
                f"{listing(labels)}. So few may owe their place to noise, and that side of the "
                "bracket rests on them."
            )
            warnings.append(codes.FEW_CHOSEN_CONTROLS.warn(text))
    in_a = listing(groups.members[SIDE_A], 30)
    in_b = listing(groups.members[SIDE_B], 30)
    split = f"The controls were chosen from the data: a is {in_a}; b is {in_b}."
    in_sample = (
        "The same periods chose the controls and test them, so the falsification test is "
        "in-sample and passes too easily."
    )
    return replace(outline, notes=[*outline.notes, split, in_sample], warnings=warnings)


def _with_errors(outline: Outline, groups: Groups, noise: Noise) -> Outline:
    request = groups.sample.request
    node = groups.resampled
    outline = resampled.with_bootstrap(outline, groups.sample, node, noise.within)
    if not (node and request.inference.reps):
        return outline
    changed = _changed_errors(noise, clusters_are_labels=node not in request.roles.values())
    outline = replace(outline, changed_defaults=[*outline.changed_defaults, *changed])
    if noise.stretched:
        assert outline.errors is not None
        outline = replace(outline, errors=replace(outline.errors, stretched_draws=True))

    allows_for_few_clusters = noise.borrowing or len(noise.stretched) == len(SIDES)
    if allows_for_few_clusters:
        kept = [warning for warning in outline.warnings if warning.code != FEW_CLUSTERS.name]
        outline = replace(outline, warnings=kept)
    if noise.borrowing:
        outline = _with_borrowing(outline, noise, request.name(node), request.inference.reps)
    return outline


def _changed_errors(noise: Noise, clusters_are_labels: bool) -> list[str]:
    changed = []
    if noise.borrowing or clusters_are_labels:
        changed.append(
            "A small group borrows its noise, and many labels are clusters. "
            "vcov: robust gives the earlier intervals."
        )
    if noise.by_weight:
        changed.append(
            "Unequal clusters count as fewer. stretch=false gives the earlier intervals."
        )
    if noise.stretched:
        changed.append(
            "A group with few clusters has its draws stretched. "
            "stretch=false gives the earlier intervals."
        )
    return changed


def _with_borrowing(outline: Outline, noise: Noise, cluster: str, reps: int) -> Outline:
    count = noise.resampling.size
    borrowers = listing(SIDES[side] for side in noise.borrowing)
    note = (
        f"Too few clusters to resample carry {borrowers}, so every group's noise is drawn from "
        f"how the {count} clusters stray from their groups. That takes them to be alike in noise, "
        "unless earlier periods show that the treated group is noisier."
    )
    errors = ErrorDescription(Method.BORROWED, (Clustering(cluster, count),), draws=reps)
    return replace(outline, errors=errors, clusters=count, notes=[*outline.notes, note])
