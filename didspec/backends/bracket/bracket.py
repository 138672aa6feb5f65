"""bracket(g, treated=, a=, b=, start=): bounds on the effect from two control groups."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.bracket.designs import DESIGNS
from didspec.backends.bracket.findings import BracketFit, bracket_findings
from didspec.backends.bracket.groups import SIDES, Groups, form_groups, resampling_of
from didspec.backends.bracket.numerics import bounds
from didspec.backends.bracket.options import BracketOptions
from didspec.backends.bracket.truth import scorer
from didspec.backends.shared import resampled
from didspec.errors import SpecError, listing
from didspec.inference.bootstrap import Resampling, with_undefined_as_infinite
from didspec.results import Findings, Outline, Table

SIGNATURE = Signature(
    term="bracket",
    method="Bracketing",
    summary="Bounds on the effect from two control groups whose trends enclose the treated group's.",
    options=BracketOptions,
    rows="`lower`, `upper`, `lower_median`, `upper_median`, `set`, `att`, each at the period",
    roles=("time", "unit"),
    required_roles=("time",),
    covariates=False,
    spreads=True,
    starter=Starter(
        simulate="bracket", formula='y ~ bracket(g, treated="treated", a="a", b="b", start=2)', design={"time": "t"}
    ),
    references=(
        'Ye, Keele, Hasegawa and Small (2023), "A Negative Correlation Strategy for Bracketing in '
        'Difference-in-Differences", Journal of the American Statistical Association.',
    ),
)


@dataclass(frozen=True, kw_only=True)
class PreparedBracket:
    sample: Sample[BracketOptions]
    outline: Outline
    groups: Groups
    resampling: Resampling


def check(request: Request[BracketOptions]) -> Request[BracketOptions]:
    if request.options.controls and (request.options.a or request.options.b):
        raise SpecError("controls=auto stands in place of a and b", request.at("controls"), "keep one or the other")
    if not request.options.controls and not (request.options.a and request.options.b):
        raise SpecError("bracket needs two control groups", request.span, "give a=[...] and b=[...], or controls=auto")
    return request


def prepare(sample: Sample[BracketOptions]) -> PreparedBracket:
    request, groups = sample.request, form_groups(sample)
    sample, periods = groups.sample, groups.period_values
    resampling, within, warnings = resampling_of(groups)
    counts = groups.cells.sums().reshape(3, -1)
    tables = {
        "groups": Table.of(
            "The three groups", {"group": SIDES, "labels": [", ".join(names) for names in groups.members]}
        ),
        "cells": Table.of(
            "Rows of each group in each period", {"period": periods, **dict(zip(SIDES, counts, strict=True))}
        ),
    }
    notes = []
    if request.options.controls:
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
        warnings=warnings if request.inference.reps else (),
    )
    return PreparedBracket(
        sample=sample,
        outline=resampled.with_bootstrap(outline, sample, groups.resampled, within),
        groups=groups,
        resampling=resampling,
    )


def estimate(prepared: PreparedBracket, context: Context) -> BracketFit:
    sample, groups, level = prepared.sample, prepared.groups, prepared.sample.request.inference.level
    statistic = bounds.CellMeans(
        sample.outcome, groups.cells, sample.weights, prepared.resampling, groups.resampled is None
    )
    flat, flat_draws = resampled.draw(statistic, prepared.resampling, sample, context)
    means, first = flat.reshape(3, -1), groups.start - 1
    dids, draws = bounds.differences(means), bounds.differences(flat_draws.reshape(-1, *means.shape))
    ends = np.column_stack(bounds.bounds(dids[:, first:]))
    usable, each_period = draws[~np.isnan(draws).any(axis=(1, 2))], []
    if len(usable) > max(1, len(draws) / 2) and np.ptp(usable, axis=0).max() > 1e-12 * np.abs(means).max():
        drawn = with_undefined_as_infinite(
            np.hstack(bounds.bounds(draws[..., first:])), context.rng(resampled.UNDEFINED_SIGNS)
        )
        each_period = [
            bounds.intervals(low, high, drawn[:, t], drawn[:, len(ends) + t], len(sample), level)
            for t, (low, high) in enumerate(ends.tolist())
        ]
    return BracketFit(
        means=means, dids=dids, bounds=ends, intervals=each_period, draws=usable, failed_draws=len(draws) - len(usable)
    )


def present(prepared: PreparedBracket, fit: BracketFit, context: Context) -> Findings:
    return bracket_findings(prepared.groups, fit)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=DESIGNS,
    scorer=scorer,
)
