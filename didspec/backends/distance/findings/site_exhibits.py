"""Each site's effect in a table, a sorted plot and a map."""

from __future__ import annotations

import numpy as np

from didspec.backends.distance.findings.site_effects import SiteEffects
from didspec.backends.distance.findings.site_use import site_statuses
from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.backends.shared.charts import ZERO, map_panel
from didspec.inference.distributions import critical_value
from didspec.results import Chart, Layer, Panel, Table
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array

# More names than this overlap on an axis.
_MOST_NAMED_SITES = 30


def site_table(stage: FirstStage, effects: SiteEffects) -> Table:
    low, high = _interval_ends(stage, effects)
    columns = {
        "site": [stage.layout.site_name(code) for code in range(stage.sites.size)],
        "rows": stage.sites.sums(),
        "treated_rows": effects.rows,
        "estimate": effects.estimates,
        "std_error": effects.errors,
        "conf_low": low,
        "conf_high": high,
        "without_site": effects.without,
        "status": site_statuses(stage),
    }
    note = (
        "A site's error takes its rows to be as noisy as all sites' are. "
        "without_site is the mean of the others"
    )
    if not effects.without_is_exact:
        note += ", with a one-step update of the terms that the sites share"
    return Table.of("Each site's effect", columns, f"{note}.")


def site_charts(stage: FirstStage, effects: SiteEffects) -> dict[str, Chart]:
    """None for a single site."""
    estimated = effects.estimated_sites
    if len(estimated) < 2:
        return {}
    sample = stage.layout.sample
    order = estimated[np.argsort(effects.estimates[estimated], kind="stable")]
    names = [stage.layout.site_name(site) for site in order.tolist()]
    estimates = effects.estimates[order]
    low, high = _interval_ends(stage, effects)
    low = low[order]
    high = high[order]
    label = f"Effect on {sample.request.name(sample.request.outcome)}"

    ranks = list(range(1, len(order) + 1))
    layers = [
        ZERO,
        Layer("hline", y=[effects.overall], label="Mean", colour=1, style="dashed"),
        Layer("points", ranks, estimates, low=low, high=high, label="Site"),
    ]
    ticks = []
    if len(order) <= _MOST_NAMED_SITES:
        ticks = list(zip(ranks, names, strict=True))
    panel = Panel("Sites, in order of their effect", label, layers, x_ticks=ticks)
    caption = "Noise alone would spread them too."
    charts = {"site_effects": Chart("Each site's effect", [panel], caption)}

    if geography := sample.geography:
        place_of_site = stage.sites.pick(geography.nearest[sample.rows])
        points = geography.sites[place_of_site[order]]
        view = flat_map(points, geography.unit)
        x, y = view.place(points)
        details = {"site": names, "estimate": estimates, "conf_low": low, "conf_high": high}
        field = Layer("field", x, y, value=estimates, style="marked", details=details)
        site_map = map_panel(view, [field], label)
        charts["site_map"] = Chart("Each site's effect on the map", [site_map])
    return charts


def _interval_ends(stage: FirstStage, effects: SiteEffects) -> tuple[Array, Array]:
    level = stage.layout.sample.request.inference.level
    margins = critical_value(level) * effects.errors
    return effects.estimates - margins, effects.estimates + margins
