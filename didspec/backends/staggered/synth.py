"""synth(d): synthetic difference-in-differences, and the synthetic control."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.exhibits import cohort_table
from didspec.backends.shared.resampled import for_placebos
from didspec.backends.shared.wording import estimate_row
from didspec.backends.staggered.designs import DESIGNS
from didspec.backends.staggered.numerics.synthetic import Synthetic
from didspec.backends.staggered.options import SynthOptions
from didspec.backends.staggered.placebos import swapped_starts
from didspec.backends.staggered.synth_findings import SynthFit, synth_findings
from didspec.backends.staggered.timing import check_timing, read_panel
from didspec.backends.staggered.truth import scorer
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import DataError, EstimationError, SpecError, counted
from didspec.inference import borrowing, jackknife
from didspec.inference.uncertainty import Interval, PointwiseErrors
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
    panel: PanelData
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
    request, panel = sample.request, read_panel(sample)
    used, units, periods = panel.sample, panel.owners, panel.periods
    paths = np.full((units.size, periods.size), np.nan)
    paths[units.codes, periods.codes] = used.outcome
    if len(holes := np.argwhere(np.isnan(paths))):
        unit, period = used.show(panel.owner, holes[0, 0]), panel.clock.value(holes[0, 1])
        cause = (
            f"synth needs a balanced panel, and it has {counted(len(holes), 'hole')}: first, {panel.owner} = "
            f"{unit} in {period}"
        )
        raise DataError(
            cause,
            panel.owner.span,
            "leave those units or periods out with where:, or use staggered()",
        )
    controls = int(np.count_nonzero(panel.start == periods.size))
    if controls < 3 or panel.cohorts[0] < 2:
        cause = (
            f"synth needs three never-treated units and two periods before each start, and has {controls} and "
            f"{panel.cohorts[0]}"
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
    effects = (panel.owner, request.roles["time"]) if sample.options.method == "did" else ()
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
        cluster=request.name(panel.owner),
        tables={"cohorts": cohort_table(panel)},
        notes=panel.notes,
        warnings=panel.warnings,
    )
    return PreparedSynth(
        sample=used,
        outline=outline,
        options=sample.options,
        panel=panel,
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
        prepared.panel.start,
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


def estimate(prepared: PreparedSynth, context: Context) -> SynthFit:
    options = prepared.options
    inference = prepared.sample.request.inference
    synthetic = Synthetic.fit(prepared.paths, prepared.panel.start, options.method == "did")
    values = synthetic.values()
    controls = len(synthetic.controls)
    unknown = np.full(len(values), np.nan)
    fit = SynthFit(
        synthetic=synthetic, values=values, noise=PointwiseErrors(errors=unknown, freedom=unknown)
    )
    if not inference.reps:
        return fit
    if prepared.by_jackknife:
        refit = options.jackknife == "refit" and options.method == "did"
        left_out = synthetic.jackknife(refit)
        noise = jackknife.from_left_out(values, left_out, synthetic.treated_counts(), controls)
        return replace(fit, noise=noise, refitted=refit)
    drawn = _own_placebos(prepared, synthetic.controls, context)
    if options.noise == "controls":
        return replace(fit, noise=borrowing.from_placebos(drawn, controls), placebos=drawn)
    noise, excess = borrowing.widened_placebos(
        values, drawn, fit.earlier, controls, inference.level
    )
    ratio = excess.ratio if excess.changes else None
    return replace(fit, noise=noise, placebos=drawn, noise_ratio=ratio)


def present(prepared: PreparedSynth, fit: SynthFit, context: Context) -> Findings:
    return synth_findings(prepared.panel, fit)


def placebos(prepared: PreparedSynth, fit: SynthFit, relocation: Relocation | None) -> Placebos:
    def leading(sample: Sample[SynthOptions], context: Context) -> Estimate:
        own = estimate(prepare(sample), context)
        interval = Interval.symmetric(
            own.values[0],
            own.noise.errors[0],
            sample.request.inference.level,
            float(own.noise.freedom[0]),
        )
        return estimate_row("att", None, interval, label="")

    return swapped_starts(
        prepared.panel, for_placebos(prepared.sample), prepared.panel.owner, leading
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
