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
from didspec.backends.shared.codes import OPTION_NOT_APPLIED
from didspec.backends.tilting import codes
from didspec.backends.tilting.arms import TiltingData
from didspec.backends.tilting.bandwidths import solve_targets
from didspec.backends.tilting.comparisons import GRAHAM, form_arms
from didspec.backends.tilting.designs import DESIGNS
from didspec.backends.tilting.findings import gipt_findings
from didspec.backends.tilting.global_fit import cluster_scores, global_fit, tilt_all
from didspec.backends.tilting.local_fit import GiptFit, assess_targets, average_interval
from didspec.backends.tilting.locations import looks_geographic, read_places, with_location
from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.field import Field
from didspec.backends.tilting.numerics.local_tilting import local_effects
from didspec.backends.tilting.numerics.whole_map import Sketch
from didspec.backends.tilting.options import File, GiptOptions
from didspec.backends.tilting.placebos import false_treatments
from didspec.backends.tilting.roles import check_covariates, treatment_name
from didspec.backends.tilting.targets import check_target_places, check_targets, plan_targets
from didspec.backends.tilting.truth import gipt_scorer
from didspec.errors import DataError, EstimationError, SpecError
from didspec.inference.uncertainty import Interval
from didspec.language.coordinates import check_coordinates
from didspec.results import Findings, Outline
from didspec.spatial.geometry import embed
from didspec.stats.arrays import Array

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
        GRAHAM,
        'Cohen and Yang (2019), "Inverse Probability Tilting with Heterogeneous Average Treatment '
        'Effects".',
    ),
)
_PLACEBO_TARGETS = 100  # a placebo reports only their average, and an audit runs many
# Random streams.
_SAMPLED_TARGETS = 3
_SKETCH = 8
_WHOLE_MAP = 9

_IN_DEGREES = (
    "Distances are in degrees, in which longitude counts for too much away from the equator. "
    "distance_unit=km gives great-circle distances."
)
_PRINTED_FORM = codes.PRINTED_FORM.warn(
    "form=printed does not balance the covariates. It is biased where they confound the treatment, "
    "and it changes when a constant is added to one. Use it only to compare with the paper."
)
_LOCATION_NOT_BALANCED = OPTION_NOT_APPLIED.warn(
    "balance_location=true is not applied: form=printed balances nothing."
)
_BALANCES_LOCATION = "gipt balances location. balance_location=false gives the earlier estimates."


@dataclass(frozen=True, kw_only=True)
class PreparedGipt:
    sample: Sample[GiptOptions]
    outline: Outline
    data: TiltingData
    located: TiltingData  # with the coordinates among its moments, if they are balanced
    places: Array
    targets: Array | int  # their places, or how many rows to sample


def check(request: Request[GiptOptions]) -> Request[GiptOptions]:
    options = request.options
    if options.distance_unit != "planar" and len(options.loc) != 2:
        cause = "with a distance_unit, loc must be [lat, lon]"
        raise SpecError(cause, request.at("loc"), "give two columns, or remove distance_unit")
    check_targets(request)
    if isinstance(options.targets, File):
        file = SideFile(
            argument="targets",
            path=options.targets.path,
            expressions=options.loc,
            span=request.at("targets"),
        )
        request = replace(request, file=file)
    return check_covariates(request)


def prepare(sample: Sample[GiptOptions]) -> PreparedGipt:
    request = sample.request
    options = request.options
    unit = options.distance_unit
    data, outline = form_arms(sample, _estimand(request))
    places = read_places(data.sample, options)
    warnings = list(outline.warnings)
    warnings += check_coordinates(places, unit, options.loc, data.sample.name_rows)
    if not np.ptp(places, axis=0).any():
        cause = "every row has the same location"
        raise DataError(cause, request.at("loc"), "check loc, or use ipt()")
    targets, targets_note = plan_targets(sample, places, unit)
    warnings += check_target_places(sample)
    notes = [*outline.notes, targets_note]
    if unit == "planar" and looks_geographic(options, places):
        notes.append(_IN_DEGREES)
    located = data
    changed = list(outline.changed_defaults)
    if options.form == "printed":
        warnings.append(_PRINTED_FORM)
        if options.balance_location and "balance_location" in request.written:
            warnings.append(_LOCATION_NOT_BALANCED)
    elif options.balance_location:
        located = with_location(data, places, options)
        notes.append("The coordinates are balanced too.")
        changed.append(_BALANCES_LOCATION)
    outline = replace(outline, notes=notes, warnings=warnings, changed_defaults=changed)
    return PreparedGipt(
        sample=sample, outline=outline, data=data, located=located, places=places, targets=targets
    )


