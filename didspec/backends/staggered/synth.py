"""synth(d): synthetic difference-in-differences, and the synthetic control."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.resampled import for_placebos
from didspec.backends.shared.wording import estimate_row
from didspec.backends.staggered.adoption import Adoption, check_timing, read_adoption
from didspec.backends.staggered.designs import DESIGNS
from didspec.backends.staggered.numerics.borrowing import excess_of_gaps, widened_freedom
from didspec.backends.staggered.numerics.synthetic import Synthetic
from didspec.backends.staggered.options import SynthOptions
from didspec.backends.staggered.placebos import swapped_starts
from didspec.backends.staggered.synth_findings import SynthFit, synth_findings
from didspec.backends.staggered.truth import scorer
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import DataError, EstimationError, SpecError, counted
from didspec.inference.uncertainty import Interval
from didspec.results import Estimate, Findings, Outline
from didspec.stats.arrays import Array

SIGNATURE = Signature(
    term="synth",
    method="Synthetic difference-in-differences",
    summary="The effect against a weighted mix of controls that tracked the treated units before.",
    options=SynthOptions,
    rows="`att`; `event` at each event period",
    roles=("unit", "time"),
    required_roles=("unit", "time"),
    covariates=False,
    spreads=True,
    starter=Starter(
        simulate="adoption", formula="y ~ synth(d)", design={"unit": "state", "time": "year"}
    ),
    references=(
        'Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), "Synthetic Difference-in-Differences", '
        "American Economic Review.",
    ),
)
_JACKKNIFE_FROM = 5  # treated units
_MOST_RANDOM_PLACEBOS = 200
_PLACEBOS = 11  # a random stream
_IN_PIECE = 10


@dataclass(frozen=True, eq=False, kw_only=True)
class PreparedSynth:
    sample: Sample
    outline: Outline
    options: SynthOptions
    adoption: Adoption
    paths: Array
    by_jackknife: bool


def check(request: Request[SynthOptions]) -> Request[SynthOptions]:
    if "weights" in request.roles:
        raise SpecError(
            "synth chooses its own weights",
            request.at("weights"),
            "set weights: null for this model",
        )
    if request.roles.get("cluster", request.roles["unit"]) != request.roles["unit"]:
        raise SpecError(
            "synth's errors are by unit",
            request.at("cluster"),
            "set cluster: null, or collapse the data to the clusters",
        )
    return check_timing(request)


def prepare(sample: Sample[SynthOptions]) -> PreparedSynth:
    request, adoption = sample.request, read_adoption(sample)
    used, units, periods = adoption.sample, adoption.owners, adoption.periods
    paths = np.full((units.size, periods.size), np.nan)
    paths[units.codes, periods.codes] = used.outcome
    if len(holes := np.argwhere(np.isnan(paths))):
        unit, period = used.show(adoption.owner, holes[0, 0]), adoption.period(holes[0, 1])
        cause = (
            f"synth needs a balanced panel, and it has {counted(len(holes), 'hole')}: first, {adoption.owner} = "
            f"{unit} in {period}"
        )
        raise DataError(
            cause,
            adoption.owner.span,
            "leave those units or periods out with where:, or use staggered()",
        )
    controls = int(np.count_nonzero(adoption.start == periods.size))
    if controls < 3 or adoption.cohorts[0] < 2:
        cause = (
            f"synth needs three never-treated units and two periods before each start, and has {controls} and "
            f"{adoption.cohorts[0]}"
        )
        raise EstimationError(
            cause, request.span, "leave out the earliest cohort with where:, or use staggered()"
        )
    treated = units.size - controls
    # Fixed weights make the jackknife far too wide for the synthetic control, so placebos serve it where they can.
    by_jackknife = controls < treated + 2 or (
        treated >= _JACKKNIFE_FROM and sample.options.method == "did"
    )
    if by_jackknife and treated < 3:
        raise EstimationError(
            "there are too few controls for placebos",
            request.span,
            "add controls, or use staggered()",
        )
    noise = "The treated units are as noisy as the controls"
    noise += (
        ", or as much noisier as they were before the start."
        if sample.options.noise == "own"
        else "."
    )
    mix = "and periods " if sample.options.method == "did" else ""
    effects = (adoption.owner, request.roles["time"]) if sample.options.method == "did" else ()
    outline = Outline(
        estimand=f"The average effect on {request.name(request.outcome)} among the treated units, against "
        "never-treated "
        f"ones, with weights on units {mix}that fit the "
        "earlier outcomes.",
        assumptions=(
            "Without the treatment, the weighted controls would have gone on tracking the treated units.",
            "The controls are not affected, and the treated units are not affected before the start.",
            *([] if by_jackknife else [noise]),
        ),
        n=len(used),
        errors=_described(by_jackknife, request.inference.reps),
        fixed_effects=[request.name(node) for node in effects],
        cluster=request.name(adoption.owner),
        tables={"cohorts": adoption.cohort_table()},
        notes=adoption.notes,
        warnings=adoption.warnings,
    )
    return PreparedSynth(
        sample=used,
        outline=outline,
        options=sample.options,
        adoption=adoption,
        paths=paths,
        by_jackknife=by_jackknife,
    )


def _described(by_jackknife: bool, reps: int) -> ErrorDescription:
    if not reps:
        return ErrorDescription(Method.NONE)
    if by_jackknife:
        return ErrorDescription(Method.JACKKNIFE, unclustered="units")
    return ErrorDescription(Method.PLACEBOS)


def _placebo_values(shared: tuple[Array, Array, bool], stand_ins: Sequence[Array]) -> list[Array]:
    paths, start, differences = shared
    treated, values = start < paths.shape[1], []
    for chosen in stand_ins:
        invented = np.where(treated, -1, start)
        invented[chosen] = start[treated]
        values.append(
            Synthetic.fit(paths, invented, differences, np.flatnonzero(~treated)).values()
        )
    return values


def _own_placebos(prepared: PreparedSynth, controls: Array, context: Context) -> Array:
    start, rng, reps = (
        prepared.adoption.start,
        context.rng(_PLACEBOS),
        prepared.sample.request.inference.reps,
    )
    treated = len(start) - len(controls)
    if treated == 1:
        stand_ins = list(rng.permutation(controls)[: max(reps, _MOST_RANDOM_PLACEBOS), None])
    else:
        stand_ins = [
            rng.choice(controls, treated, replace=False)
            for _ in range(max(2, min(reps, _MOST_RANDOM_PLACEBOS)))
        ]
    pieces = [stand_ins[at : at + _IN_PIECE] for at in range(0, len(stand_ins), _IN_PIECE)]
    shared = (prepared.paths, start, prepared.options.method == "did")
    return np.vstack(
        [
            values
            for piece in context.spread(_placebo_values, shared, pieces, "Placebos")
            for values in piece
        ]
    )


def _with_jackknife(fit: SynthFit, refit: bool) -> SynthFit:
    synthetic = fit.synthetic
    left_out, counts, controls = (
        synthetic.jackknife(refit),
        synthetic.treated_counts(),
        len(synthetic.controls),
    )
    squares = (left_out - fit.values) ** 2
    errors = np.sqrt(squares.sum(axis=0) * (len(left_out) - 1) / len(left_out))
    errors[counts < 2] = math.nan
    treated_part = np.nan_to_num(
        squares[:-controls].sum(axis=0) / np.where(errors > 0, errors, np.nan) ** 2
    )
    freedom = 1 / (
        treated_part**2 / np.maximum(counts - 1, 1) + (1 - treated_part) ** 2 / (controls - 1)
    )
    return replace(fit, errors=errors, freedom=freedom, refitted=refit)


def _with_own_noise(fit: SynthFit, drawn: Array, level: float) -> SynthFit:
    """Earlier periods keep the controls' noise, or a poor fit would widen its own intervals."""
    ratio, changes = excess_of_gaps(fit.values[fit.earlier], drawn[:, fit.earlier])
    if not changes:
        return fit
    freedom = widened_freedom(ratio, changes, len(fit.synthetic.controls) - 1, level)
    return replace(
        fit,
        errors=np.where(fit.earlier, fit.errors, fit.errors * math.sqrt(max(1, ratio))),
        freedom=np.where(fit.earlier, fit.freedom, freedom),
        noise_ratio=ratio,
    )


