"""synth(d): synthetic difference-in-differences, and the synthetic control."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.shared.codes import OPTION_NOT_APPLIED
from didspec.backends.shared.panel.data import PanelData
from didspec.backends.shared.panel.exhibits import cohort_table
from didspec.backends.shared.resampled import for_placebos
from didspec.backends.shared.wording import estimate_row
from didspec.backends.staggered.designs import DESIGNS
from didspec.backends.staggered.options import SynthOptions
from didspec.backends.staggered.placebos import swapped_starts
from didspec.backends.staggered.synth_findings import synth_findings
from didspec.backends.staggered.synth_fit import SynthFit, fit_synth, uses_jackknife
from didspec.backends.staggered.timing import check_timing, read_panel
from didspec.backends.staggered.truth import scorer
from didspec.cautions import Caution
from didspec.descriptions import ErrorDescription, Method
from didspec.errors import DataError, EstimationError, SpecError, counted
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
        "Arkhangelsky, Athey, Hirshberg, Imbens and Wager (2021), "
        '"Synthetic Difference-in-Differences", American Economic Review.',
    ),
)
# One to leave out or to stand in for the treated, and two to weigh against each other.
_FEWEST_CONTROLS = 3
# The penalties take their scale from the changes between earlier periods.
_FEWEST_EARLIER_PERIODS = 2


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
        hint = "set weights: null for this model"
        raise SpecError("synth chooses its own weights", request.at("weights"), hint)
    unit = request.roles["unit"]
    if request.roles.get("cluster", unit) != unit:
        hint = "set cluster: null, or collapse the data to the clusters"
        raise SpecError("synth's errors are by unit", request.at("cluster"), hint)
    return check_timing(request)


def prepare(sample: Sample[SynthOptions]) -> PreparedSynth:
    panel = read_panel(sample)
    paths = _balanced_paths(panel)
    _require_controls_and_history(panel)
    by_jackknife = uses_jackknife(panel, sample.options)
    return PreparedSynth(
        sample=panel.sample,
        outline=_outline(panel, sample.options, by_jackknife),
        options=sample.options,
        panel=panel,
        paths=paths,
        by_jackknife=by_jackknife,
    )


def _balanced_paths(panel: PanelData) -> Array:
    """The (unit, period) outcomes."""
    paths = np.full((panel.owners.size, panel.clock.size), np.nan)
    paths[panel.owners.codes, panel.periods.codes] = panel.sample.outcome
    holes = np.argwhere(np.isnan(paths))
    if len(holes):
        unit, period = holes[0]
        cause = (
            f"synth needs a balanced panel, and it has {counted(len(holes), 'hole')}: first, "
            f"{panel.owner} = {panel.show_owner(unit)} in {panel.clock.value(period)}"
        )
        hint = "leave those units or periods out with where:, or use staggered()"
        raise DataError(cause, panel.owner.span, hint)
    return paths


def _require_controls_and_history(panel: PanelData) -> None:
    controls = np.count_nonzero(panel.start == panel.never)
    earlier_periods = int(panel.position_of(panel.cohorts[0]))
    span = panel.sample.request.span
    if controls < _FEWEST_CONTROLS:
        cause = (
            f"synth needs three never-treated units, and has {controls} among "
            f"{panel.owners.size:,} units"
        )
        hint = "add untreated units, or use staggered(), which can compare with later starters"
        raise EstimationError(cause, span, hint)
    if earlier_periods < _FEWEST_EARLIER_PERIODS:
        cause = (
            "synth needs two periods before each start, and the start in "
            f"{panel.clock.value(earlier_periods)} has {earlier_periods}"
        )
        remedy = "add earlier periods"
        if len(panel.cohorts) > 1:
            remedy = "leave out the earliest cohort with where:"
        raise EstimationError(cause, span, f"{remedy}, or use staggered()")


def _outline(panel: PanelData, options: SynthOptions, by_jackknife: bool) -> Outline:
    request = panel.sample.request
    weighted = "units"
    fixed_effects = []
    if options.method == "did":
        weighted = "units and periods"
        fixed_effects = [request.name(panel.owner), request.name(request.roles["time"])]
    estimand = (
        f"The average effect on {request.name(request.outcome)} among the treated units, against "
        f"never-treated ones, with weights on {weighted} that fit the earlier outcomes."
    )
    return Outline(
        estimand=estimand,
        assumptions=_assumptions(options, by_jackknife),
        n=len(panel.sample),
        errors=_error_description(by_jackknife, request.inference.reps),
        fixed_effects=fixed_effects,
        cluster=request.name(panel.owner),
        tables={"cohorts": cohort_table(panel)},
        notes=panel.notes,
        warnings=[*panel.warnings, *_idle_arguments(request, options, by_jackknife)],
    )


def _idle_arguments(request: Request, options: SynthOptions, by_jackknife: bool) -> list[Caution]:
    if not request.inference.reps:
        reasons = dict.fromkeys(("noise", "jackknife"), "reps is 0, so there are no errors")
    elif not by_jackknife:
        reasons = {"jackknife": "the errors here are from placebos"}
    else:
        reasons = {"noise": "the errors here are the jackknife's, and not from placebos"}
        if options.method == "control":
            reasons["jackknife"] = "method=control has no period weights"
    return [
        OPTION_NOT_APPLIED.warn(f"{name}={request.written[name]} is not applied: {reason}.")
        for name, reason in reasons.items()
        if name in request.written
    ]


def _assumptions(options: SynthOptions, by_jackknife: bool) -> tuple[str, ...]:
    assumptions = (
        "Without the treatment, the weighted controls would have gone on tracking the treated "
        "units.",
        "The controls are not affected, and the treated units are not affected before the start.",
    )
    if by_jackknife:
        return assumptions
    noise = "The treated units are as noisy as the controls"
    if options.noise == "own":
        noise += ", or as much noisier as they were before the start"
    return (*assumptions, f"{noise}.")


def _error_description(by_jackknife: bool, reps: int) -> ErrorDescription:
    if not reps:
        return ErrorDescription(Method.NONE)
    if by_jackknife:
        return ErrorDescription(Method.JACKKNIFE, unclustered="units")
    return ErrorDescription(Method.PLACEBOS)


def estimate(prepared: PreparedSynth, context: Context) -> SynthFit:
    return fit_synth(
        prepared.panel, prepared.paths, prepared.options, prepared.by_jackknife, context
    )


def present(prepared: PreparedSynth, fit: SynthFit, context: Context) -> Findings:
    return synth_findings(prepared.panel, fit)


def _average_effect(sample: Sample[SynthOptions], context: Context) -> Estimate:
    fit = estimate(prepare(sample), context)
    return estimate_row("att", None, fit.interval(0, sample.request.inference.level), label="")


def placebos(prepared: PreparedSynth, fit: SynthFit, relocation: Relocation | None) -> Placebos:
    panel = prepared.panel
    return swapped_starts(panel, for_placebos(prepared.sample), panel.owner, _average_effect)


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
