"""bracket(g, treated=, a=, b=, start=): bounds on the effect from two control groups."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.bracket.designs import DESIGNS
from didspec.backends.bracket.findings import BracketFit, bracket_findings
from didspec.backends.bracket.groups import FEW_UNITS, SIDES, Groups, form_groups
from didspec.backends.bracket.noise import Noise, noise_of
from didspec.backends.bracket.numerics import bounds
from didspec.backends.bracket.numerics.changes import GroupChanges, net_of
from didspec.backends.bracket.options import BracketOptions
from didspec.backends.bracket.placebos import stand_in_controls
from didspec.backends.bracket.truth import scorer
from didspec.backends.shared import resampled
from didspec.backends.shared.wording import few_clusters
from didspec.descriptions import Clustering, ErrorDescription, Method
from didspec.errors import SpecError, counted, listing
from didspec.inference.bootstrap import with_undefined_as_infinite
from didspec.inference.borrowing import GroupNoise
from didspec.results import Estimate, Findings, Outline, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

SIGNATURE = Signature(
    term="bracket",
    method="Bracketing",
    summary="Bounds on the effect from two control groups whose trends enclose the treated group's.",
    options=BracketOptions,
    rows="`lower`, `upper`, `lower_median`, `upper_median`, `set`, `att`, each at the period",
    roles=("time", "unit"),
    required_roles=("time",),
    spreads=True,
    starter=Starter(
        simulate="bracket",
        formula='y ~ bracket(g, treated="treated", a="a", b="b", start=2)',
        design={"time": "t"},
    ),
    references=(
        'Ye, Keele, Hasegawa and Small (2023), "A Negative Correlation Strategy for Bracketing in '
        'Difference-in-Differences", Journal of the American Statistical Association.',
    ),
)
_BORROWED_DRAWS, _STRETCH_DRAWS = 7, 8  # random streams


@dataclass(frozen=True, kw_only=True)
class PreparedBracket:
    sample: Sample[BracketOptions]
    outline: Outline
    groups: Groups
    noise: Noise


def check(request: Request[BracketOptions]) -> Request[BracketOptions]:
    if request.options.controls and (request.options.a or request.options.b):
        raise SpecError(
            "controls=auto stands in place of a and b",
            request.at("controls"),
            "keep one or the other",
        )
    if not request.options.controls and not (request.options.a and request.options.b):
        raise SpecError(
            "bracket needs two control groups",
            request.span,
            "give a=[...] and b=[...], or controls=auto",
        )
    return request


def prepare(sample: Sample[BracketOptions]) -> PreparedBracket:
    request, groups = sample.request, form_groups(sample)
    sample, periods = groups.sample, groups.period_values
    noise = noise_of(groups)
    counts = groups.cells.sums().reshape(3, -1)
    tables = {
        "groups": Table.of(
            "The three groups",
            {"group": SIDES, "labels": [", ".join(names) for names in groups.members]},
        ),
        "cells": Table.of(
            "Rows of each group in each period",
            {"period": periods, **dict(zip(SIDES, counts, strict=True))},
        ),
    }
    notes, warnings, changed = _panel_remarks(groups)
    warnings += noise.warnings if request.inference.reps else []
    if request.options.controls:
        warnings += [
            f"controls=auto puts only {counted(len(members), 'label')} in {side}: {listing(members)}. So few may owe "
            "their place to noise, and that side of the bracket rests on them."
            for side, members in zip(SIDES[1:], groups.members[1:], strict=True)
            if len(members) < FEW_UNITS
        ]
        notes.append(
            f"The controls were chosen from the data: a is {listing(groups.members[1], 30)}; b is "
            f"{listing(groups.members[2], 30)}."
        )
        notes.append(
            "The same periods chose the controls and test them, so the falsification test is in-sample and passes "
            "too easily."
        )
    slack = f", give or take {request.options.slack:g}" if request.options.slack else ""
    outline = Outline(
        estimand=f"Bounds on the average effect on {request.name(request.outcome)} in the treated group, in each "
        f"period from {periods[groups.start]} on.",
        assumptions=(
            "In every period, the treated group's change without treatment would have lain between the two control "
            f"groups' changes{slack}.",
            "The control groups are never treated, and the treated group is not affected before the start.",
        ),
        n=len(sample),
        tables=tables,
        notes=notes,
        warnings=warnings,
        changed_defaults=changed,
    )
    return PreparedBracket(
        sample=sample, outline=_with_errors(outline, groups, noise), groups=groups, noise=noise
    )


def _panel_remarks(groups: Groups) -> tuple[list[str], list[str], list[str]]:
    """Notes, warnings and changed defaults."""
    unit = groups.sample.request.roles.get("unit")
    if unit is None:
        return [], [], []
    if not groups.panel:
        return (
            [],
            [
                f"In some group and pair of periods no {unit} is seen twice, so the changes are over all rows."
            ],
            [],
        )
    units = groups.sample.factor(unit)
    short = np.bincount(combine([units, groups.periods]).pick(units.codes)) < groups.periods.size
    if not short.any():
        return [], [], []
    note = (
        f"{short.sum():,} of the {units.size:,} units miss a period. Each change is over those seen in both of "
        "its periods."
    )
    return (
        [note],
        [],
        [
            "Changes are over the units seen in both periods. cluster in place of unit gives the earlier bounds."
        ],
    )


def _with_errors(outline: Outline, groups: Groups, noise: Noise) -> Outline:
    request, node = groups.sample.request, groups.resampled
    described = resampled.with_bootstrap(outline, groups.sample, node, noise.within)
    if not (node and request.inference.reps):
        return described
    if noise.borrowing or node not in request.roles.values():
        changed = "A small group borrows its noise, and many labels are clusters. vcov: robust gives the earlier intervals."
        described = replace(described, changed_defaults=[*described.changed_defaults, changed])
    if noise.by_weight:
        changed = "Unequal clusters count as fewer. stretch=false gives the earlier intervals."
        described = replace(described, changed_defaults=[*described.changed_defaults, changed])
    if noise.stretched:
        changed = "A group with few clusters has its draws stretched. stretch=false gives the earlier intervals."
        assert described.errors is not None
        errors = replace(described.errors, stretched_draws=True)
        described = replace(
            described, errors=errors, changed_defaults=[*described.changed_defaults, changed]
        )
    count, name = noise.resampling.size, request.name(node)
    if noise.borrowing or len(noise.stretched) == len(SIDES):
        kept = [
            warning for warning in described.warnings if warning not in few_clusters(count, name)
        ]
        described = replace(described, warnings=kept)
    if not noise.borrowing:
        return described
    note = (
        f"Too few clusters to resample carry {listing(noise.borrowing)}, so every group's noise is drawn from how the "
        f"{count} clusters stray from their groups. That takes them to be alike in noise, unless earlier periods show "
        "that the treated group is noisier."
    )
    return replace(
        described,
        errors=ErrorDescription(
            Method.BORROWED, (Clustering(name, count),), draws=request.inference.reps
        ),
        clusters=count,
        notes=[*described.notes, note],
    )


def _borrowed_noise(groups: Groups, noise: Noise, changes: Array, slopes: Array) -> GroupNoise:
    assert groups.resampled is not None
    clusters = groups.sample.factor(groups.resampled)
    paths, mass = groups.rows.changes_by(clusters)
    net = net_of(paths[None], slopes)[0]
    earlier_pairs = groups.start - 1 if "treated" in noise.borrowing else 0
    return GroupNoise(net, mass, clusters.pick(groups.side), changes, earlier_pairs)


def estimate(prepared: PreparedBracket, context: Context) -> BracketFit:
    sample, groups, inference = prepared.sample, prepared.groups, prepared.sample.request.inference
    resampling, level, first = prepared.noise.resampling, inference.level, groups.start - 1
    statistic = GroupChanges(groups.rows, resampling, groups.resampled is None)
    flat, flat_draws = resampled.draw(statistic, resampling, sample, context)
    (changes, slopes), (drawn_changes, drawn_slopes) = (
        statistic.split(flat[None]),
        statistic.split(flat_draws),
    )
    borrowed = None
    if prepared.noise.borrowing and inference.reps:
        borrowed = _borrowed_noise(groups, prepared.noise, changes[0], slopes)
        whole = groups.rows.changes_by(Factor.of(groups.side, 3))[0]
        drawn_changes = net_of(np.broadcast_to(whole, (inference.reps, *whole.shape)), drawn_slopes)
        drawn_changes += borrowed.draw(inference.reps, context.rng(_BORROWED_DRAWS))
    rng = context.rng(_STRETCH_DRAWS)
    for side, stretch in prepared.noise.stretched.items():
        drawn_changes[:, side] = stretch.stretched(drawn_changes[:, side], changes[0, side], rng)
    weights = np.ones(len(sample)) if sample.weights is None else sample.weights
    means = (groups.cells.sums(sample.outcome * weights) / groups.cells.sums(weights)).reshape(
        3, -1
    )
    dids, draws = bounds.differences(changes[0]), bounds.differences(drawn_changes)
    ends = np.column_stack(bounds.bounds(dids[:, first:]))
    usable, each_period = draws[~np.isnan(draws).any(axis=(1, 2))], []
    if (
        len(usable) > max(1, len(draws) / 2)
        and np.ptp(usable, axis=0).max() > 1e-12 * np.abs(means).max()
    ):
        drawn = with_undefined_as_infinite(
            np.hstack(bounds.bounds(draws[..., first:])), context.rng(resampled.UNDEFINED_SIGNS)
        )
        each_period = [
            bounds.intervals(low, high, drawn[:, t], drawn[:, len(ends) + t], len(sample), level)
            for t, (low, high) in enumerate(ends.tolist())
        ]
    return BracketFit(
        means=means,
        dids=dids,
        bounds=ends,
        intervals=each_period,
        draws=usable,
        failed_draws=len(draws) - len(usable),
        borrowed=borrowed,
        slopes=np.where(statistic.slopes.fit(resampling.original())[1], slopes, np.nan)[0]
        if statistic.slopes
        else slopes[0],
    )


def present(prepared: PreparedBracket, fit: BracketFit, context: Context) -> Findings:
    return bracket_findings(prepared.groups, fit)


def _first_interval(sample: Sample[BracketOptions], context: Context) -> Estimate:
    intervals, slack = estimate(prepare(sample), context).intervals, sample.options.slack
    if not intervals:
        return Estimate("att")
    return Estimate(
        "att", conf_low=intervals[0].effect[0] - slack, conf_high=intervals[0].effect[1] + slack
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=lambda prepared, fit, relocation: stand_in_controls(prepared.groups, _first_interval),
    designs=DESIGNS,
    scorer=scorer,
)
