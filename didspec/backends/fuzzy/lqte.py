"""lqte(d): quantile treatment effects among the switchers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.fuzzy import method
from didspec.backends.fuzzy.cells import FuzzyData, form_cells
from didspec.backends.fuzzy.covariates import Handling
from didspec.backends.fuzzy.designs import DESIGNS
from didspec.backends.fuzzy.numerics.quantile_effects import QuantileEffects
from didspec.backends.fuzzy.option_checks import check_groups
from didspec.backends.fuzzy.options import LqteOptions
from didspec.backends.fuzzy.outline import outline_design
from didspec.backends.fuzzy.placebos import changed_placebos, swapped_classes
from didspec.backends.fuzzy.remarks import Remarks
from didspec.backends.fuzzy.truth import lqte_scorer
from didspec.backends.shared import resampled
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import describe
from didspec.errors import EstimationError
from didspec.results import Chart, ClusterScores, Estimate, Findings, Layer, Outline, Panel, Scalar
from didspec.stats.arrays import Array

SIGNATURE = Signature(
    term="lqte",
    method="Local quantile treatment effects",
    summary="The effect at each quantile of the outcome, among the units that switch in a fuzzy "
    "design.",
    options=LqteOptions,
    rows="`lqte` at each quantile",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    covariates=False,
    spreads=True,
    foreign_options=method.STATA_OPTIONS,
    starter=Starter(
        simulate="fuzzy",
        formula="y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])",
        design={"group": "g", "time": "t"},
    ),
    references=method.REFERENCES,
)
_DEFAULT_QUANTILES = tuple(step / 20 for step in range(1, 20))
# More quantiles than this would crowd a summary, which then shows the quartiles alone.
_MOST_HEADLINES = 5
_QUARTILES = (0.25, 0.5, 0.75)
# Enough for a curve to look smooth, however many distinct outcomes there are.
_DRAWN_POINTS = 400


@dataclass(frozen=True, kw_only=True)
class PreparedLqte:
    sample: Sample
    options: LqteOptions
    outline: Outline
    data: FuzzyData
    diagnostics: dict[str, Scalar]


def prepare(sample: Sample[LqteOptions]) -> PreparedLqte:
    request = sample.request
    sample.binary(request.options.d, "the treatment of lqte")
    data = form_cells(sample)
    data.require_one_comparison("lqte")
    if data.unmatched():
        raise data.unmatched_error()
    estimand = (
        f"Among the units that switch, each quantile of {request.name(request.outcome)} with "
        f"{request.name(request.options.d)} less the same quantile without."
    )
    assumptions = (*method.SHARED_ASSUMPTIONS, method.ESTIMATOR_ASSUMPTIONS["cic"])
    remarks = Remarks(changed_defaults=changed_placebos(data, "cic"))
    outline, diagnostics = outline_design(data, estimand, assumptions, remarks, uses_cic=True)
    return PreparedLqte(
        sample=data.sample,
        options=request.options,
        outline=outline,
        data=data,
        diagnostics=diagnostics,
    )


@dataclass(frozen=True, eq=False, kw_only=True)
class LqteFit:
    quantiles: Array
    effects: Array
    draws: Array
    outcomes: Array  # the distinct ones, in order
    distributions: Array  # of the switchers at those outcomes, without and with treatment
    scores: ClusterScores | None


def estimate(prepared: PreparedLqte, context: Context) -> LqteFit:
    options = prepared.options
    data = prepared.data
    resampling = data.rows.resampling
    quantiles = np.array(options.quantiles or _DEFAULT_QUANTILES)
    (comparison,) = data.paired.comparisons
    statistic = QuantileEffects(data.rows, comparison, quantiles, stata=options.compat == "stata")
    distributions = statistic.distributions(resampling.original())[:, 0]
    if np.isnan(distributions).any():
        cause = (
            f"there is no first stage: the share with {options.d} does not change in the treated "
            "group"
        )
        raise EstimationError(cause, options.d.span, "check the treatment and the groups")
    effects, draws = resampled.draw(statistic, resampling, prepared.sample, context)
    scores = None
    if context.joint:
        lead = _nearest_the_median(quantiles)
        scores = resampled.cluster_scores(statistic, resampling, data.sample, data.resampled, lead)
    return LqteFit(
        quantiles=quantiles,
        effects=effects,
        draws=draws,
        outcomes=statistic.grid,
        distributions=distributions,
        scores=scores,
    )


def _nearest_the_median(quantiles: Array) -> int:
    return int(np.argmin(np.abs(quantiles - 0.5)))


def present(prepared: PreparedLqte, fit: LqteFit, context: Context) -> Findings:
    request = prepared.sample.request
    level = request.inference.level
    outcome = request.name(request.outcome)
    treatment = request.name(prepared.options.d)
    freedom = prepared.data.freedom
    summary = resampled.summarize(_estimates(fit), fit.draws, level, context, freedom=freedom)
    lead = summary.rows[_nearest_the_median(fit.quantiles)]
    subject = f"Among switchers, the effect of {treatment} on the {lead.at:g} quantile of {outcome}"
    charts = {
        "quantile_effects": _effects_chart(fit, summary.rows, outcome),
        "distributions": _distributions_chart(fit, outcome),
    }
    return Findings(
        sentence=describe(subject, lead, level),
        estimates=summary.rows,
        charts=charts,
        diagnostics=prepared.diagnostics | summary.diagnostics,
        warnings=summary.warnings,
        lead=lead,
        scores=fit.scores,
    )


def _estimates(fit: LqteFit) -> list[Estimate]:
    few = len(fit.quantiles) <= _MOST_HEADLINES
    rows = []
    for quantile, effect in zip(fit.quantiles.tolist(), fit.effects.tolist(), strict=True):
        label = f"Quantile {quantile:g}"
        headline = few or quantile in _QUARTILES
        rows.append(Estimate("lqte", quantile, estimate=effect, label=label, headline=headline))
    return rows


def _effects_chart(fit: LqteFit, rows: list[Estimate], outcome: str) -> Chart:
    layers = [ZERO, intervals(fit.quantiles.tolist(), rows)]
    panel = Panel("Quantile", f"Effect on {outcome}", layers)
    caption = "Estimates and pointwise percentile intervals."
    return Chart("Quantile effects among switchers", [panel], caption)


def _distributions_chart(fit: LqteFit, outcome: str) -> Chart:
    evenly_spaced = np.linspace(0, len(fit.outcomes) - 1, _DRAWN_POINTS)
    shown = np.unique(evenly_spaced.astype(int))
    rearranged = np.clip(np.sort(fit.distributions), 0, 1)
    untreated, treated = rearranged[:, shown]
    curves = [
        Layer("line", fit.outcomes[shown], untreated, label="Untreated", style="dashed"),
        Layer("line", fit.outcomes[shown], treated, label="Treated", colour=1),
    ]
    panel = Panel(outcome, "Cumulative share", curves)
    caption = "The effects are the horizontal gaps."
    return Chart("The switchers' two distributions", [panel], caption)


def placebos(prepared: PreparedLqte, fit: LqteFit, relocation: Relocation | None) -> Placebos:
    return swapped_classes(prepared.data, "cic", lambda data, context: Handling())


BACKEND = Backend(
    signature=SIGNATURE,
    check=check_groups,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=lqte_scorer,
)
