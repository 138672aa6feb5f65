"""ipt(x1, x2): the average effect by inverse probability tilting."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends import tilting_design
from didspec.backends.sample import Context, Sample
from didspec.backends.signature import Backend, Signature, Starter
from didspec.backends.wording import describe, side_by_side
from didspec.results import Chart, Findings, Outline, Scalar, Table

SIGNATURE = Signature(
    term="ipt",
    method="Inverse probability tilting",
    summary="The average effect, with each arm reweighted to match the whole sample's moments exactly.",
    parameters=(tilting_design.BALANCED, tilting_design.MOMENTS),
    rows="`ate`",
    roles=("treat",),
    required_roles=("treat",),
    starter=Starter("gipt_confounded", "y ~ ipt(x)", {"treat": "d"}),
    references=(tilting_design.GRAHAM,),
)


@dataclass(frozen=True)
class IptDesign:
    sample: Sample
    outline: Outline
    data: tilting_design.TiltingData


def design(sample: Sample) -> IptDesign:
    request = sample.request
    estimand = (
        f"The average effect of {request.name(request.roles['treat'])} on {request.name(request.outcome)}, over all "
        "rows."
    )
    data, outline = tilting_design.prepare(sample, estimand)
    return IptDesign(sample, outline, data)


def estimate(design: IptDesign, context: Context) -> Findings:
    data, request = design.data, design.sample.request
    found, row = tilting_design.global_fit(data)
    before, after = found.gaps[0]
    covariates = design.sample.covariates
    means: dict[str, object] = {"covariate": covariates.names}
    for arm, values, raw, tilted in zip(
        tilting_design.ARMS, data.by_arm(covariates.values), data.weights, found.weights, strict=True
    ):
        means |= {f"{arm}_before": np.average(values, 0, raw), f"{arm}_after": np.average(values, 0, tilted[0])}
    compared = [replace(row, label="IPT"), *tilting_design.quasi_did(data)]
    unit = "Treated less control mean, in standard deviations"
    tables = {
        "comparison": tilting_design.comparison_table(compared),
        "balance": Table.of(
            "Balance of the moments", {"moment": data.moment_names, "before": before, "after": after}, f"{unit}."
        ),
        "means": Table.of("Means of the covariates, before and after tilting", means),
        "coefficients": tilting_design.coefficient_table(data, found),
    }
    sizes = dict(zip(tilting_design.ARMS, found.effective_sizes[0].tolist(), strict=True))
    diagnostics: dict[str, Scalar] = {f"effective_size_{arm}": size for arm, size in sizes.items()}
    warnings = [
        f"The {arm} arm's effective sample size is only {size:.1f}. The estimate rests on few rows, and its interval "
        "is likely too short."
        for arm, size in sizes.items()
        if size < tilting_design.FEW_FOR_AN_INTERVAL
    ]
    outcome = request.name(request.outcome)
    charts = {
        "effect": Chart(
            "The average effect", [side_by_side(compared, f"Effect on {outcome}")], "Estimates and intervals."
        ),
        "balance": tilting_design.balance_chart(data.moment_names, before, after, unit),
    }
    sentence = describe(
        f"The average effect of {request.name(request.roles['treat'])} on {outcome}", row, request.inference.level
    )
    return Findings(sentence, [row], tables, charts, diagnostics, (), warnings)


BACKEND = Backend(SIGNATURE, design, estimate, tilting_design.check_covariates)
