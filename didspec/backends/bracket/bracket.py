"""bracket(g, treated=, a=, b=, start=): bounds on the effect from two control groups."""

from __future__ import annotations

from dataclasses import dataclass, replace

from didspec.backends.base.backend import Backend
from didspec.backends.base.context import Context
from didspec.backends.base.placebos import Placebos, Relocation
from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.base.signature import Signature, Starter
from didspec.backends.bracket.designs import DESIGNS
from didspec.backends.bracket.findings import bracket_findings
from didspec.backends.bracket.fit import BracketFit, fit_bracket
from didspec.backends.bracket.groups import Groups, form_groups
from didspec.backends.bracket.noise import Noise, noise_of
from didspec.backends.bracket.options import BracketOptions
from didspec.backends.bracket.outline import bracket_outline
from didspec.backends.bracket.placebos import stand_in_controls
from didspec.backends.bracket.tables import widened
from didspec.backends.bracket.truth import scorer
from didspec.backends.shared.codes import OPTION_NOT_APPLIED
from didspec.cautions import Caution
from didspec.errors import SpecError
from didspec.results import Estimate, Findings, Outline

SIGNATURE = Signature(
    term="bracket",
    method="Bracketing",
    summary=(
        "Bounds on the effect from two control groups whose trends enclose the treated group's."
    ),
    options=BracketOptions,
    rows="`lower`, `upper`, `lower_median`, `upper_median`, `set`, `att`, each at the period",
    roles=("time", "unit"),
    required_roles=("time",),
    spreads=True,
    starter=Starter(
        simulate="bracket",
        formula='y ~ bracket(g, treated="treated", a="a", b="b", start=2)',
        design={"time": "t"},
    ),
    references=(
        'Ye, Keele, Hasegawa and Small (2023), "A Negative Correlation Strategy for Bracketing '
        'in Difference-in-Differences", Journal of the American Statistical Association.',
    ),
)


@dataclass(frozen=True, kw_only=True)
class PreparedBracket:
    sample: Sample[BracketOptions]
    outline: Outline
    groups: Groups
    noise: Noise


def check(request: Request[BracketOptions]) -> Request[BracketOptions]:
    options = request.options
    if options.controls and (options.a or options.b):
        cause = "controls=auto stands in place of a and b"
        raise SpecError(cause, request.at("controls"), "keep one or the other")
    if not options.controls and not (options.a and options.b):
        hint = "give a=[...] and b=[...], or controls=auto"
        raise SpecError("bracket needs two control groups", request.span, hint)
    return request


def prepare(sample: Sample[BracketOptions]) -> PreparedBracket:
    groups = form_groups(sample)
    noise = noise_of(groups)
    outline = bracket_outline(groups, noise)
    outline = replace(outline, warnings=[*outline.warnings, *_idle_stretch(groups, noise)])
    return PreparedBracket(sample=groups.sample, outline=outline, groups=groups, noise=noise)


def _idle_stretch(groups: Groups, noise: Noise) -> list[Caution]:
    request = groups.sample.request
    if "stretch" not in request.written:
        return []
    if groups.resampled is None:
        reason = "rows are resampled, and not clusters"
    elif request.options.stretch and noise.within is None:
        reason = "the clusters span the groups"
    elif request.options.stretch and request.inference.vcov == "robust":
        reason = "vcov: robust makes no allowance for few clusters"
    else:
        return []
    text = f"stretch={request.written['stretch']} is not applied: {reason}."
    return [OPTION_NOT_APPLIED.warn(text)]


def estimate(prepared: PreparedBracket, context: Context) -> BracketFit:
    return fit_bracket(prepared.groups, prepared.noise, context)


def present(prepared: PreparedBracket, fit: BracketFit, context: Context) -> Findings:
    return bracket_findings(prepared.groups, fit)


def _first_interval(sample: Sample[BracketOptions], context: Context) -> Estimate:
    fit = estimate(prepare(sample), context)
    if not fit.intervals:
        return Estimate("att")
    low, high = widened(fit.intervals[0].effect, sample.options.slack)
    return Estimate("att", conf_low=low, conf_high=high)


def placebos(prepared: PreparedBracket, fit: BracketFit, relocation: Relocation | None) -> Placebos:
    return stand_in_controls(prepared.groups, _first_interval)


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
