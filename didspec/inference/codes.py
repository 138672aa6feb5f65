"""Warnings about standard errors, which any family may give."""

from __future__ import annotations

from didspec.cautions import WarningCode

FEW_CLUSTERS = WarningCode(
    "few_clusters",
    cause="The clusters are few or very unequal, and these errors make no allowance for that.",
    harm="Intervals tend to be too short.",
    remedy="Use the default errors, which allow for few clusters, or use data with more of them.",
)
FEW_TREATED_CLUSTERS = WarningCode(
    "few_treated_clusters",
    cause="One side of the comparison, usually the treated one, lies in very few clusters.",
    harm="Their own noise can hardly be measured, so the interval may be too short.",
    remedy="Check the interval against placebos with `didspec audit`, and report both.",
)
LOW_DEGREES_OF_FREEDOM = WarningCode(
    "low_freedom",
    cause="A few clusters carry the estimate, which leaves it under 3.5 degrees of freedom.",
    harm="The interval is rough, and too short if those clusters are noisier than the others.",
    remedy="Check the interval with `didspec audit`. Where weights cause it, try without them.",
)
LARGE_CLUSTER_SHOCKS = WarningCode(
    "large_cluster_shocks",
    cause="The rows of a cluster share shocks, and the largest few clusters carry most of them.",
    harm="Those few clusters' noise is poorly measured, so the interval is likely too short.",
    remedy="Set `weights` that even out the clusters, such as one over each cluster's rows.",
)
PANEL_NOT_CLUSTERED = WarningCode(
    "panel_not_clustered",
    cause="A panel is not clustered. Clustering by unit makes the interval over a quarter longer.",
    harm="A unit's rows are correlated, so the interval is too short.",
    remedy="Remove `vcov`, or keep `vcov: robust` and set `cluster` to the unit.",
)
NO_INTERVAL = WarningCode(
    "no_interval",
    cause="The data hold no measure of an estimate's noise.",
    harm="The estimate has no standard error, interval or p-value.",
    remedy="Report it as a description, or use data with more clusters or periods.",
)
FEW_DRAWS = WarningCode(
    "few_draws",
    cause="The bootstrap has fewer than 199 draws.",
    harm="The intervals depend noticeably on the seed.",
    remedy="Set `inference: {reps: 999}`.",
)
UNDEFINED_DRAWS = WarningCode(
    "undefined_draws",
    cause="An estimate cannot be computed in some of the bootstrap's draws.",
    harm="Those draws enter the interval as infinite, so it may have no end.",
    remedy="Use coarser cells or fewer classes, so that every draw fills them.",
)
INDEFINITE_COVARIANCE = WarningCode(
    "indefinite_covariance",
    cause="A two-way or Conley covariance matrix was not positive definite.",
    harm="Where it fails the HC1 variance stands in, which takes the rows to be independent.",
    remedy=(
        "With two ways, set `cluster` to one of them. "
        "With Conley errors, try a smaller `cutoff` or `kernel: bartlett`."
    ),
)
WIDE_CONLEY_CUTOFF = WarningCode(
    "wide_conley_cutoff",
    cause="Over a tenth of all pairs of rows lie within the Conley cutoff.",
    harm="As with few clusters, the errors tend to be too small.",
    remedy="Set a smaller `cutoff` if the correlation allows it, or use data from a wider area.",
)
