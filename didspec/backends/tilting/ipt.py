"""ipt(x1, x2): the average effect by inverse probability tilting."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.charts import side_by_side
from didspec.backends.shared.wording import describe, estimate_row
from didspec.backends.tilting import codes, exhibits
from didspec.backends.tilting.arms import ARMS, FEW_FOR_AN_INTERVAL, TiltingData
from didspec.backends.tilting.comparisons import GRAHAM, form_arms
from didspec.backends.tilting.designs import DESIGNS
from didspec.backends.tilting.global_fit import GlobalFit, cluster_scores, global_fit, tilt_all
from didspec.backends.tilting.options import TiltingOptions
from didspec.backends.tilting.placebos import false_treatments
from didspec.backends.tilting.roles import check_covariates, treatment_name
from didspec.backends.tilting.truth import ipt_scorer
from didspec.cautions import Caution
from didspec.inference.uncertainty import Interval
from didspec.results import Chart, ClusterScores, Findings, Outline, Scalar, Table

SIGNATURE = Signature(
    term="ipt",
    method="Inverse probability tilting",
    summary=(
        "The average effect, with each arm reweighted to match the whole sample's moments exactly."
    ),
    options=TiltingOptions,
    rows="`ate`",
    roles=("treat", "group", "post"),
    starter=Starter(simulate="gipt_confounded", formula="y ~ ipt(x)", design={"treat": "d"}),
    references=(GRAHAM,),
)
_GAP = "Treated less control mean, in standard deviations"


@dataclass(frozen=True, kw_only=True)
class PreparedIpt:
    sample: Sample[TiltingOptions]
    outline: Outline
    data: TiltingData


def _subject(sample: Sample[TiltingOptions]) -> str:
    request = sample.request
    return f"The average effect of {treatment_name(request)} on {request.name(request.outcome)}"


def prepare(sample: Sample[TiltingOptions]) -> PreparedIpt:
    data, outline = form_arms(sample, f"{_subject(sample)}, over all rows.")
    return PreparedIpt(sample=sample, outline=outline, data=data)


def estimate(prepared: PreparedIpt, context: Context) -> GlobalFit:
    return global_fit(prepared.data, prepared.sample)


def present(prepared: PreparedIpt, fit: GlobalFit, context: Context) -> Findings:
    data = prepared.data
    request = prepared.sample.request
    row = estimate_row("ate", None, fit.interval, label="Average effect")
    compared = exhibits.global_rows(fit)
    before, after = fit.tilted.gaps[0]
    balance = {"moment": data.moment_names, "before": before, "after": after}
    tables = {
        "comparison": exhibits.comparison_table(compared),
        "balance": Table.of("Balance of the moments", balance, f"{_GAP}."),
        "means": _means_table(data, fit),
        "coefficients": exhibits.coefficient_table(data, fit.tilted),
        **exhibits.descriptive_tables(data, fit),
    }
    effect_panel = side_by_side(compared, f"Effect on {request.name(request.outcome)}")
    charts = {
        "effect": Chart("The average effect", [effect_panel], "Estimates and intervals."),
        "balance": exhibits.balance_chart(data.moment_names, before, after, _GAP),
    }
    sizes = dict(zip(ARMS, fit.tilted.effective_sizes[0].tolist(), strict=True))
    diagnostics: dict[str, Scalar] = {f"effective_size_{arm}": size for arm, size in sizes.items()}
    diagnostics |= exhibits.diagnostics(fit)
    return Findings(
        scores=_joint_scores(data, fit) if context.joint else None,
        sentence=describe(_subject(prepared.sample), row, request.inference.level),
        estimates=[row],
        tables=tables,
        charts=charts,
        diagnostics=diagnostics,
        warnings=_size_warnings(sizes),
    )


def _means_table(data: TiltingData, fit: GlobalFit) -> Table:
    covariates = data.sample.covariates
    columns: dict[str, object] = {"covariate": covariates.names}
    for side, values in enumerate(data.by_arm(covariates.values)):
        pi = fit.tilted.weights[side][0]
        columns[f"{ARMS[side]}_before"] = np.average(values, axis=0, weights=data.weights[side])
        columns[f"{ARMS[side]}_after"] = np.average(values, axis=0, weights=pi)
    return Table.of("Means of the covariates, before and after tilting", columns)


def _size_warnings(effective_sizes: Mapping[str, float]) -> list[Caution]:
    warnings = []
    for arm, size in effective_sizes.items():
        if size < FEW_FOR_AN_INTERVAL:
            text = (
                f"The {arm} arm's effective sample size is only {size:.1f}. The estimate rests on "
                "few rows, and its interval is likely too short."
            )
            warnings.append(codes.FEW_EFFECTIVE_ROWS.warn(text))
    return warnings


def _joint_scores(data: TiltingData, fit: GlobalFit) -> ClusterScores | None:
    if data.clusters is None:
        return None
    (influence,) = np.hstack(fit.tilted.influence)
    return cluster_scores(data, np.bincount(np.concatenate(data.clusters), influence))


def placebos(prepared: PreparedIpt, fit: GlobalFit, relocation: Relocation | None) -> Placebos:
    def average(sample: Sample[TiltingOptions], context: Context) -> Interval:
        _, interval = tilt_all(prepare(sample).data)
        return interval

    return false_treatments(prepared.data, fit, prepared.sample.options, average)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check_covariates,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=ipt_scorer,
)
