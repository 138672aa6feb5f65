"""ipt(x1, x2): the average effect by inverse probability tilting."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.wording import (
    describe,
    estimate_row,
)
from didspec.backends.tilting import arms, exhibits
from didspec.backends.tilting.designs import DESIGNS
from didspec.backends.tilting.options import TiltingOptions
from didspec.backends.tilting.placebos import false_treatments
from didspec.backends.tilting.truth import ipt_scorer
from didspec.results import Chart, Findings, Outline, Scalar, Table

SIGNATURE = Signature(
    term="ipt",
    method="Inverse probability tilting",
    summary="The average effect, with each arm reweighted to match the whole sample's moments exactly.",
    options=TiltingOptions,
    rows="`ate`",
    roles=("treat", "group", "post"),
    starter=Starter(simulate="gipt_confounded", formula="y ~ ipt(x)", design={"treat": "d"}),
    references=(arms.GRAHAM,),
)


@dataclass(frozen=True, kw_only=True)
class PreparedIpt:
    sample: Sample[TiltingOptions]
    outline: Outline
    data: arms.TiltingData


def prepare(sample: Sample[TiltingOptions]) -> PreparedIpt:
    request = sample.request
    estimand = f"The average effect of {arms.treatment_name(request)} on {request.name(request.outcome)}, over all rows."
    data, outline = arms.form_arms(sample, estimand)
    return PreparedIpt(sample=sample, outline=outline, data=data)


def estimate(prepared: PreparedIpt, context: Context) -> arms.GlobalFit:
    return arms.global_fit(prepared.data, prepared.sample)


def present(prepared: PreparedIpt, fit: arms.GlobalFit, context: Context) -> Findings:
    data, request = prepared.data, prepared.sample.request
    row = estimate_row("ate", None, fit.interval, label="Average effect")
    before, after = fit.tilted.gaps[0]
    covariates = data.sample.covariates
    means: dict[str, object] = {"covariate": covariates.names}
    for arm, values, raw, tilt in zip(
        arms.ARMS, data.by_arm(covariates.values), data.weights, fit.tilted.weights, strict=True
    ):
        means |= {
            f"{arm}_before": np.average(values, 0, raw),
            f"{arm}_after": np.average(values, 0, tilt[0]),
        }
    compared = exhibits.global_rows(fit)
    unit = "Treated less control mean, in standard deviations"
    tables = {
        "comparison": exhibits.comparison_table(compared),
        "balance": Table.of(
            "Balance of the moments",
            {"moment": data.moment_names, "before": before, "after": after},
            f"{unit}.",
        ),
        "means": Table.of("Means of the covariates, before and after tilting", means),
        "coefficients": exhibits.coefficient_table(data, fit.tilted),
        **exhibits.descriptive_tables(data, fit),
    }
    sizes = dict(zip(arms.ARMS, fit.tilted.effective_sizes[0].tolist(), strict=True))
    diagnostics: dict[str, Scalar] = {f"effective_size_{arm}": size for arm, size in sizes.items()}
    diagnostics |= exhibits.diagnostics(fit)
    warnings = [
        f"The {arm} arm's effective sample size is only {size:.1f}. The estimate rests on few rows, and its interval "
        "is likely too short."
        for arm, size in sizes.items()
        if size < arms.FEW_FOR_AN_INTERVAL
    ]
    outcome = request.name(request.outcome)
    charts = {
        "effect": Chart(
            "The average effect",
            [side_by_side(compared, f"Effect on {outcome}")],
            "Estimates and intervals.",
        ),
        "balance": exhibits.balance_chart(data.moment_names, before, after, unit),
    }
    sentence = describe(
        f"The average effect of {arms.treatment_name(request)} on {outcome}",
        row,
        request.inference.level,
    )
    summed = (
        np.bincount(np.concatenate(data.clusters), np.hstack(fit.tilted.influence)[0])
        if data.clusters
        else None
    )
    return Findings(
        scores=arms.cluster_scores(data, summed) if context.joint and summed is not None else None,
        sentence=sentence,
        estimates=[row],
        tables=tables,
        charts=charts,
        diagnostics=diagnostics,
        warnings=warnings,
    )


def placebos(prepared: PreparedIpt, fit: arms.GlobalFit, relocation: Relocation | None) -> Placebos:
    return false_treatments(
        prepared.data,
        fit,
        prepared.sample.options,
        lambda sample, _: arms.tilt_all(prepare(sample).data)[1],
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=arms.check_covariates,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=ipt_scorer,
)