def _estimand(request: Request[GiptOptions]) -> str:
    return (
        f"The effect of {treatment_name(request)} on {request.name(request.outcome)}, averaged "
        "with kernel weights around each target. An interval covers that smoothed effect, not the "
        "effect at the exact point."
    )


def _field(
    prepared: PreparedGipt, overall: tilting.Effects, context: Context
) -> tuple[Field, tilting.Effects]:
    """The rows as the local solver takes them, and the global tilt, on their moments if it can."""
    field = _covariates_field(prepared, overall, context)
    added_moments = len(prepared.located.basis.source) - len(prepared.data.basis.source)
    if not added_moments:
        return field, overall
    arms = prepared.located.arms(batched=True)
    weights = prepared.data.global_weights
    located = tilting.effects(arms, weights, weights)
    if located.solved[0]:
        return replace(field, arms=arms, starts=_slopes(located), fallback=field), located
    starts = [np.append(start, np.zeros(added_moments)) for start in field.starts]
    return replace(field, arms=arms, starts=starts, fallback=field), overall


def _covariates_field(prepared: PreparedGipt, overall: tilting.Effects, context: Context) -> Field:
    """The field that balances the covariates alone."""
    data = prepared.data
    options = prepared.sample.options
    clusters = data.sample.role("cluster")
    score_count = clusters.size if clusters else len(data.sample)
    raw = None
    if options.form == "printed":
        raw = np.vstack(data.by_arm(data.sample.covariates.values))
    return Field(
        arms=data.arms(batched=True),
        points=data.by_arm(embed(prepared.places, options.distance_unit)),
        weights=None if data.sample.weights is None else data.weights,
        clusters=data.clusters,
        starts=_slopes(overall),
        unit=options.distance_unit,
        raw=raw,
        powered=data.powered,
        moments=options.moments,
        correct=data.corrects,
        pooled=data.pools_shares,
        sketch=Sketch.of(score_count, context.rng(_SKETCH)),
    )


def _slopes(overall: tilting.Effects) -> list[Array]:
    return [tilt.delta[0, 1:] for tilt in overall.tilts]


def estimate(prepared: PreparedGipt, context: Context) -> GiptFit:
    request = prepared.sample.request
    overall = global_fit(prepared.data, prepared.sample)
    field, tilted = _field(prepared, overall.tilted, context)
    targets = _target_places(prepared, context)
    global_pi = [pi[0] for pi in tilted.weights]
    bandwidth = solve_targets(request, field, global_pi, embed(targets, field.unit), context)
    if not bandwidth.local.average_error > 0:
        cause = f"{request.outcome} does not vary around any target"
        raise EstimationError(cause, request.at("bw"), "widen the bandwidth")
    return assess_targets(prepared.sample, overall, targets, bandwidth, context.rng(_WHOLE_MAP))


def _target_places(prepared: PreparedGipt, context: Context) -> Array:
    if not isinstance(prepared.targets, int):
        return prepared.targets
    rng = context.rng(_SAMPLED_TARGETS)
    rows = rng.choice(len(prepared.places), prepared.targets, replace=False)
    return np.asarray(prepared.places[np.sort(rows)])


def present(prepared: PreparedGipt, fit: GiptFit, context: Context) -> Findings:
    findings = gipt_findings(prepared.sample.request, prepared.data, prepared.located, fit)
    if not context.joint:
        return findings
    scores = cluster_scores(prepared.data, fit.bandwidth.local.average_scores)
    return replace(findings, scores=scores)


def placebos(prepared: PreparedGipt, fit: GiptFit, relocation: Relocation | None) -> Placebos:
    """Each keeps the real bandwidth, and at most some hundred of the real targets."""
    stride = 1 + len(fit.targets) // _PLACEBO_TARGETS
    targets = fit.targets[::stride]

    def average(sample: Sample[GiptOptions], context: Context) -> Interval:
        placebo = prepare(sample)
        overall, _ = tilt_all(placebo.data)
        field, _ = _field(placebo, overall, context)
        local = local_effects(field, embed(targets, field.unit), fit.bandwidth.value)
        return average_interval(local, sample.request.inference.level)

    options = replace(prepared.sample.options, targets=1)  # a placebo plans none of its own
    return false_treatments(prepared.data, fit.overall, options, average)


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
