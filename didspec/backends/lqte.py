"""lqte(d): quantile treatment effects among the switchers."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends import comparisons, fuzzy_design, resampled
from didspec.backends.arguments import COLUMN, number, several
from didspec.backends.sample import Context, Sample
from didspec.backends.signature import Backend, Parameter, Signature, Starter
from didspec.backends.wording import ZERO, describe, intervals
from didspec.errors import EstimationError
from didspec.results import Chart, Estimate, Findings, Layer, Outline, Panel, Scalar
from didspec.stats.quantile_maps import QuantileEffects

SIGNATURE = Signature(
    term="lqte",
    method="Local quantile treatment effects",
    summary="The effect at each quantile of the outcome, among the units that switch in a fuzzy design.",
    parameters=(
        Parameter("d", COLUMN, "The treatment, which must be binary.", required=True, positional=True),
        Parameter(
            "quantiles", several(number(0, 1, strict=True), 1, 999, rising=True), "By default 0.05, 0.10, ..., 0.95."
        ),
        *comparisons.PARAMETERS,
    ),
    rows="`lqte` at each quantile",
    roles=("group", "time", "unit"),
    required_roles=("time",),
    covariates=False,
    spreads=True,
    foreign_options=fuzzy_design.STATA_OPTIONS,
    starter=Starter("fuzzy", "y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])", {"group": "g", "time": "t"}),
    references=fuzzy_design.REFERENCES,
)
_DRAWN_POINTS = 400


@dataclass(frozen=True)
class LqteDesign:
    sample: Sample
    outline: Outline
    data: fuzzy_design.FuzzyData
    diagnostics: dict[str, Scalar]


def design(sample: Sample) -> LqteDesign:
    request = sample.request
    sample.binary(request["d"], "the treatment of lqte")
    data = fuzzy_design.prepare(sample)
    data.require_one_comparison("lqte")
    if data.unmatched():
        raise data.unmatched_error()
    outline = Outline(
        f"Among the units that switch, each quantile of {request.name(request.outcome)} with "
        f"{request.name(request['d'])} less the same quantile without.",
        (*fuzzy_design.SHARED_ASSUMPTIONS, fuzzy_design.CIC_ASSUMPTION),
        "",
        len(data.sample),
    )
    outline, diagnostics = fuzzy_design.outline_design(data, outline, transforms=True)
    return LqteDesign(data.sample, outline, data, diagnostics)


def estimate(design: LqteDesign, context: Context) -> Findings:
    request, rows = design.sample.request, design.data.rows
    quantiles = np.array(request["quantiles"] or np.arange(1, 20) / 20)
    statistic = QuantileEffects(rows, design.data.paired.comparisons[0], quantiles, request["compat"] == "stata")
    distributions = statistic.distributions(rows.resampling.original())[0][:, 0]
    if np.isnan(distributions).any():
        cause = f"there is no first stage: the share with {request['d']} does not change in the treated group"
        raise EstimationError(cause, request["d"].span, "check the treatment and the groups")
    values, draws = resampled.draw(statistic, rows.resampling, design.sample, context)
    estimates = [
        Estimate("lqte", q, value, label=f"Quantile {q:g}", headline=len(values) <= 5 or q in (0.25, 0.5, 0.75))
        for q, value in zip(quantiles.tolist(), values.tolist(), strict=True)
    ]
    summary = resampled.summarize(estimates, draws, request.inference.level, context)

    outcome, middle = request.name(request.outcome), int(np.argmin(np.abs(quantiles - 0.5)))
    shown = np.unique(np.linspace(0, len(statistic.grid) - 1, _DRAWN_POINTS).astype(int))
    curves = [
        Layer(
            "line",
            statistic.grid[shown],
            np.clip(np.sort(curve), 0, 1)[shown],
            label=name,
            colour=d,
            style="solid" if d else "dashed",
        )
        for d, (name, curve) in enumerate(zip(("Untreated", "Treated"), distributions, strict=True))
    ]
    effects = Panel("Quantile", f"Effect on {outcome}", [ZERO, intervals(quantiles.tolist(), summary.rows)])
    charts = {
        "quantile_effects": Chart(
            "Quantile effects among switchers", [effects], "Estimates and pointwise percentile intervals."
        ),
        "distributions": Chart(
            "The switchers' two distributions",
            [Panel(outcome, "Cumulative share", curves)],
            "The effects are the horizontal gaps.",
        ),
    }
    subject = (
        f"Among switchers, the effect of {request.name(request['d'])} on the {quantiles[middle]:g} quantile of "
        f"{outcome}"
    )
    sentence = describe(subject, summary.rows[middle], request.inference.level)
    return Findings(
        sentence, summary.rows, {}, charts, design.diagnostics | summary.diagnostics, (), summary.warnings, middle
    )


BACKEND = Backend(SIGNATURE, design, estimate, comparisons.check_groups)
