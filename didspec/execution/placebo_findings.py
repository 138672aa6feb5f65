"""Placebos in words, a table and a figure, added to a model's result."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from didspec.backends.base.placebos import NoRoom, Placebo, Placebos
from didspec.errors import counted
from didspec.execution.placebos import statistic_of
from didspec.inference.calibration import POWER, Calibration, calibrate
from didspec.results import Chart, Estimate, Layer, Panel, Result, Scalar, Table
from didspec.stats.arrays import Array
from didspec.wording import errors_line, format_effect, format_number, interval_words, percent

_MANY_FAILED = 0.2
_FEW_INDEPENDENT = 30


def with_placebos(
    result: Result, placebos: Placebos, outcomes: Sequence[Placebo | str], calibrated: bool
) -> Result:
    level, lead = result.level, result.estimates[result.lead]
    done, failures = (
        [own for own in outcomes if isinstance(own, Placebo)],
        Counter(own for own in outcomes if isinstance(own, str)),
    )
    real = statistic_of(lead, level)
    if real is None or not done:
        raise NoRoom(
            f"none could be estimated, mostly because {failures.most_common(1)[0][0]}"
            if real
            else "the model has no interval to check"
        )
    (estimate, error), pairs = real, np.array([statistic_of(own.row, level) for own in done])
    statistics = pairs[:, 0] / pairs[:, 1]
    rejected = np.array(
        [not (own.row.conf_low or 0) <= 0 <= (own.row.conf_high or 0) for own in done]
    )
    found = calibrate(estimate / error, statistics, rejected, level, placebos.independent)
    own = replace(
        lead,
        conf_low=estimate - found.critical * error,
        conf_high=estimate + found.critical * error,
        p_value=found.p_value,
        df=None,
    )
    diagnostics: dict[str, Scalar] = {
        "placebos": len(done),
        "placebos_failed": failures.total(),
        "placebo_size": found.size,
        "placebo_size_low": found.size_low,
        "placebo_size_high": found.size_high,
        "placebo_p": found.p_value,
        "placebo_low": own.conf_low,
        "placebo_high": own.conf_high,
        "detectable_effect": found.detectable * error,
    }
    columns = {
        "placebo": range(1, len(done) + 1),
        "estimate": pairs[:, 0],
        "std_error": pairs[:, 1],
        "statistic": statistics,
        "finds_an_effect": rejected,
    }
    charts = {"placebos": _chart(statistics, estimate / error)}
    if placebos.draw_map:
        charts["placebo_map"] = placebos.draw_map(
            [placebo.places for placebo in done if placebo.places is not None]
        )
    result = replace(
        result,
        exhibits={**result.exhibits, "placebos": Table.of("Each placebo", columns, placebos.how)},
        charts={**result.charts, **charts},
        diagnostics={**result.diagnostics, **diagnostics},
        notes=[*result.notes, placebos.how, *answers(diagnostics, level, lead.std_error)],
        warnings=[
            *result.warnings,
            *_warnings(found, placebos, len(done), failures, level, calibrated),
        ],
    )
    return _calibrated(result, own, len(done)) if calibrated else result


def answers(diagnostics: Mapping[str, Scalar], level: float, error: float | None) -> list[str]:
    """The audit's three answers. `error` is the leading estimate's."""
    count, size, least, most, p_value, low, high, detectable = (
        float(diagnostics[name] or 0)
        for name in (
            "placebos",
            "placebo_size",
            "placebo_size_low",
            "placebo_size_high",
            "placebo_p",
            "placebo_low",
            "placebo_high",
            "detectable_effect",
        )
    )
    first = (
        f"It finds an effect in {size:.0%} of {counted(int(count), 'placebo')} (Monte Carlo interval {least:.0%} to "
        f"{most:.0%}), "
    )
    first += (
        f"which is more than the {percent(1 - level)} that it should."
        if least > 1 - level
        else f"where it should in at most {percent(1 - level)}."
    )
    if math.isinf(detectable):
        second = (
            f"The real estimate has p = {p_value:.2g} among them, and so few cannot give a p below "
            f"{1 / (count + 1):.2g}."
        )
        return [first, second, "The placebos are too few to say what effect could be detected."]
    stands = "stands out" if p_value <= 1 - level + 1e-12 else "does not stand out"
    second = (
        f"The real estimate {stands} from them (p = {p_value:.2g}). Its calibrated interval is "
        f"{format_effect(low, error)} "
        f"to {format_effect(high, error)}."
    )
    return [
        first,
        second,
        f"The smallest effect that it would detect {POWER:.0%} of the time is about {format_number(detectable, 2)}.",
    ]


def _warnings(
    found: Calibration,
    placebos: Placebos,
    count: int,
    failures: Counter[str],
    level: float,
    calibrated: bool,
) -> list[str]:
    warnings = []
    if found.size_low > 1 - level and not calibrated:
        warnings.append(
            f"The model finds an effect in {found.size:.0%} of the placebos, where there is none, so its "
            "interval is too "
            "short on these data. vcov: placebo gives a calibrated one."
        )
    if failures.total() > _MANY_FAILED * (count + failures.total()):
        warnings.append(
            f"{failures.total():,} placebos could not be estimated, mostly because {failures.most_common(1)[0][0]}."
        )
    if placebos.independent < min(_FEW_INDEPENDENT, count):
        warnings.append(
            f"The placebos overlap so much that only about {placebos.independent:.0f} are independent, and what they "
            "show is rough."
        )
    if calibrated and math.isinf(found.critical):
        warnings.append(f"{counted(count, 'placebo')} cannot bound a {percent(level)} interval.")
    return warnings


def _calibrated(result: Result, row: Estimate, count: int) -> Result:
    estimates, earlier = (
        list(result.estimates),
        interval_words(result.estimates[result.lead], result.level),
    )
    estimates[result.lead] = row
    finding = result.finding.replace(earlier, interval_words(row, result.level))
    if earlier not in result.finding:
        finding += f" By the placebos, {interval_words(row, result.level)}"
    note = (
        "The placebos calibrate the leading estimate's interval and p-value. Other rows, and the figures, keep the "
        "model's own."
    )
    assert result.error_description is not None
    errors = replace(result.error_description, calibrating_placebos=count)
    return replace(
        result,
        estimates=estimates,
        finding=finding,
        errors=errors_line(errors),
        error_description=errors,
        notes=[*result.notes, note],
    )


def _chart(statistics: Array, real: float) -> Chart:
    counts, edges = np.histogram(statistics, bins=min(30, 3 + len(statistics) // 5))
    layers = [
        Layer("bars", edges, counts, label="Placebos"),
        Layer("vline", [real], label="The real estimate", colour=1),
    ]
    return Chart(
        "The real estimate among the placebos",
        [Panel("Estimate over its standard error", "Placebos", layers)],
    )