def estimate(prepared: PreparedSynth, context: Context) -> SynthFit:
    synthetic = Synthetic.fit(
        prepared.paths, prepared.adoption.start, prepared.options.method == "did"
    )
    values, inference = synthetic.values(), prepared.sample.request.inference
    freedom = np.full(len(values), len(synthetic.controls) - 1.0)
    fit = SynthFit(
        synthetic=synthetic, values=values, errors=np.full(len(values), np.nan), freedom=freedom
    )
    if not inference.reps:
        return fit
    if prepared.by_jackknife:
        return _with_jackknife(
            fit, prepared.options.jackknife == "refit" and prepared.options.method == "did"
        )
    drawn = _own_placebos(prepared, synthetic.controls, context)
    fit = replace(fit, errors=drawn.std(axis=0), placebos=drawn)
    return _with_own_noise(fit, drawn, inference.level) if prepared.options.noise == "own" else fit


def present(prepared: PreparedSynth, fit: SynthFit, context: Context) -> Findings:
    return synth_findings(prepared.adoption, fit)


def placebos(prepared: PreparedSynth, fit: SynthFit, relocation: Relocation | None) -> Placebos:
    def leading(sample: Sample[SynthOptions], context: Context) -> Estimate:
        own = estimate(prepare(sample), context)
        interval = Interval.symmetric(
            own.values[0], own.errors[0], sample.request.inference.level, float(own.freedom[0])
        )
        return estimate_row("att", None, interval, label="")

    return swapped_starts(
        prepared.adoption, for_placebos(prepared.sample), prepared.adoption.owner, leading
    )


BACKEND = Backend(
    signature=SIGNATURE,
    check=check,
    prepare=prepare,
    estimate=estimate,
    present=present,
    placebos=placebos,
    designs=DESIGNS,
    scorer=scorer,
)
