"""Numbers and intervals as a sentence has them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from didspec.descriptions import ErrorDescription, Method
from didspec.errors import counted
from didspec.results import Estimate

# A double holds about 15 digits. A number that would need more is written with an exponent.
_MOST_DIGITS = 15
_TOO_LARGE = 10.0**_MOST_DIGITS


def format_number(value: float, digits: int = 3) -> str:
    """A number for a sentence or a label."""
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    in_full = 10**digits - 1 < abs(value) < _TOO_LARGE
    text = f"{value:,.0f}" if in_full else f"{value:.{digits}g}"
    return text.replace("-", "−")


def decimals_for(rows: Sequence[Estimate], chosen: int | None = None) -> int:
    """Enough places for three digits of a typical standard error, or four of a typical estimate."""
    if chosen is not None:
        return chosen
    sizes = sorted(_sizes_to_show(rows))
    typical = sizes[(len(sizes) - 1) // 2]
    return max(0, 2 - math.floor(math.log10(typical)))


def _sizes_to_show(rows: Sequence[Estimate]) -> list[float]:
    """The errors. Failing those, a tenth of each estimate, or else of each interval's ends."""
    if errors := [row.std_error for row in rows if row.std_error]:
        return errors
    if estimates := [row.estimate for row in rows if row.estimate]:
        return [abs(estimate) / 10 for estimate in estimates]
    ends = [row.conf_low for row in rows] + [row.conf_high for row in rows]
    sizes = [abs(end) / 10 for end in ends if end and math.isfinite(end)]
    return sizes or [1.0]


def fixed(value: float | None, decimals: int) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return format_number(value)
    if decimals > _MOST_DIGITS or abs(value) >= _TOO_LARGE:
        text = f"{value:.2e}"
    else:
        text = f"{value:z,.{decimals}f}"
    return text.replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def verdict(low: float, high: float) -> str:
    if low > 0:
        return "the interval lies above zero"
    if high < 0:
        return "the interval lies below zero"
    return "the interval includes zero, so the sign is not established"


def interval_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    assert row.conf_low is not None and row.conf_high is not None
    decimals = decimals_for([row], chosen)
    low = fixed(row.conf_low, decimals)
    high = fixed(row.conf_high, decimals)
    interval = f"{percent(level)} interval {low} to {high}"
    return f"({interval}); {verdict(row.conf_low, row.conf_high)}."


def estimate_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    decimals = decimals_for([row], chosen)
    start = f"estimated at {fixed(row.estimate, decimals)}"
    if row.conf_low is None or row.conf_high is None:
        return f"{start}, with no interval to say how precisely."
    return f"{start} {interval_words(row, level, chosen)}"


def with_decimals(sentence: str, row: Estimate, level: float, chosen: int | None) -> str:
    """The sentence about an estimate, with the places that the spec chose."""
    return sentence.replace(estimate_words(row, level), estimate_words(row, level, chosen))


def format_effect(value: float | None, error: float | None) -> str:
    """An effect, to the places of an estimate with this standard error."""
    row = Estimate("", estimate=value, std_error=error)
    return fixed(value, decimals_for([row]))


_METHOD_NAMES = {
    Method.NONE: "none (reps is 0)",
    Method.IID: "iid",
    Method.HC1: "robust (HC1)",
    Method.CR1: "",  # "clustered" says it all
    Method.AUTOMATIC: "",
    Method.CR2: "CR2",
    Method.JACKKNIFE: "jackknife",
    Method.WILD: "wild bootstrap",
    Method.SANDWICH: "sandwich",
    Method.BOOTSTRAP: "bootstrap",
    Method.BORROWED: "borrowed",
    Method.PLACEBOS: "placebos among the controls",
}
_UNCLUSTERED_NAMES = {Method.CR2: "robust (HC2)", Method.SANDWICH: "robust sandwich"}
_RESAMPLING = (Method.BOOTSTRAP, Method.BORROWED)


def errors_name(errors: ErrorDescription) -> str:
    """The kind of standard error in a few words, for a table's cell."""
    name = _method_name(errors)
    return f"{name}, calibrated" if errors.calibrating_placebos else name


def errors_line(errors: ErrorDescription) -> str:
    """The kind of standard error in full, with its clusters and draws."""
    parts = [_method_name(errors) + _units_of_noise(errors)]
    if errors.draws is not None:
        parts.append(f"{errors.draws:,} draws")
    if errors.stretch_freedom:
        parts.append(f"stretched by t({errors.stretch_freedom})")
    if errors.stretched_draws:
        parts.append("stretched for few clusters")
    if errors.leverage_corrected:
        parts.append("corrected for leverage")
    if errors.calibrating_placebos:
        parts.append(f"calibrated by {counted(errors.calibrating_placebos, 'placebo')}")
    return ", ".join(parts)


def _method_name(errors: ErrorDescription) -> str:
    if errors.stated is not None:
        return errors.stated
    if kernel := errors.kernel:
        unit = "" if kernel.unit == "planar" else f" {kernel.unit}"
        return f"Conley ({kernel.shape} kernel, {kernel.cutoff:g}{unit})"
    name = _METHOD_NAMES[errors.method]
    if not errors.clusters:
        return _UNCLUSTERED_NAMES.get(errors.method, name)
    if errors.method in _RESAMPLING:
        return name
    return f"{name}, clustered" if name else "clustered"


def _units_of_noise(errors: ErrorDescription) -> str:
    """What follows the method's name: the clusters, or what is resampled."""
    counts = " and ".join(f"{way.count:,}" for way in errors.clusters)
    if errors.method in _RESAMPLING:
        link = "from" if errors.method is Method.BORROWED else "of"
        units = errors.unclustered
        if errors.clusters:
            units = f"{counts} clusters of {errors.cluster_names}"
        within = f" within {errors.strata}" if errors.strata else ""
        return f" {link} {units}{within}"
    if not errors.clusters:
        names_its_units = errors.method in (Method.JACKKNIFE, Method.WILD)
        return f" of {errors.unclustered}" if names_its_units else ""
    clustering = f" by {errors.cluster_names} ({counts} clusters)"
    if errors.method is Method.AUTOMATIC:
        return f"{clustering}; CR2 if an effect has under {errors.cr2_below} effective clusters"
    return clustering
