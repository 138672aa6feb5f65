"""gipt(x, loc=[lat, lon], bw=): an average effect at every location."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request, SideFile
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.tilting import arms
from didspec.backends.tilting.charts import looks_geographic
from didspec.backends.tilting.designs import DESIGNS
from didspec.backends.tilting.findings import GiptFit, gipt_findings
from didspec.backends.tilting.numerics import scores, tilting
from didspec.backends.tilting.numerics.local_tilting import Field, Local, local_effects
from didspec.backends.tilting.numerics.moments import moment_basis
from didspec.backends.tilting.options import File, GiptOptions
from didspec.backends.tilting.placebos import false_treatments
from didspec.backends.tilting.targets import check_targets, plan_targets, solve_targets
from didspec.backends.tilting.truth import gipt_scorer
from didspec.columns import name_rows
from didspec.errors import DataError, EstimationError, SpecError
from didspec.inference.uncertainty import Interval
from didspec.language.coordinates import check_coordinates
from didspec.results import Findings, Outline
from didspec.spatial.geometry import embed, flat_map
from didspec.stats.arrays import Array, divide

SIGNATURE = Signature(
    term="gipt",
    method="Geographically weighted inverse probability tilting",
    summary="An average effect around every location, by tilting with kernel weights.",
    options=GiptOptions,
    rows="`ate` at target 1, 2, ...; `aate`",
    roles=("treat", "group", "post"),
    spreads=True,
    starter=Starter(
        simulate="gipt_confounded",
        formula="y ~ gipt(x, loc=[l1, l2], bw=0.3)",
        design={"treat": "d"},
    ),
    references=(
        arms.GRAHAM,
        'Cohen and Yang (2019), "Inverse Probability Tilting with Heterogeneous Average Treatment Effects".',
    ),
)
_PLACEBO_TARGETS = 100
_SAMPLED_TARGETS, _SKETCH, _WHOLE_MAP = 3, 8, 9  # random streams


@dataclass(frozen=True, kw_only=True)
class PreparedGipt:
    sample: Sample[GiptOptions]
    outline: Outline
    data: arms.TiltingData
    located: arms.TiltingData  # with the coordinates among its moments, if they are balanced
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
        f"The effect of {arms.treatment_name(request)} on {request.name(request.outcome)}, averaged with "
        "kernel weights around each target. An interval covers that smoothed effect, not the effect at the exact "
        "point."
    )
    data, outline = arms.form_arms(sample, estimand)
    places, unit = (
        np.column_stack([data.sample.numbers(node) for node in request.options.loc]),
        request.options.distance_unit,
    )
    doubts = check_coordinates(places, unit, request.options.loc, data.sample.name_rows)
    if not np.ptp(places, axis=0).any():
        raise DataError(
            "every row has the same location", request.at("loc"), "check loc, or use ipt()"
        )
    targets, note = plan_targets(sample, places, unit)
    if isinstance(request.options.targets, File) and not isinstance(targets, int):
        doubts += check_coordinates(
            targets,
            unit,
            request.options.loc,
            _name_targets,
            "the targets' ",
            request.at("targets"),
        )
    notes, warnings = [*outline.notes, note], [*outline.warnings, *doubts]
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
    located, changed = data, list(outline.changed_defaults)
    if request.options.balance_location and request.options.form != "printed":
        located = _with_location(data, places, unit, [str(node) for node in request.options.loc])
        notes.append("The coordinates are balanced too.")
        changed.append(
            "gipt balances location. balance_location=false gives the earlier estimates."
        )
    return PreparedGipt(
        sample=sample,
        outline=replace(outline, notes=notes, warnings=warnings, changed_defaults=changed),
        data=data,
        located=located,
        places=places,
        targets=targets,
    )


def _name_targets(rows: Array) -> str:
    return name_rows(np.flatnonzero(rows) + 1) + " of the targets"


def _with_location(
    data: arms.TiltingData, places: Array, unit: str, names: list[str]
) -> arms.TiltingData:
    if unit != "planar":
        places = np.column_stack(flat_map(places, unit).place(places)[::-1])
    powered = np.append(data.powered, np.zeros(len(names), dtype=bool))
    basis = moment_basis(
        np.hstack([data.sample.covariates.values, places]),
        powered,
        data.sample.options.moments,
        data.sample.covariates.rounding,
    )
    return replace(data, basis=basis, powered=powered, names=[*data.names, *names])


def _field(
    prepared: PreparedGipt, overall: tilting.Effects, context: Context
) -> tuple[Field, tilting.Effects]:
    """The rows as the local solver takes them, and the global tilt on the same moments if there is one."""
    data, options, clusters = (
        prepared.data,
        prepared.sample.options,
        prepared.data.sample.role("cluster"),
    )
    field = Field(
        arms=data.arms(batched=True),
        points=data.by_arm(embed(prepared.places, options.distance_unit)),
        weights=None if data.sample.weights is None else data.weights,
        clusters=data.clusters,
        starts=[tilt.delta[0, 1:] for tilt in overall.tilts],
        unit=options.distance_unit,
        raw=np.vstack(data.by_arm(data.sample.covariates.values))
        if options.form == "printed"
        else None,
        powered=data.powered,
        moments=options.moments,
        correct=data.corrects,
        pooled=data.pools_shares,
        sketch=scores.Sketch.of(
            clusters.size if clusters else len(data.sample), context.rng(_SKETCH)
        ),
    )
    added = len(prepared.located.basis.source) - len(data.basis.source)
    if not added:
        return field, overall
    located, weights = prepared.located.arms(batched=True), [w[None] for w in data.weights]
    tilted = tilting.effects(located, weights, weights)
    starts = [np.append(start, np.zeros(added)) for start in field.starts]
    if tilted.solved[0]:
        overall, starts = tilted, [tilt.delta[0, 1:] for tilt in tilted.tilts]
    return replace(field, arms=located, starts=starts, fallback=field), overall


def estimate(prepared: PreparedGipt, context: Context) -> GiptFit:
    request, targets, places = prepared.sample.request, prepared.targets, prepared.places
    overall = arms.global_fit(prepared.data, prepared.sample)
    field, tilted = _field(prepared, overall.tilted, context)
    if isinstance(targets, int):
        targets = places[
            np.sort(context.rng(_SAMPLED_TARGETS).choice(len(places), targets, replace=False))
        ]
    bandwidth = solve_targets(
        request, field, [pi[0] for pi in tilted.weights], embed(targets, field.unit), context
    )
    local, level, rng = bandwidth.local, request.inference.level, context.rng(_WHOLE_MAP)
    if not local.average_error > 0:
        raise EstimationError(
            f"{request.outcome} does not vary around any target",
            request.at("bw"),
            "widen the bandwidth",
        )
    tested = local.error > 1e-11 * np.ptp(prepared.sample.outcome)
    sketches = scores.with_lengths(local.sketches[tested], local.error[tested])
    variation_p = (
        scores.variation_p(local.estimate[tested], sketches, local.freedom[tested], rng)
        if tested.any()
        else None
    )
    average = _average(local, level)
    if outside := overall.outside:
        variance = local.error**2 + outside.error**2
        spread = local.error**4 / local.freedom + outside.error**4 / (outside.freedom or np.inf)
        local = replace(
            local,
            estimate=local.estimate - outside.estimate,
            error=np.sqrt(variance),
            freedom=divide(variance**2, spread, np.inf),
        )
        sketches = np.column_stack(
            [sketches, np.full(len(sketches), outside.error, dtype=np.float32)]
        )
    p_values, q_values, margins = np.full((3, len(targets)), np.nan)
    p_values[tested] = 2 * scores.lower_tail(
        -np.abs(local.estimate[tested]) / local.error[tested], local.freedom[tested]
    )
    q_values[tested] = _benjamini_hochberg(p_values[tested])
    margins[tested] = (
        scores.band_critical(sketches, local.freedom[tested], level, rng) * local.error[tested]
    )
    return GiptFit(
        overall=overall,
        targets=targets,
        bandwidth=replace(bandwidth, local=local),
        average=arms.difference(average, overall.outside, level),
        tested=tested,
        p_values=p_values,
        q_values=q_values,
        band_margins=margins,
        variation_p=variation_p,
    )


def _average(local: Local, level: float) -> Interval:
    if not local.solved.any():
        raise EstimationError("no target solves")
    freedom = None if np.isinf(local.average_freedom) else local.average_freedom
    return Interval.symmetric(
        local.estimate[local.solved].mean(), local.average_error, level, freedom
    )


def _benjamini_hochberg(p_values: Array) -> Array:
    from scipy.stats import false_discovery_control

    return np.asarray(false_discovery_control(p_values))


def present(prepared: PreparedGipt, fit: GiptFit, context: Context) -> Findings:
    findings = gipt_findings(prepared.sample.request, prepared.data, prepared.located, fit)
    return replace(
        findings,
        scores=arms.cluster_scores(prepared.data, fit.bandwidth.local.average_scores)
        if context.joint
        else None,
    )


def placebos(prepared: PreparedGipt, fit: GiptFit, relocation: Relocation | None) -> Placebos:
    """Each keeps the real bandwidth, and at most some hundred of the real targets."""
    targets = fit.targets[:: 1 + len(fit.targets) // _PLACEBO_TARGETS]

    def average(sample: Sample[GiptOptions], context: Context) -> Interval:
        own = prepare(sample)
        field = _field(own, arms.tilt_all(own.data)[0], context)[0]
        return _average(
            local_effects(field, embed(targets, field.unit), fit.bandwidth.value),
            sample.request.inference.level,
        )

    return false_treatments(
        prepared.data, fit.overall, replace(prepared.sample.options, targets=1), average
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=gipt_scorer,
)
