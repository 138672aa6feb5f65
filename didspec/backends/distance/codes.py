"""Warnings about rings and curves."""

from __future__ import annotations

from didspec.cautions import WarningCode

THIN_EVENT_PERIODS = WarningCode(
    "thin_event_periods",
    cause="Only one or two sites are seen in some event periods.",
    harm="The intervals of those periods cannot be trusted.",
    remedy="Pool the far periods, as in `event=max(-3, min(3, ...))`, or set `balanced=true`.",
)
EVENT_PERIODS_LOST = WarningCode(
    "event_periods_lost",
    cause="No site has the rows to estimate some ring in some event period.",
    harm="Those effects are missing from the event study and from its average.",
    remedy="Use wider rings or longer periods.",
)

# The rows
READ_AS_CHANGE = WarningCode(
    "read_as_change",
    cause="A ring model has no `post`, so its outcome is read as a change already computed.",
    harm="If the outcome is a level, the estimate is a gap between the rings and no effect.",
    remedy="If it is a level, set `post` under `design:`.",
)
NO_PERIOD_EFFECTS = WarningCode(
    "no_period_effects",
    cause="The units are seen in different periods, and the ring model has no period effects.",
    harm="A longer time between two sales reads as an effect.",
    remedy="Remove `method=pooled`, or add `period=`.",
)
SMALL_RING_CELL = WarningCode(
    "small_ring_cell",
    cause="Some ring has fewer than 10 rows or units in some period.",
    harm="Their noise is poorly measured, so the intervals that rest on them are unreliable.",
    remedy="Use wider rings, fewer `bins` or longer periods.",
)
FALSE_DATES_UNORDERED = WarningCode(
    "false_dates_unordered",
    cause="The placebos of a ring model need false dates, and `time` is text of no known order.",
    harm="A false date does not part earlier from later rows, so the placebos miss a trend.",
    remedy="Give `time` as numbers or dates.",
)
NEAR_SECOND_SITE = WarningCode(
    "near_second_site",
    cause="Some rows lie so near a second site that it may affect them too.",
    harm="The estimate credits the nearest site alone with what both did.",
    remedy="Leave them out with a `where:` on `second_dist`.",
)
COMPOSITION_SHIFT = WarningCode(
    "composition_shift",
    cause="A covariate's mean changes near the treatment, against the reference ring.",
    harm="The model allows for that covariate, but what it does not see may have shifted too.",
    remedy="Read the table `composition`. If units are seen before and after, set `unit`.",
)
NEIGHBOURS_SHARE_SHOCKS = WarningCode(
    "neighbours_share_shocks",
    cause="There are under five sites, and the residual changes of neighbouring rows go together.",
    harm="A local shock can pass for an effect. Even Conley intervals are likely too short.",
    remedy="Measure by how much with `didspec audit`, or correct it with `vcov: placebo`.",
)

# The curve
RING_COUNT_NOT_CHOSEN = WarningCode(
    "ring_count_not_chosen",
    cause="The rows or distinct distances are too few to choose the curve's number of rings.",
    harm="Three rings are tried, which may be too coarse to show where the effect ends.",
    remedy="Set `bins=`, or give the edges yourself with `rings()`.",
)
RING_COUNT_LIMITED = WarningCode(
    "ring_count_limited",
    cause="The data ask for a curve of more than 1,000 rings, which is the limit.",
    harm="The curve is coarser than the data would allow.",
    remedy="Set `bins=`, or use a nearer outer edge.",
)
RINGS_MERGED = WarningCode(
    "rings_merged",
    cause="Some of a curve's rings have no rows on one side of `post`, and join a neighbour.",
    harm="The curve is coarser there, and the mix of units may differ before and after.",
    remedy="Set fewer `bins`, or leave out those distances with `inner=` or `where:`.",
)
CURVE_NOT_FLAT = WarningCode(
    "curve_not_flat",
    cause="The effects in the outer half of the rings differ from zero by more than chance allows.",
    harm="The effect may reach the reference ring, or the trend may vary with distance. "
    "Either biases every ring.",
    remedy="Look at the curve, and use a farther outer edge if the effect has not died out.",
)

# One regression over many sites
POOLED_FALLBACK = WarningCode(
    "pooled_fallback",
    cause="No site has the rows to estimate some ring, so `method=auto` pools the sites.",
    harm="One regression compares across sites, and can read their differences as an effect.",
    remedy="Use wider rings, a coarser `period=` or fewer fixed effects.",
)
POOLED_ACROSS_DATES = WarningCode(
    "pooled_across_dates",
    cause="The sites open at different dates, and one regression compares rows across them.",
    harm="Differences between sites, or between periods, can read as an effect.",
    remedy="Use `method=by_site`.",
)
SITE_LEVELS_DIFFER = WarningCode(
    "site_levels_differ",
    cause="The gap between the inner and outer rings differs by site, and so does the timing.",
    harm="One regression gives all sites the same gap, and reads the rest as an effect.",
    remedy="Use `method=by_site`.",
)
SITE_EFFECTS_DIFFER = WarningCode(
    "site_effects_differ",
    cause="The sites' effects differ by more than noise, and the model is one regression.",
    harm="It weights the sites by their timing, or has errors that ignore their differences.",
    remedy="Use `method=by_site`.",
)

# Estimates by site
SITE_ROWS_LOST = WarningCode(
    "site_rows_lost",
    cause="Over a fifth of the treated rows have no untreated rows at their site to predict from.",
    harm="The estimate is the effect on the other rows, which may differ.",
    remedy="See why in the table `sites`. Wider rings or a coarser `period=` may keep more rows.",
)
FEW_USABLE_SITES = WarningCode(
    "few_usable_sites",
    cause="Under five sites give an effect, which is too few for errors by site.",
    harm="The interval speaks of these sites alone, and is too short if nearby rows share shocks.",
    remedy="Check the interval with `didspec audit`, or calibrate it with `vcov: placebo`.",
)
ROW_ERRORS_STAND_IN = WarningCode(
    "row_errors_stand_in",
    cause="An effect by site has too few clusters for the errors that `vcov` or `cluster` names.",
    harm="Its errors rest on the rows or units, and are too small if those share shocks.",
    remedy="Set a finer `cluster`, use wider rings or longer periods, or set `method=pooled`.",
)
ERRORS_IGNORE_SITES = WarningCode(
    "errors_ignore_sites",
    cause="`vcov` asks for errors by row, and those by site are at least 1.5 times as large.",
    harm="The interval leaves out that the sites differ, and is too short for sites in general.",
    remedy="Remove `vcov` to get errors by site.",
)
UNTREATED_FIT_EXACT = WarningCode(
    "untreated_fit_exact",
    cause="In a model by site, the fixed effects and covariates fit the untreated rows exactly.",
    harm="Those rows show no noise, so errors that rest on their residuals are too small.",
    remedy="Check that the outcome varies. Use fewer fixed effects or a coarser `period=`.",
)
THIN_REFERENCE_COUNTS = WarningCode(
    "thin_reference_counts",
    cause="In a Poisson model by site, the reference rings hold few events before their dates.",
    harm="The effect is biased down, by more than a third of its standard error.",
    remedy="Widen the reference ring, or use `method=pooled` with site effects.",
)
