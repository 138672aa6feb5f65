"""Numbers and intervals as a sentence has them."""

from __future__ import annotations

import math
from collections.abc import Sequence

from didspec.descriptions import ErrorDescription, Method
from didspec.errors import counted
from didspec.results import Estimate


def format_number(value: float, digits: int = 3) -> str:
    """A number for a sentence or a label."""
    if math.isinf(value):
        return "−∞" if value < 0 else "∞"
    return (
        f"{value:,.0f}" if 10**digits - 1 < abs(value) < 1e15 else f"{value:.{digits}g}"
    ).replace("-", "−")


def decimals_for(rows: Sequence[Estimate], chosen: int | None = None) -> int:
    """Enough places for three digits of a typical standard error, or four of a typical estimate."""
    if chosen is not None:
        return chosen
    errors = sorted(row.std_error for row in rows if row.std_error)
    sizes = sorted(abs(row.estimate) / 10 for row in rows if row.estimate)
    ends = (end for row in rows for end in (row.conf_low, row.conf_high))
    sizes = sizes or sorted(abs(end) / 10 for end in ends if end and math.isfinite(end))
    typical = (errors or sizes or [1.0])[(len(errors or sizes) - 1) // 2]
    return max(0, 2 - math.floor(math.log10(typical)))


def fixed(value: float | None, decimals: int) -> str:
    if value is None:
        return ""
    if math.isinf(value):
        return format_number(value)
    text = f"{value:.2e}" if decimals > 15 or abs(value) >= 1e15 else f"{value:z,.{decimals}f}"
    return text.replace("-", "−")


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def verdict(low: float, high: float) -> str:
    if low > 0 or high < 0:
        return f"the interval lies {'above' if low > 0 else 'below'} zero"
    return "the interval includes zero, so the sign is not established"


def interval_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    assert row.conf_low is not None and row.conf_high is not None
    decimals = decimals_for([row], chosen)
    interval = f"{percent(level)} interval {fixed(row.conf_low, decimals)} to {fixed(row.conf_high, decimals)}"
    return f"({interval}); {verdict(row.conf_low, row.conf_high)}."


def estimate_words(row: Estimate, level: float, chosen: int | None = None) -> str:
    start = f"estimated at {fixed(row.estimate, decimals_for([row], chosen))}"
    if row.conf_low is None or row.conf_high is None:
        return f"{start}, with no interval to say how precisely."
    return f"{start} {interval_words(row, level, chosen)}"


def with_decimals(sentence: str, row: Estimate, level: float, chosen: int | None) -> str:
    """The sentence about an estimate, with the places that the spec chose."""
    return sentence.replace(estimate_words(row, level), estimate_words(row, level, chosen))


def format_effect(value: float | None, error: float | None) -> str:
    """An effect, to the places of an estimate with this standard error."""
    return fixed(value, decimals_for([Estimate("", estimate=value, std_error=error)]))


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
        units = (
            f"{counts} clusters of {errors.cluster_names}"
            if errors.clusters
            else errors.unclustered
        )
        within = f" within {errors.strata}" if errors.strata else ""
        return f" {link} {units}{within}"
    if not errors.clusters:
        return (
            f" of {errors.unclustered}" if errors.method in (Method.JACKKNIFE, Method.WILD) else ""
        )
    clustering = f" by {errors.cluster_names} ({counts} clusters)"
    if errors.method is Method.AUTOMATIC:
        return f"{clustering}; CR2 if an effect has under {errors.cr2_below} effective clusters"
    return clustering
