"""Ring effects within each site, by imputation, and their errors."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.distance.rows import periods
from didspec.backends.distance.rows.layout import Layout
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import EstimationError
from didspec.inference import kinds, row_errors
from didspec.inference.averaging import (
    CORRECTIONS,
    CorrectedScores,
    across,
    average_over,
)
from didspec.inference.uncertainty import Uncertainty
from didspec.spec.schema import Spatial
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine, factorize
from didspec.stats.imputation import Imputation, ImputedMeans, impute, impute_counts
from didspec.stats.linear_estimates import Combined, LinearEstimates

FEW_SITES = 5


class NoSiteServes(EstimationError):
    """Some ring's effect can be estimated within no site."""


def site_periods(layout: Layout) -> tuple[str, Factor]:
    """The cells of site and period within which rows are compared. A period is split at the site's date."""
    sample, sites, event = layout.sample, layout.sites, layout.sample.options.event
    assert sites is not None
    calendar, parts = (
        periods.calendar(sample),
        [sites, Factor.of(layout.exposed.astype(np.intp), 2)],
    )
    name = calendar.name if calendar else "post"
    if event and sample.options.period is None:
        name, parts = sample.request.name(event), [sites, layout.period]
        if calendar and (unopened := sample.columns[event].missing).any():
            parts.append(factorize(np.where(unopened, calendar.factor.codes, -1)))
    elif calendar:
        parts.append(calendar.factor)
    return name, combine(parts)


@dataclass(frozen=True, eq=False, kw_only=True)
class FirstStage:
    """The fit on the reference ring, and on the inner rings before their site's date."""

    layout: Layout
    rings: Factor
    sites: Factor
    fixed: Sequence[Factor]
    fixed_names: Sequence[str]

    @staticmethod
    def of(layout: Layout, rings: Factor) -> FirstStage:
        assert layout.sites is not None
        request = layout.sample.request
        site, (period, cells) = request.name(request.roles["site"]), site_periods(layout)
        fixed, names = [cells], [site if layout.form == "changes" else f"{site}^{period}"]
        if layout.form == "cross-sections":
            # In a panel the units' effects hold the rings' levels.
            fixed, names = [cells, combine([layout.sites, rings])], [*names, f"{site}^ring"]
        fixed += [
            factor
            for factor in layout.problem.fixed
            if not any(_repeats(factor, own) for own in fixed)
        ]
        return FirstStage(
            layout=layout, rings=rings, sites=layout.sites, fixed=fixed, fixed_names=names
        )

    @cached_property
    def inner(self) -> Array:
        return np.asarray(self.rings.codes < self.rings.size - 1)

    @cached_property
    def treated(self) -> Array:
        return np.asarray(self.inner & self.layout.exposed)

    def fit_without(self, rows: Array) -> Imputation:
        problem = self.layout.problem
        if problem.offset is not None:
            return impute_counts(
                problem.outcome,
                problem.offset,
                problem.dense,
                self.fixed,
                problem.weights,
                ~rows,
                problem.rounding,
            )
        return impute(
            problem.outcome, problem.dense, self.fixed, problem.weights, ~rows, problem.rounding
        )

    @cached_property
    def imputation(self) -> Imputation:
        return self.fit_without(self.treated)

    def ring_means(self, imputation: Imputation, counted: Array | None = None) -> ImputedMeans:
        return ImputedMeans(imputation, Factor.of(self.rings.codes, self.rings.size - 1), counted)

    @cached_property
    def means(self) -> ImputedMeans:
        return self.ring_means(self.imputation)

    @cached_property
    def used_sites(self) -> Array:
        return np.asarray(
            np.bincount(self.sites.codes[self.means.rows], minlength=self.sites.size) > 0
        )

    @cached_property
    def freedom(self) -> int:
        """The untreated rows' residual degrees of freedom, or a little less."""
        fit = self.imputation
        levels = [int((~empty).sum()) for empty in fit.absorber.empty]
        # Effects that lie within the sites each repeat one level in every site.
        nested = [not factor.varies(self.sites.codes).any() for factor in fit.absorber.factors]
        repeated = (sum(nested) - 1) * self.sites.size + nested.count(False)
        return max(1, int(fit.untreated.sum()) - sum(levels) + repeated - fit.basis.shape[1])

    def require_rings(self) -> None:
        if (empty := self.means.mass == 0).any():
            cause = f"no site has the untreated rows that would predict ring {np.argmax(empty) + 1} after its date"
            hint = (
                "a site needs the ring and the reference on both sides of its date: use wider rings, a coarser period= "
                "or fewer fixed effects, and no covariate that repeats the effect"
            )
            raise NoSiteServes(cause, self.layout.sample.request.at("site"), hint)


