"""lqte(d): quantile treatment effects among the switchers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.fuzzy import cells, comparisons
from didspec.backends.fuzzy.designs import DESIGNS
from didspec.backends.fuzzy.numerics.quantile_maps import QuantileEffects
from didspec.backends.fuzzy.options import LqteOptions
from didspec.backends.fuzzy.placebos import swapped_classes
from didspec.backends.fuzzy.truth import lqte_scorer
from didspec.backends.shared import resampled
from didspec.backends.shared.charts import ZERO, intervals
from didspec.backends.shared.wording import (
    describe,
)
from didspec.errors import EstimationError
from didspec.results import Chart, ClusterScores, Estimate, Findings, Layer, Outline, Panel, Scalar
from didspec.stats.arrays import Array

SIGNATURE = Signature(
    term="lqte",
    method="Local quantile treatment effects",
    summary="The effect at each quantile of the outcome, among the units that switch in a fuzzy design.",
    options=LqteOptions,
    rows="`lqte` at each quantile",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    covariates=False,
    spreads=True,
    foreign_options=cells.STATA_OPTIONS,
    starter=Starter(
        simulate="fuzzy",
        formula="y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])",
        design={"group": "g", "time": "t"},
    ),
    references=cells.REFERENCES,
)
_DRAWN_POINTS = 400


@dataclass(frozen=True, kw_only=True)
class PreparedLqte:
    sample: Sample
    options: LqteOptions
    outline: Outline
    data: cells.FuzzyData
    diagnostics: dict[str, Scalar]


def prepare(sample: Sample[LqteOptions]) -> PreparedLqte:
    request = sample.request
    sample.binary(request.options.d, "the treatment of lqte")
    data = cells.form_cells(sample)
    data.require_one_comparison("lqte")
    if data.unmatched():
        raise data.unmatched_error()
    outline = Outline(
        estimand=f"Among the units that switch, each quantile of {request.name(request.outcome)} with "
        f"{request.name(request.options.d)} less the same quantile without.",
        assumptions=(*cells.SHARED_ASSUMPTIONS, cells.CIC_ASSUMPTION),
        n=len(data.sample),
    )
    outline, diagnostics = cells.outline_design(data, outline, uses_cic=True)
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
    options, rows = prepared.options, prepared.data.rows
    quantiles = np.array(options.quantiles or np.arange(1, 20) / 20)
    statistic = QuantileEffects(
        rows, prepared.data.paired.comparisons[0], quantiles, options.compat == "stata"
    )
    distributions = statistic.distributions(rows.resampling.original())[0][:, 0]
    if np.isnan(distributions).any():
        cause = f"there is no first stage: the share with {options.d} does not change in the treated group"
        raise EstimationError(cause, options.d.span, "check the treatment and the groups")
    effects, draws = resampled.draw(statistic, rows.resampling, prepared.sample, context)
    middle, node = int(np.argmin(np.abs(quantiles - 0.5))), prepared.data.resampled
    return LqteFit(
        scores=resampled.cluster_scores(statistic, rows.resampling, prepared.sample, node, middle)
        if context.joint
        else None,
        quantiles=quantiles,
        effects=effects,
        draws=draws,
        outcomes=statistic.grid,
        distributions=distributions,
    )


def present(prepared: PreparedLqte, fit: LqteFit, context: Context) -> Findings:
    request, quantiles = prepared.sample.request, fit.quantiles.tolist()
    estimates = [
        Estimate(
            "lqte",
            q,
            estimate=value,
            label=f"Quantile {q:g}",
            headline=len(quantiles) <= 5 or q in (0.25, 0.5, 0.75),
        )
        for q, value in zip(quantiles, fit.effects.tolist(), strict=True)
    ]
    summary = resampled.summarize(
        estimates, fit.draws, request.inference.level, context, freedom=prepared.data.freedom
    )
    outcome, middle = (
        request.name(request.outcome),
        summary.rows[int(np.argmin(np.abs(fit.quantiles - 0.5)))],
    )
    effects = Panel("Quantile", f"Effect on {outcome}", [ZERO, intervals(quantiles, summary.rows)])
    charts = {
        "quantile_effects": Chart(
            "Quantile effects among switchers",
            [effects],
            "Estimates and pointwise percentile intervals.",
        ),
        "distributions": _distributions_chart(fit, outcome),
    }
    subject = f"Among switchers, the effect of {request.name(prepared.options.d)} on the {middle.at:g} quantile of {outcome}"
    return Findings(
        sentence=describe(subject, middle, request.inference.level),
        estimates=summary.rows,
        charts=charts,
        diagnostics=prepared.diagnostics | summary.diagnostics,
        warnings=summary.warnings,
        lead=middle,
        scores=fit.scores,
    )


def _distributions_chart(fit: LqteFit, outcome: str) -> Chart:
    shown = np.unique(np.linspace(0, len(fit.outcomes) - 1, _DRAWN_POINTS).astype(int))
    untreated, treated = np.clip(np.sort(fit.distributions), 0, 1)[:, shown]
    curves = [
        Layer("line", fit.outcomes[shown], untreated, label="Untreated", style="dashed"),
        Layer("line", fit.outcomes[shown], treated, label="Treated", colour=1),
    ]
    panel = Panel(outcome, "Cumulative share", curves)
    return Chart(
        "The switchers' two distributions", [panel], "The effects are the horizontal gaps."
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=comparisons.check_groups,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=lambda prepared, fit, relocation: swapped_classes(
        prepared.data, "cic", lambda *_: None
    ),
    designs=DESIGNS,
    scorer=lqte_scorer,
)
