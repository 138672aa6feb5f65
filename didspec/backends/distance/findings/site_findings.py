"""A model by site in words, tables and figures: the sites used, their own effects, and the pooled estimate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from didspec.backends.distance.findings.site_effects import SiteEffects
from didspec.backends.distance.fitting.by_site import FEW_SITES, FirstStage, site_clusters
from didspec.backends.shared.charts import ZERO, map_panel
from didspec.backends.shared.wording import estimate_row, low_freedom, measures
from didspec.errors import counted, listing
from didspec.inference.averaging import Averaged, CorrectedScores, average_over
from didspec.inference.cluster_rules import LOW_FREEDOM
from didspec.inference.distributions import critical_value
from didspec.inference.uncertainty import Interval, Uncertainty
from didspec.results import Chart, Findings, Layer, Panel, Scalar, Table, plain_value
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array
from didspec.wording import format_effect

_MANY_LOST = 0.2
_MUCH_LONGER = 1.5
_MOST_NAMED_SITES = 30
_NEVER, _ONLY_AFTER = "does not open within the data", "seen only after its date"


def _statuses(stage: FirstStage) -> Array:
    sites, exposed = stage.sites, stage.layout.exposed
    reasons = {
        "used": stage.used_sites,
        _NEVER: sites.sums(exposed) == 0,
        _ONLY_AFTER: (sites.sums(~exposed) == 0) & (stage.layout.form != "changes"),
        "no row in an inner ring after its date": sites.sums(stage.treated) == 0,
    }
    return np.select(list(reasons.values()), list(reasons), "no untreated rows to compare with")


def unused_sites(stage: FirstStage) -> tuple[list[str], list[str]]:
    """Notes and warnings on the sites and rows that give no effect."""
    statuses, used = _statuses(stage), int(stage.used_sites.sum())
    treated, kept = int(stage.treated.sum()), len(stage.means.rows)
    count = f"The effect rests on {used:,} of the {counted(stage.sites.size, 'site')}"
    count += f", and {kept:,} of the {treated:,} treated rows."
    for status in sorted(set(statuses) - {"used"}):
        names = map(stage.layout.site_name, np.flatnonzero(statuses == status).tolist())
        count += f" {status.capitalize()}: {listing(names, 6)}."
    notes, warnings = [], []
    if kept < (1 - _MANY_LOST) * treated:
        sparse = (statuses != _ONLY_AFTER)[
            stage.sites.codes[stage.treated & ~stage.imputation.identified]
        ].mean() > 0.5
        warnings.append(
            count + (" Wider rings or a coarser period= would keep more rows." if sparse else "")
        )
    else:
        notes.append(count)
    if stage.sites.size > 1 and used < FEW_SITES:
        warnings.append(
            f"With only {counted(used, 'usable site')}, the errors cannot be by site. The interval speaks of these "
            "sites alone, and assumes that nearby rows share no local shocks."
        )
    if stage.imputation.is_exact:
        warnings.append(
            "The fixed effects and covariates fit the untreated rows exactly, so they show no noise."
        )
    return notes, warnings


def with_sites(
    findings: Findings,
    stage: FirstStage,
    effects: SiteEffects,
    uncertainty: Uncertainty,
    own: Interval,
    pooled: Interval | str | None,
) -> Findings:
    """`own` is the main estimate, and `pooled` the same by one regression, or why there is none."""
    problem, level = stage.layout.problem, stage.layout.sample.request.inference.level
    margins, used = (
        critical_value(level) * effects.errors,
        np.flatnonzero(np.isfinite(effects.estimates)),
    )
    tables = {**findings.tables, "sites": _site_table(stage, effects, margins)}
    diagnostics: dict[str, Scalar] = {
        "method": "by_site",
        "sites": stage.sites.size,
        "sites_used": int(stage.used_sites.sum()),
        "treated_rows": len(stage.means.rows),
        "degrees_of_freedom": plain_value(own.freedom),
        "sites_differ_p": effects.differ_p,
    }
    notes, warnings = [], [*uncertainty.warnings, *_error_warnings(stage, uncertainty, own)]
    if problem.offset is not None and (bias := _thin_count_bias(stage)) > own.error / 3:
        warnings.append(
            f"The sites' reference rings hold few events before their dates, which biases the effect down by about "
            f"{bias:.2g}. A wider reference ring, or method=pooled with site effects, avoids that."
        )
    if effects.differ_p is not None:
        verdict = "differ by more than" if effects.differ_p < 1 - level else "are within"
        notes.append(f"The sites' effects {verdict} noise (p = {effects.differ_p:.2g}).")
    if len(used) > 1 and np.isfinite(effects.without).any():
        low, high = float(np.nanmin(effects.without)), float(np.nanmax(effects.without))
        diagnostics |= {"without_one_site_low": low, "without_one_site_high": high}
        notes.append(
            f"With one site left out, the mean effect of {format_effect(effects.overall, own.error)} runs from "
            f"{format_effect(low, own.error)} to {format_effect(high, own.error)}."
        )
    if isinstance(pooled, Interval):
        records = [
            {"method": method, **measures(estimate_row(method, None, interval, label=""))}
            for method, interval in (("by_site", own), ("pooled", pooled))
        ]
        note = "One regression over all sites can read their differences as an effect."
        tables["pooled"] = Table.from_rows("By site, and pooled", records, note)
        diagnostics["pooled_estimate"] = pooled.estimate
        notes.append(
            f"Pooled, the estimate is {format_effect(pooled.estimate, own.error)} "
            f"({format_effect(pooled.error, own.error)})."
        )
    elif pooled:
        notes.append(f"There is no pooled estimate to compare: {pooled}.")
    if collinear := [
        name for name, kept in zip(problem.names, stage.imputation.kept, strict=True) if not kept
    ]:
        warnings.append(f"Dropped as collinear with other terms: {listing(collinear, 20)}.")
    if names := [
        name for name, kept in zip(problem.names, stage.imputation.kept, strict=True) if kept
    ]:
        columns = {"covariate": names, "estimate": stage.imputation.coefficients}
        tables["covariates"] = Table.of(
            "Coefficients of the covariates, on the untreated rows", columns
        )
    return replace(
        findings,
        tables=tables,
        charts={
            **findings.charts,
            **(_site_charts(stage, effects, margins) if len(used) > 1 else {}),
        },
        diagnostics={**diagnostics, **findings.diagnostics},
        notes=[*findings.notes, *notes],
        warnings=[*findings.warnings, *warnings],
    )


def _thin_count_bias(stage: FirstStage) -> float:
    """A prediction divides by the earlier count of the site's reference ring, N, and so is too high by about 1 / N."""
    earlier = stage.sites.sums(
        stage.layout.problem.outcome * (~stage.inner & ~stage.layout.exposed)
    )
    return float(stage.means.shares(stage.sites)[:, 0] @ (1 / np.maximum(earlier, 1)))


