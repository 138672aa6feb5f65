"""Which sites and rows a model by site can use, and why not the others."""

from __future__ import annotations

import numpy as np

from didspec.backends.distance import codes
from didspec.backends.distance.fitting.by_site import FirstStage
from didspec.cautions import Caution
from didspec.errors import counted, listing
from didspec.stats.arrays import Array

# Of the treated rows. With more lost, the effect is about a noticeably different set of them.
_MANY_LOST = 0.2
_USED = "used"


def site_statuses(stage: FirstStage) -> Array:
    """For each site, "used" or the first reason that it gives no effect."""
    sites = stage.sites
    conditions = {
        _USED: stage.used_sites,
        "does not open within the data": sites.sums(stage.layout.exposed) == 0,
        "seen only after its date": _seen_only_after(stage),
        "no row in an inner ring after its date": sites.sums(stage.treated) == 0,
    }
    otherwise = "no untreated rows to compare with"
    return np.select(list(conditions.values()), list(conditions), otherwise)


def _seen_only_after(stage: FirstStage) -> Array:
    """For each site. A change needs no earlier rows."""
    earlier_rows = stage.sites.sums(~stage.layout.exposed)
    return np.asarray((earlier_rows == 0) & (stage.layout.form != "changes"))


def unused_sites(stage: FirstStage) -> tuple[list[str], list[Caution]]:
    """Notes and warnings on the sites and rows that give no effect."""
    notes = []
    warnings = []
    account = _account_of_sites(stage)
    if len(stage.means.rows) < (1 - _MANY_LOST) * int(stage.treated.sum()):
        if _mostly_lost_to_thin_cells(stage):
            account += " Wider rings or a coarser period= would keep more rows."
        warnings.append(codes.SITE_ROWS_LOST.warn(account))
    else:
        notes.append(account)
    if stage.sites.size > 1 and stage.has_few_sites:
        text = (
            f"With only {counted(stage.used_site_count, 'usable site')}, the errors cannot be by "
            "site. The interval speaks of these sites alone, and assumes that nearby rows share "
            "no local shocks."
        )
        warnings.append(codes.FEW_USABLE_SITES.warn(text))
    if stage.imputation.is_exact:
        text = (
            "The fixed effects and covariates fit the untreated rows exactly, "
            "so they show no noise."
        )
        warnings.append(codes.UNTREATED_FIT_EXACT.warn(text))
    return notes, warnings


def _account_of_sites(stage: FirstStage) -> str:
    all_sites = counted(stage.sites.size, "site")
    account = (
        f"The effect rests on {stage.used_site_count:,} of the {all_sites}, "
        f"and {len(stage.means.rows):,} of the {int(stage.treated.sum()):,} treated rows."
    )
    statuses = site_statuses(stage)
    for status in sorted(set(statuses) - {_USED}):
        sites = np.flatnonzero(statuses == status).tolist()
        names = map(stage.layout.site_name, sites)
        account += f" {status.capitalize()}: {listing(names, 6)}."
    return account


def _mostly_lost_to_thin_cells(stage: FirstStage) -> bool:
    """Whether most lost rows are at sites that wider cells could help: those with earlier rows."""
    beyond_help = _seen_only_after(stage) & ~stage.used_sites
    lost = stage.treated & ~stage.imputation.identified
    could_be_kept = ~beyond_help[stage.sites.codes[lost]]
    return bool(could_be_kept.mean() > 0.5)
