"""bracket(g, treated=, a=, b=, start=): bounds on the effect from two control groups."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from didspec.backends import resampled
from didspec.backends.arguments import COLUMN, LABEL, choice, number, several
from didspec.backends.bracket_charts import bracket_charts
from didspec.backends.bracket_groups import SIDES, Groups, form_groups, resampling_of
from didspec.backends.sample import Context, Request, Sample
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import figure, percent, verdict
from didspec.errors import SpecError, counted, listing
from didspec.results import Estimate, Findings, Outline, Scalar, Table
from didspec.stats import bracket
from didspec.stats.arrays import Array
from didspec.stats.bootstrap import Resampling, with_undefined_as_infinite
from didspec.stats.inference import critical_value

SIGNATURE = Signature(
    term="bracket",
    method="Bracketing",
    summary="Bounds on the effect from two control groups whose trends enclose the treated group's.",
    parameters=(
        Parameter("g", COLUMN, "The column that holds the groups' labels.", required=True, positional=True),
        Parameter("treated", several(LABEL), "The treated group's labels.", required=True),
        Parameter("a", several(LABEL), "The labels of one control group."),
        Parameter("b", several(LABEL), "The labels of the other."),
        Parameter("start", LABEL, "The first treated value of time.", required=True),
        Parameter("controls", choice("auto"), "Splits all other labels into a and b, by their changes before start."),
        Parameter("slack", number(0), "How far each period's untreated change may fall outside the bracket.", "0"),
    ),
    rows="`lower`, `upper`, `lower_median`, `upper_median`, `set`, `att`, each at the period",
    roles=("time", "unit"),
    required_roles=("time",),
    covariates=False,
    spreads=True,
    starter=Starter("bracket", 'y ~ bracket(g, treated="treated", a="a", b="b", start=2)', {"time": "t"}),
    references=(
        'Ye, Keele, Hasegawa and Small (2023), "A Negative Correlation Strategy for Bracketing in '
        'Difference-in-Differences", Journal of the American Statistical Association.',
    ),
)
_MOST_LISTED_PERIODS = 12


@dataclass(frozen=True)
class BracketDesign:
    sample: Sample
    outline: Outline
    groups: Groups
    resampling: Resampling


def check(request: Request) -> Request:
    if request["controls"] and (request["a"] or request["b"]):
        raise SpecError("controls=auto stands in place of a and b", request.at("controls"), "keep one or the other")
    if not request["controls"] and not (request["a"] and request["b"]):
        raise SpecError("bracket needs two control groups", request.span, "give a=[...] and b=[...], or controls=auto")
    return request


def design(sample: Sample) -> BracketDesign:
    request, groups = sample.request, form_groups(sample)
    sample, time = groups.sample, request.roles["time"]
    resampling, within, warnings = resampling_of(groups)
    periods = [sample.columns[time].plain(level) for level in groups.periods.levels]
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
    if request["controls"]:
        notes.append(
            f"The controls were chosen from the data: a is {listing(groups.members[1], 30)}; b is "
            f"{listing(groups.members[2], 30)}."
        )
        notes.append(
            "The same periods chose the controls and test them, so the falsification test is in-sample and passes "
            "too easily."
        )
    slack = f", give or take {request['slack']:g}" if request["slack"] else ""
    outline = Outline(
        f"Bounds on the average effect on {request.name(request.outcome)} in the treated group, in each period from "
        f"{periods[groups.start]} on.",
        (
            "In every period, the treated group's change without treatment would have lain between the two control "
            f"groups' changes{slack}.",
            "The control groups are never treated, and the treated group is not affected before the start.",
        ),
        "",
        len(sample),
        tables=tables,
        notes=notes,
        warnings=warnings if request.inference.reps else (),
    )
    return BracketDesign(
        sample, resampled.with_bootstrap(outline, sample, groups.resampled, within), groups, resampling
    )


def estimate(design: BracketDesign, context: Context) -> Findings:
    sample, groups, request = design.sample, design.groups, design.sample.request
    statistic = bracket.CellMeans(
        sample.outcome, groups.cells, sample.weights, design.resampling, groups.resampled is None
    )
    flat, flat_draws = resampled.draw(statistic, design.resampling, sample, context)
    means, first = flat.reshape(3, -1), groups.start - 1
    dids, draws = bracket.differences(means), bracket.differences(flat_draws.reshape(-1, *means.shape))
    bounds = np.column_stack(bracket.bounds(dids[:, first:]))
    periods = [sample.columns[request.roles["time"]].plain(level) for level in groups.periods.levels]
    usable = draws[~np.isnan(draws).any(axis=(1, 2))]

    tables: dict[str, Table] = {}
    diagnostics: dict[str, Scalar] = {}
    notes = [] if first else ["There is no falsification test: it needs two periods before the start."]
    warnings, found, effect = [], [], None
    if len(draws):
        diagnostics = {"draws": len(draws), "share_of_failed_draws": 1 - len(usable) / len(draws)}
        warnings += resampled.undefined_draws(1 - len(usable) / len(draws), request.inference.level)
    if len(usable) > max(1, len(draws) / 2) and np.ptp(usable, axis=0).max() > 1e-12 * np.abs(means).max():
        ends = with_undefined_as_infinite(np.hstack(bracket.bounds(draws[..., first:])), context.rng(1))
        found = [
            bracket.intervals(low, high, ends[:, t], ends[:, len(bounds) + t], len(sample), request.inference.level)
            for t, (low, high) in enumerate(bounds.tolist())
        ]
        effect = np.array([intervals.effect for intervals in found])
        breakdown = np.maximum(np.maximum(effect[:, 0], -effect[:, 1]), 0) / np.arange(1, len(effect) + 1)
        diagnostics["breakdown_slack"] = float(breakdown[0])
        note = "The slack in each period at which the interval for the effect first reaches zero."
        tables["sensitivity"] = Table.of(
            "Breakdown values", {"period": periods[groups.start :], "breakdown_slack": breakdown}, note
        )
        tables["comparison"] = _comparison(
            request, periods[groups.start :], dids[:, first:], usable[..., first:], found
        )
        if first:
            tables["falsification"], p_value = _falsify(periods[: groups.start], dids[:, :first], usable[..., :first])
            diagnostics["falsification_p"] = p_value
            notes.append(
                f"Falsification test over {counted(first, 'earlier pair')} of periods: p = {p_value:.2g} (Bonferroni)."
            )
            if p_value < 1 - request.inference.level:
                warnings.append(
                    "Before the start, the treated group's change fell outside the bracket. The assumption is in doubt."
                )
    elif len(draws):
        warnings.append("There are no intervals: the draws do not vary, or most of them leave a cell empty.")
    rows = _rows(periods[groups.start :], bounds, found, request["slack"])
    tables["means"] = Table.of(
        "Mean outcome of each group", {"period": periods, **dict(zip(SIDES, means, strict=True))}
    )
    charts = bracket_charts(groups, means, bounds, effect)
    return Findings(
        _sentence(request, rows), rows, tables, charts, diagnostics, notes, warnings, lead=5 if found else 0
    )


def _rows(
    periods: Sequence[float | str], bounds: Array, found: Sequence[bracket.Intervals], slack: float
) -> list[Estimate]:
    rows = []
    for index, (at, (low, high)) in enumerate(zip(periods, bounds.tolist(), strict=True)):
        room = slack * (index + 1)
        rows += [
            Estimate("lower", at, low - room, label=f"{at}: lower bound"),
            Estimate("upper", at, high + room, label=f"{at}: upper bound"),
        ]
        for intervals in found[index : index + 1]:
            (low, high), (set_low, set_high), (att_low, att_high) = (
                intervals.median,
                intervals.identified_set,
                intervals.effect,
            )
            rows += [
                Estimate("lower_median", at, low - room, label=f"{at}: lower, half-median unbiased", headline=False),
                Estimate("upper_median", at, high + room, label=f"{at}: upper, half-median unbiased", headline=False),
                Estimate(
                    "set",
                    at,
                    conf_low=set_low - room,
                    conf_high=set_high + room,
                    label=f"{at}: identified set",
                    headline=False,
                ),
                Estimate("att", at, conf_low=att_low - room, conf_high=att_high + room, label=f"{at}: effect"),
            ]
    return rows


def _sentence(request: Request, rows: Sequence[Estimate]) -> str:
    low, high = (figure(row.estimate or 0) for row in rows[:2])
    text = (
        f"At {request.name(request.roles['time'])} {rows[0].at}, the bounds on the effect on "
        f"{request.name(request.outcome)} are estimated at {low} and {high}"
    )
    ends = [
        (row.conf_low, row.conf_high)
        for row in rows
        if row.term == "att" and row.conf_low is not None and row.conf_high is not None
    ]
    if not ends:
        return f"{text}, with no interval to say how precisely."
    text += (
        f" ({percent(request.inference.level)} interval for the effect {figure(ends[0][0])} to {figure(ends[0][1])}); "
        f"{verdict(*ends[0])}."
    )
    clear = sum(low > 0 or high < 0 for low, high in ends[1:])
    return text + (
        f" Of the {len(ends) - 1} later periods, the interval excludes zero in {clear or 'none'}."
        if len(ends) > 2
        else ""
    )


def _comparison(
    request: Request, periods: Sequence[float | str], dids: Array, draws: Array, found: Sequence[bracket.Intervals]
) -> Table:
    critical, records = critical_value(request.inference.level), []
    plain, errors = dids.cumsum(axis=-1), draws.cumsum(axis=-1).std(axis=0, ddof=1)
    for t, (period, intervals) in enumerate(zip(periods, found, strict=True)):
        ends = {"set": intervals.identified_set, "att": intervals.effect, "percentile": intervals.percentile}
        if t < _MOST_LISTED_PERIODS:
            ends["intersection-union"] = bracket.intersection_union(dids[:, : t + 1], draws[..., : t + 1], critical)
        room = request["slack"] * (t + 1)
        records += [
            {"period": period, "method": name, "estimate": None, "conf_low": low - room, "conf_high": high + room}
            for name, (low, high) in ends.items()
        ]
        for name, value, error in zip(SIDES[1:], plain[:, t], errors[:, t], strict=True):
            records.append(
                {
                    "period": period,
                    "method": f"DID against {name}",
                    "estimate": value,
                    "conf_low": value - critical * error,
                    "conf_high": value + critical * error,
                }
            )
    note = (
        "The percentile and intersection-union intervals are wider where the bounds nearly meet. Plain DID assumes "
        "parallel trends."
    )
    return Table.from_rows("Intervals by other methods", records, note)


def _falsify(periods: Sequence[float | str], dids: Array, draws: Array) -> tuple[Table, float]:
    """The test for each pair of earlier periods, and the Bonferroni p-value over them."""
    p_values = bracket.falsification_p(dids, draws.std(axis=0, ddof=1))
    columns = {
        "from": periods[:-1],
        "to": periods[1:],
        "treated_less_a": dids[0],
        "treated_less_b": dids[1],
        "p_value": p_values,
    }
    note = "The assumption holds where the two differences in changes have opposite signs."
    return Table.of("Falsification test, before the start", columns, note), min(
        1.0, float(p_values.min()) * len(p_values)
    )


BACKEND = Backend(SIGNATURE, design, estimate, check)