def _error_warnings(stage: FirstStage, uncertainty: Uncertainty, own: Interval) -> list[str]:
    if isinstance(uncertainty, Averaged):
        return (
            [low_freedom("The effect", own.freedom)]
            if own.freedom and own.freedom < LOW_FREEDOM
            else []
        )
    if stage.used_sites.sum() < FEW_SITES or len(uncertainty.effects) != len(stage.means.estimates):
        return []
    scores = CorrectedScores(source=stage.means, clusters=site_clusters(stage).factor)
    by_site = average_over(scores, uncertainty.description)
    ratio = np.sqrt(by_site.covariance[0, 0] / max(uncertainty.covariance[0, 0], 1e-300))
    if ratio < _MUCH_LONGER:
        return []
    return [
        f"Errors by site are {ratio:.2g} times as large as these, since the sites differ. Remove vcov to use them."
    ]


def _site_table(stage: FirstStage, effects: SiteEffects, margins: Array) -> Table:
    columns = {
        "site": [stage.layout.site_name(code) for code in range(stage.sites.size)],
        "rows": stage.sites.sums(),
        "treated_rows": effects.rows,
        "estimate": effects.estimates,
        "std_error": effects.errors,
        "conf_low": effects.estimates - margins,
        "conf_high": effects.estimates + margins,
        "without_site": effects.without,
        "status": _statuses(stage),
    }
    note = "A site's error takes its rows to be as noisy as all sites' are. without_site is the mean of the others"
    note += (
        "."
        if effects.without_is_exact
        else ", with a one-step update of the terms that the sites share."
    )
    return Table.of("Each site's effect", columns, note)


def _site_charts(stage: FirstStage, effects: SiteEffects, margins: Array) -> dict[str, Chart]:
    sample, used = stage.layout.sample, np.flatnonzero(np.isfinite(effects.estimates))
    label = f"Effect on {sample.request.name(sample.request.outcome)}"
    order = used[np.argsort(effects.estimates[used], kind="stable")]
    values, places = effects.estimates[order], np.arange(1, len(order) + 1)
    names = [stage.layout.site_name(site) for site in order.tolist()]
    layers = [
        ZERO,
        Layer("hline", y=[effects.overall], label="Mean", colour=1, style="dashed"),
        Layer(
            "points",
            places,
            values,
            low=values - margins[order],
            high=values + margins[order],
            label="Site",
        ),
    ]
    ticks = (
        list(zip(places.tolist(), names, strict=True)) if len(order) <= _MOST_NAMED_SITES else []
    )
    panel = Panel("Sites, in order of their effect", label, layers, x_ticks=ticks)
    charts = {
        "site_effects": Chart("Each site's effect", [panel], "Noise alone would spread them too.")
    }
    if geography := sample.geography:
        points = geography.sites[stage.sites.pick(geography.nearest[sample.rows])[order]]
        view = flat_map(points, geography.unit)
        details = {
            "site": names,
            "estimate": values,
            "conf_low": values - margins[order],
            "conf_high": values + margins[order],
        }
        layer = Layer("field", *view.place(points), value=values, style="marked", details=details)
        panel = map_panel(view, [layer], label)
        charts["site_map"] = Chart("Each site's effect on the map", [panel])
    return charts