def _repeats(factor: Factor, finer: Factor) -> bool:
    return factor.size <= finer.size and not finer.varies(factor.codes).any()


@dataclass(frozen=True, eq=False, kw_only=True)
class EventMeans:
    """An event study's effects, ring by ring. Cells count ring × periods + period."""

    cells: Array
    reported: LinearEstimates  # later periods against all earlier ones, and leads against the reference period
    against_reference: ImputedMeans  # of every cell


def event_means(stage: FirstStage) -> EventMeans:
    layout, period = stage.layout, stage.layout.period
    cells = Factor.of(
        stage.rings.codes * period.size + period.codes, (stage.rings.size - 1) * period.size
    )
    later = ImputedMeans(stage.imputation, cells)
    against = ImputedMeans(stage.fit_without(stage.inner & (period.codes != layout.base)), cells)
    early = np.tile(period.levels < 0, stage.rings.size - 1)
    present = np.flatnonzero(np.where(early, against.mass, later.mass) > 0)
    mixing = np.eye(2 * cells.size)[:, present + cells.size * early[present]]
    return EventMeans(
        cells=present, reported=Combined([later, against], mixing), against_reference=against
    )


def _clusters(stage: FirstStage) -> kinds.Clusters | None:
    """What the errors are clustered by; None where they are the rows' own."""
    request, given = stage.layout.sample.request, stage.layout.problem.clusters
    if request.inference.vcov in ("hc1", "iid") or isinstance(request.inference.vcov, Spatial):
        return None
    if stage.used_sites.sum() < FEW_SITES:
        return given[0] if given else None
    holding = (way for way in given if not stage.sites.varies(way.factor.codes).any())
    return next(holding, site_clusters(stage))


def site_clusters(stage: FirstStage) -> kinds.Clusters:
    request = stage.layout.sample.request
    return kinds.Clusters(name=request.name(request.roles["site"]), factor=stage.sites)


def _crossing(stage: FirstStage, own: kinds.Clusters) -> list[kinds.Clusters]:
    return [
        way for way in stage.layout.problem.clusters if way.factor.varies(own.factor.codes).any()
    ]


def describe_errors(stage: FirstStage) -> ErrorDescription:
    vcov = stage.layout.sample.request.inference.vcov
    clusters = _clusters(stage)
    if clusters is not None:
        ways = [clusters, *_crossing(stage, clusters)]
        method = Method.JACKKNIFE if vcov == "jackknife" else Method.CR1
        return ErrorDescription(method, tuple(way.described for way in ways))
    if isinstance(vcov, Spatial) or vcov == "iid":
        return stage.layout.problem.errors.describe()
    return ErrorDescription(Method.HC1)


def assess(stage: FirstStage, source: LinearEstimates) -> Uncertainty:
    if stage.layout.problem.offset is not None and (source.estimates < -25).any():
        cause = "an effect is infinite in log points: every treated count behind it is zero"
        raise EstimationError(
            cause,
            stage.layout.sample.request.at("family"),
            "use wider rings or longer periods, or a linear model",
        )
    own = _clusters(stage)
    if own is None:
        return _rows_own(stage, source, describe_errors(stage))
    vcov = stage.layout.sample.request.inference.vcov
    scores = CorrectedScores(
        source=source, clusters=own.factor, correction=CORRECTIONS.get(vcov, "shares")
    )
    added = [across(source, own.factor, way.factor) for way in _crossing(stage, own)]
    alone = any(contrast.treated_clusters == 1 for contrast in scores.each())
    return average_over(
        scores,
        describe_errors(stage),
        added=np.sum(added, axis=0) if added else None,
        stand_in=_rows_own(stage, source, ErrorDescription(Method.HC1)) if alone else None,
    )


def _rows_own(
    stage: FirstStage, source: LinearEstimates, description: ErrorDescription
) -> Uncertainty:
    layout, fit = stage.layout, stage.imputation
    vcov, units, errors = (
        layout.sample.request.inference.vcov,
        layout.sample.role("unit"),
        layout.problem.errors,
    )
    if vcov == "iid":
        variance = float(fit.gaps**2 @ (fit.weights * fit.untreated)) / stage.freedom
        return row_errors.alike(source, variance, stage.freedom, description)
    if units and vcov != "hc1" and not isinstance(errors, kinds.Spatial):
        return average_over(CorrectedScores(source=source, clusters=units), description)
    lost = int(fit.untreated.sum()) - stage.freedom
    if isinstance(errors, kinds.Spatial):
        # A unit's rows share a place, so its own effect costs the sum nothing.
        return row_errors.spatial(source, errors, 0 if units else lost)
    return row_errors.independent(source, lost, description)
