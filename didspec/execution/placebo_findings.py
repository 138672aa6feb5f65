"""Placebos in words, a table and a figure, added to a model's result."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.placebos import NoRoom, Placebo, Placebos
from didspec.cautions import Caution
from didspec.errors import Unavailable, counted
from didspec.execution import codes
from didspec.execution.placebos import statistic_of
from didspec.inference.calibration import POWER, Calibration, calibrate
from didspec.results import Chart, Estimate, Layer, Panel, Result, Scalar, Table, with_cautions
from didspec.stats.arrays import Array
from didspec.wording import errors_line, format_effect, format_number, interval_words, percent

_MANY_FAILED = 0.2  # beyond this share, the placebos that are left may be a select few
_FEW_INDEPENDENT = 30  # with fewer, a 5% tail holds one placebo or none
_ROUNDING = 1e-12  # so that a p-value of exactly 1 − level stands out
_MOST_BINS = 30
# The warnings that say no more than that the model's own interval may be too short. They go by
# name, since some belong to a family.
DOUBTS_ABOUT_ERRORS = (
    "few_clusters",
    "few_treated_clusters",
    "low_freedom",
    "large_cluster_shocks",
    "panel_not_clustered",
    "neighbours_share_shocks",
    "shocks_not_resampled",
    "unequal_group_weights",
)


@dataclass(frozen=True, eq=False, kw_only=True)
class _Draws:
    """The placebos that were estimated, and how often each reason stopped the others."""

    estimated: Sequence[Placebo]
    failures: Counter[str]

    @staticmethod
    def of(outcomes: Sequence[Placebo | Unavailable]) -> _Draws:
        estimated = [outcome for outcome in outcomes if isinstance(outcome, Placebo)]
        reasons = [outcome.reason for outcome in outcomes if isinstance(outcome, Unavailable)]
        return _Draws(estimated=estimated, failures=Counter(reasons))

    @property
    def count(self) -> int:
        return len(self.estimated)

    @property
    def commonest_reason(self) -> str:
        reason, _ = self.failures.most_common(1)[0]
        return reason


def with_placebos(
    result: Result, placebos: Placebos, outcomes: Sequence[Placebo | Unavailable], calibrated: bool
) -> Result:
    level = result.level
    lead = result.estimates[result.lead]
    draws = _Draws.of(outcomes)
    real = statistic_of(lead, level)
    if real is None:
        raise NoRoom("the model has no interval to check")
    if not draws.count:
        raise NoRoom(f"none could be estimated, mostly because {draws.commonest_reason}")

    estimate, error = real
    columns = _columns(draws.estimated, level)
    statistics = columns["statistic"]
    rejected = columns["finds_an_effect"]
    calibration = calibrate(estimate / error, statistics, rejected, level, placebos.independent)
    calibrated_lead = replace(
        lead,
        conf_low=estimate - calibration.critical * error,
        conf_high=estimate + calibration.critical * error,
        p_value=calibration.p_value,
        df=None,
    )
    diagnostics = _diagnostics(draws, calibration, calibrated_lead, error)
    table = Table.of("Each placebo", columns, placebos.how)
    charts = _charts(placebos, draws, statistics, estimate / error)
    result = replace(
        result,
        exhibits={**result.exhibits, "placebos": table},
        charts={**result.charts, **charts},
        diagnostics={**result.diagnostics, **diagnostics},
        notes=[*result.notes, placebos.how, *answers(diagnostics, level, lead.std_error)],
    )
    cautions = _cautions(calibration, placebos, draws, level, calibrated)
    result = with_cautions(result, [*result.cautions, *cautions])
    if not calibrated:
        return result
    if math.isfinite(calibration.critical):
        result = _with_doubts_settled(result)
    return _calibrated(result, calibrated_lead, draws.count)


def _columns(estimated: Sequence[Placebo], level: float) -> dict[str, Array]:
    """The table of the placebos."""
    rows = [placebo.row for placebo in estimated]
    estimates, errors = np.array([statistic_of(row, level) for row in rows]).T
    return {
        "placebo": np.arange(1, len(rows) + 1),
        "estimate": estimates,
        "std_error": errors,
        "statistic": estimates / errors,
        "finds_an_effect": np.array([_excludes_zero(row) for row in rows]),
    }


def _excludes_zero(row: Estimate) -> bool:
    low = row.conf_low or 0
    high = row.conf_high or 0
    return not low <= 0 <= high


def _diagnostics(
    draws: _Draws, calibration: Calibration, calibrated_lead: Estimate, error: float
) -> dict[str, Scalar]:
    return {
        "placebos": draws.count,
        "placebos_failed": draws.failures.total(),
        "placebo_size": calibration.size,
        "placebo_size_low": calibration.size_low,
        "placebo_size_high": calibration.size_high,
        "placebo_p": calibration.p_value,
        "placebo_low": calibrated_lead.conf_low,
        "placebo_high": calibrated_lead.conf_high,
        "detectable_effect": calibration.detectable * error,
    }


def answers(diagnostics: Mapping[str, Scalar], level: float, error: float | None) -> list[str]:
    """The audit's three answers. `error` is the leading estimate's."""
    how_often = _false_findings(diagnostics, level)
    p_value = _number(diagnostics, "placebo_p")
    detectable = _number(diagnostics, "detectable_effect")
    if math.isinf(detectable):
        smallest_p = 1 / (_number(diagnostics, "placebos") + 1)
        standing = (
            f"The real estimate has p = {p_value:.2g} among them, and so few cannot give a p "
            f"below {smallest_p:.2g}."
        )
        power = "The placebos are too few to say what effect could be detected."
        return [how_often, standing, power]
    stands = "stands out" if p_value <= 1 - level + _ROUNDING else "does not stand out"
    low = format_effect(_number(diagnostics, "placebo_low"), error)
    high = format_effect(_number(diagnostics, "placebo_high"), error)
    standing = (
        f"The real estimate {stands} from them (p = {p_value:.2g}). Its calibrated interval is "
        f"{low} to {high}."
    )
    power = (
        f"The smallest effect that it would detect {POWER:.0%} of the time is about "
        f"{format_number(detectable, 2)}."
    )
    return [how_often, standing, power]


def _number(diagnostics: Mapping[str, Scalar], name: str) -> float:
    return float(diagnostics[name] or 0)


def _false_findings(diagnostics: Mapping[str, Scalar], level: float) -> str:
    placebos = counted(int(_number(diagnostics, "placebos")), "placebo")
    size = _number(diagnostics, "placebo_size")
    least = _number(diagnostics, "placebo_size_low")
    most = _number(diagnostics, "placebo_size_high")
    if least > 1 - level:
        verdict = f"which is more than the {percent(1 - level)} that it should"
    else:
        verdict = f"where it should in at most {percent(1 - level)}"
    return (
        f"It finds an effect in {size:.0%} of {placebos} (Monte Carlo interval {least:.0%} to "
        f"{most:.0%}), {verdict}."
    )


def _cautions(
    calibration: Calibration, placebos: Placebos, draws: _Draws, level: float, calibrated: bool
) -> list[Caution]:
    cautions = []
    if calibration.size_low > 1 - level and not calibrated:
        text = (
            f"The model finds an effect in {calibration.size:.0%} of the placebos, where there is "
            "none, so its interval is too short on these data. vcov: placebo gives a calibrated "
            "one."
        )
        cautions.append(codes.PLACEBOS_FIND_EFFECTS.warn(text))
    failed = draws.failures.total()
    if failed > _MANY_FAILED * (draws.count + failed):
        text = (
            f"{failed:,} placebos could not be estimated, mostly because {draws.commonest_reason}."
        )
        cautions.append(codes.FAILED_PLACEBOS.warn(text))
    if placebos.independent < min(_FEW_INDEPENDENT, draws.count):
        text = (
            f"The placebos overlap so much that only about {placebos.independent:.0f} are "
            "independent, and what they show is rough."
        )
        cautions.append(codes.OVERLAPPING_PLACEBOS.warn(text))
    if calibrated and math.isinf(calibration.critical):
        text = f"{counted(draws.count, 'placebo')} cannot bound a {percent(level)} interval."
        cautions.append(codes.FEW_PLACEBOS.warn(text))
    return cautions


def _with_doubts_settled(result: Result) -> Result:
    """Doubts about the replaced interval become notes. Rows that keep such errors get a warning."""
    doubts = [caution for caution in result.cautions if caution.code in DOUBTS_ABOUT_ERRORS]
    cautions = [caution for caution in result.cautions if caution not in doubts]
    notes = [doubt.about("Of the model's own errors, before the placebos").text for doubt in doubts]
    other_intervals = sum(row.conf_low is not None for row in result.estimates) - 1
    if doubts and other_intervals:
        text = (
            "The placebos calibrate only the leading estimate. The model's own errors, which the "
            f"notes put in doubt, remain in {counted(other_intervals, 'other row')}."
        )
        cautions.append(codes.UNCALIBRATED_ROWS.warn(text))
    return with_cautions(replace(result, notes=[*result.notes, *notes]), cautions)


def _calibrated(result: Result, calibrated_lead: Estimate, count: int) -> Result:
    """The result with the placebos' interval and p-value for its leading estimate."""
    model_interval = interval_words(result.estimates[result.lead], result.level)
    placebo_interval = interval_words(calibrated_lead, result.level)
    if model_interval in result.finding:
        finding = result.finding.replace(model_interval, placebo_interval)
    else:
        finding = f"{result.finding} By the placebos, {placebo_interval}"
    estimates = list(result.estimates)
    estimates[result.lead] = calibrated_lead
    note = (
        "The placebos calibrate the leading estimate's interval and p-value. Other rows, and the "
        "figures, keep the model's own."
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


def _charts(placebos: Placebos, draws: _Draws, statistics: Array, real: float) -> dict[str, Chart]:
    charts = {"placebos": _histogram(statistics, real)}
    if placebos.draw_map:
        places = [placebo.places for placebo in draws.estimated if placebo.places is not None]
        charts["placebo_map"] = placebos.draw_map(places)
    return charts


def _histogram(statistics: Array, real: float) -> Chart:
    bins = min(_MOST_BINS, 3 + len(statistics) // 5)
    counts, edges = np.histogram(statistics, bins=bins)
    layers = [
        Layer("bars", edges, counts, label="Placebos"),
        Layer("vline", [real], label="The real estimate", colour=1),
    ]
    panel = Panel("Estimate over its standard error", "Placebos", layers)
    return Chart("The real estimate among the placebos", [panel])
