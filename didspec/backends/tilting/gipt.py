"""gipt(x, loc=[lat, lon], bw=): an average effect at every location."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.request import Request, SideFile
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.tilting import arms
from didspec.backends.tilting.charts import looks_geographic
from didspec.backends.tilting.designs import DESIGNS
from didspec.backends.tilting.findings import GiptFit, gipt_findings
from didspec.backends.tilting.numerics.local_tilting import Field
from didspec.backends.tilting.options import File, GiptOptions
from didspec.backends.tilting.targets import check_targets, plan_targets, solve_targets
from didspec.backends.tilting.truth import gipt_scorer
from didspec.errors import DataError, EstimationError, SpecError
from didspec.inference.distributions import two_sided_p
from didspec.results import Findings, Outline
from didspec.spatial.geometry import check_coordinates, embed
from didspec.stats.arrays import Array

SIGNATURE = Signature(
    term="gipt",
    method="Geographically weighted inverse probability tilting",
    summary="An average effect around every location, by tilting with kernel weights.",
    options=GiptOptions,
    rows="`ate` at target 1, 2, ...; `aate`",
    roles=("treat",),
    required_roles=("treat",),
    spreads=True,
    starter=Starter(simulate="gipt_confounded", formula="y ~ gipt(x, loc=[l1, l2], bw=0.3)", design={"treat": "d"}),
    references=(
        arms.GRAHAM,
        'Cohen and Yang (2019), "Inverse Probability Tilting with Heterogeneous Average Treatment Effects".',
    ),
)
_SAMPLED_TARGETS = 3  # the random stream that picks them


@dataclass(frozen=True, kw_only=True)
class PreparedGipt:
    sample: Sample[GiptOptions]
    outline: Outline
    data: arms.TiltingData
    places: Array
    targets: Array | int


def check(request: Request[GiptOptions]) -> Request[GiptOptions]:
    if request.options.distance_unit != "planar" and len(request.options.loc) != 2:
        raise SpecError(
            "with a distance_unit, loc must be [lat, lon]",
            request.at("loc"),
            "give two columns, or remove distance_unit",
        )
    check_targets(request)
    if isinstance(request.options.targets, File):
        request = replace(
            request,
            file=SideFile(
                argument="targets",
                path=request.options.targets.path,
                expressions=request.options.loc,
                span=request.at("targets"),
            ),
        )
    return arms.check_covariates(request)


def prepare(sample: Sample[GiptOptions]) -> PreparedGipt:
    request = sample.request
    estimand = (
        f"The effect of {request.name(request.roles['treat'])} on {request.name(request.outcome)}, averaged with "
        "kernel weights around each target. An interval covers that smoothed effect, not the effect at the exact "
        "point."
    )
    data, outline = arms.form_arms(sample, estimand)
    places, unit = (
        np.column_stack([sample.numbers(node) for node in request.options.loc]),
        request.options.distance_unit,
    )
    check_coordinates(places, unit, [str(node) for node in request.options.loc])
    if not np.ptp(places, axis=0).any():
        raise DataError("every row has the same location", request.at("loc"), "check loc, or use ipt()")
    targets, note = plan_targets(sample, places, unit)
    notes, warnings = [*outline.notes, note], list(outline.warnings)
    if unit == "planar" and looks_geographic(request, places):
        notes.append(
            "Distances are in degrees, in which longitude counts for too much away from the equator. "
            "distance_unit=km gives great-circle distances."
        )
    if request.options.form == "printed":
        warnings.append(
            "form=printed does not balance the covariates. It is biased where they confound the treatment, and it "
            "changes when a constant is added to one. Use it only to compare with the paper."
        )
    return PreparedGipt(
        sample=sample,
        outline=replace(outline, notes=notes, warnings=warnings),
        data=data,
        places=places,
        targets=targets,
    )


def estimate(prepared: PreparedGipt, context: Context) -> GiptFit:
    data, request, targets = prepared.data, prepared.sample.request, prepared.targets
    unit = request.options.distance_unit
    overall = arms.global_fit(data)
    field = Field(
        arms=data.arms(batched=True),
        points=data.by_arm(embed(prepared.places, unit)),
        weights=None if prepared.sample.weights is None else data.weights,
        clusters=data.clusters,
        starts=[tilt.delta[0, 1:] for tilt in overall.tilted.tilts],
        unit=unit,
        raw=np.vstack(data.by_arm(prepared.sample.covariates.values)) if request.options.form == "printed" else None,
        powered=data.powered,
        moments=request.options.moments,
    )
    if isinstance(targets, int):
        targets = prepared.places[
            np.sort(context.rng(_SAMPLED_TARGETS).choice(len(prepared.places), targets, replace=False))
        ]
    bandwidth = solve_targets(request, field, [pi[0] for pi in overall.tilted.weights], embed(targets, unit), context)
    local = bandwidth.local
    if not local.average_error > 0:
        raise EstimationError(
            f"{request.outcome} does not vary around any target", request.at("bw"), "widen the bandwidth"
        )
    tested = local.error > 1e-11 * np.ptp(prepared.sample.outcome)
    p_values, q_values = np.full((2, len(targets)), np.nan)
    p_values[tested] = two_sided_p(local.estimate[tested] / local.error[tested])
    q_values[tested] = _benjamini_hochberg(p_values[tested])
    return GiptFit(
        overall=overall, targets=targets, bandwidth=bandwidth, tested=tested, p_values=p_values, q_values=q_values
    )


def _benjamini_hochberg(p_values: Array) -> Array:
    from scipy.stats import false_discovery_control

    return np.asarray(false_discovery_control(p_values))


def present(prepared: PreparedGipt, fit: GiptFit, context: Context) -> Findings:
    return gipt_findings(prepared.sample.request, prepared.data, fit)


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    designs=DESIGNS,
    scorer=gipt_scorer,
)
