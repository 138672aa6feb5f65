"""Ring effects within each site, by imputation."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.distance.numerics.nesting import lies_within
from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.layout import Layout, cells_of
from didspec.errors import EstimationError
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.stats.imputation import Imputation, ImputedMeans, impute, impute_counts
from didspec.stats.linear_estimates import Combined, LinearEstimates

# Fewer usable sites leave errors by site at most three degrees of freedom, so the rows' errors
# are used in their place.
FEW_SITES = 5


class NoSiteServes(EstimationError):
    """Some ring's effect can be estimated within no site."""


def site_periods(layout: Layout) -> tuple[str, Factor]:
    """The period's name, and the cells of site and period within which rows are compared.

    A period is split at the site's date.
    """
    sample = layout.sample
    sites = layout.sites
    assert sites is not None
    event = sample.options.event
    calendar = periods.calendar(sample)
    if event and sample.options.period is None:
        parts = [sites, layout.period]
        # A site that never opens has no event periods, so it takes the calendar's.
        unopened = sample.columns[event].missing
        if calendar and unopened.any():
            parts.append(factorize(np.where(unopened, calendar.factor.codes, -1)))
        return sample.request.name(event), combine(parts)
    if calendar:
        return calendar.name, combine([sites, layout.exposure, calendar.factor])
    return "post", combine([sites, layout.exposure])


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage:
    """The fit on the reference ring, and on the inner rings before their site's date.

    Where `ref` is not the last period before that date, the inner rings enter in `ref` alone.
    """

    layout: Layout
    rings: Factor
    sites: Factor
    fixed: Sequence[Factor]
    fixed_names: Sequence[str]

    @staticmethod
    def of(layout: Layout, rings: Factor) -> FirstStage:
        sites = layout.sites
        assert sites is not None
        request = layout.sample.request
        site_name = request.name(request.roles["site"])
        period_name, cells = site_periods(layout)
        site_effects = [cells]
        names = [site_name if layout.form == "changes" else f"{site_name}^{period_name}"]
        # In a panel the units' effects hold the rings' levels.
        if layout.form == "cross-sections":
            site_effects.append(combine([sites, rings]))
            names.append(f"{site_name}^ring")
        fixed = list(site_effects)
        for factor in layout.problem.fixed:
            if not any(_repeats(factor, finer) for finer in site_effects):
                fixed.append(factor)
        return FirstStage(layout=layout, rings=rings, sites=sites, fixed=fixed, fixed_names=names)

    @cached_property
    def inner(self) -> Array:
        return np.asarray(self.rings.codes < self.rings.size - 1)

    @cached_property
    def against_reference_alone(self) -> bool:
        """Whether `ref` names another period than the last before the event.

        It then says that the earlier periods are not all fit to compare with.
        """
        if self.layout.sample.options.event is None:
            return False
        last_before = np.count_nonzero(self.layout.period.levels < 0) - 1
        return bool(self.layout.base != last_before)

    @cached_property
    def outside_reference(self) -> Array:
        """The inner rings' rows in all periods but the reference."""
        return np.asarray(self.inner & (self.layout.period.codes != self.layout.base))

    @cached_property
    def held_out(self) -> Array:
        """The rows that the fit predicts, and does not see."""
        if self.against_reference_alone:
            return self.outside_reference
        return np.asarray(self.inner & self.layout.exposed)

    @cached_property
    def treated(self) -> Array:
        return np.asarray(self.held_out & self.layout.exposed)

    def fit_without(self, rows: Array) -> Imputation:
        problem = self.layout.problem
        design = (problem.dense, self.fixed, problem.weights, ~rows, problem.rounding)
        if problem.offset is not None:
            return impute_counts(problem.outcome, problem.offset, *design)
        return impute(problem.outcome, *design)

    @cached_property
    def imputation(self) -> Imputation:
        return self.fit_without(self.held_out)

    @cached_property
    def means(self) -> ImputedMeans:
        """Each inner ring's effect."""
        inner_rings = Factor.of(self.rings.codes, self.rings.size - 1)
        return ImputedMeans(self.imputation, inner_rings, self.treated)

    @cached_property
    def used_sites(self) -> Array:
        """For each site, whether a treated row of it enters the effects."""
        site_of_row = self.sites.codes[self.means.rows]
        return np.asarray(np.bincount(site_of_row, minlength=self.sites.size) > 0)

    @property
    def used_site_count(self) -> int:
        return int(self.used_sites.sum())

    @cached_property
    def freedom(self) -> int:
        """The untreated rows' residual degrees of freedom, or a little less.

        rows − (the fixed effects' levels − those that repeat others) − covariates
        """
        fit = self.imputation
        rows = int(fit.untreated.sum())
        levels = sum(int((~empty).sum()) for empty in fit.absorber.empty)
        nested = sum(lies_within(factor, self.sites) for factor in fit.absorber.factors)
        crossing = len(fit.absorber.factors) - nested
        # Effects that lie within the sites each repeat one level in every site.
        repeated = (nested - 1) * self.sites.size + crossing
        covariates: int = fit.basis.shape[1]
        return max(1, rows - levels + repeated - covariates)

    @property
    def has_few_sites(self) -> bool:
        """Whether the usable sites are too few for errors by site."""
        return self.used_site_count < FEW_SITES

    def require_rings(self) -> None:
        empty = self.means.mass == 0
        if not empty.any():
            return
        ring = np.argmax(empty) + 1
        cause = f"no site has the untreated rows that would predict ring {ring} after its date"
        hint = (
            "a site needs the ring and the reference on both sides of its date: use wider rings, "
            "a coarser period= or fewer fixed effects, and no covariate that repeats the effect"
        )
        raise NoSiteServes(cause, self.layout.sample.request.at("site"), hint)


def _repeats(factor: Factor, finer: Factor) -> bool:
    return factor.size <= finer.size and lies_within(finer, factor)


@dataclass(frozen=True, eq=False, kw_only=True)
class EventMeans:
    """An event study's effects, ring by ring. Cells count ring × periods + period."""

    cells: Array
    # Later periods against the first stage's, and leads against the reference period.
    reported: LinearEstimates
    against_reference: ImputedMeans  # of every cell


def event_means(stage: FirstStage) -> EventMeans:
    period = stage.layout.period
    inner_count = stage.rings.size - 1
    cells = Factor.of(cells_of(stage.rings, period).codes, inner_count * period.size)
    against_earlier = ImputedMeans(stage.imputation, cells)
    against_reference = against_earlier
    if not stage.against_reference_alone:
        against_reference = ImputedMeans(stage.fit_without(stage.outside_reference), cells)
    is_lead = np.tile(period.levels < 0, inner_count)
    mass = np.where(is_lead, against_reference.mass, against_earlier.mass)
    present = np.flatnonzero(mass > 0)
    # The two sets of means stand end to end, and a lead is taken from the second.
    positions = present + cells.size * is_lead[present]
    selection = np.eye(2 * cells.size)[:, positions]
    reported = Combined([against_earlier, against_reference], selection)
    return EventMeans(cells=present, reported=reported, against_reference=against_reference)
