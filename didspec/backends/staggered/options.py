"""The arguments of staggered and synth."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeVar

from didspec.backends.base.arguments import COLUMN, FLAG, choice, number, several
from didspec.backends.base.signature import argument
from didspec.backends.shared.event_study.trends import TrendOptions
from didspec.language import tree


@dataclass(frozen=True, kw_only=True)
class _Timing:
    d: tree.Node | None = argument(
        COLUMN, "The treatment: 0 or 1, and never switching off.", positional=True
    )
    start: tree.Node | None = argument(
        COLUMN,
        "In place of d, each unit's first treated period. Missing, 0 or past the data means never.",
        may_be_missing=True,
    )


@dataclass(frozen=True, kw_only=True)
class StaggeredOptions(TrendOptions, _Timing):
    method: str = argument(
        choice("group_time", "imputation"),
        "Callaway and Sant'Anna's, or Borusyak, Jaravel and Spiess's.",
        default="group_time",
    )
    control: str = argument(
        choice("notyet", "never"), "The controls of a group-time effect.", default="notyet"
    )
    base: str = argument(
        choice("universal", "varying"),
        "Leads are against the period before the start, or each against the one before it.",
        default="universal",
    )
    anticipation: int = argument(
        number(0, 1_000, whole=True), "Periods before the start that may be affected.", default="0"
    )
    window: tuple[int, int] | None = argument(
        several(number(whole=True), 2, 2, rising=True),
        "The first and last period of the event study.",
    )
    balanced: bool = argument(
        FLAG, "The event study keeps the cohorts seen in all of its periods.", default="false"
    )


@dataclass(frozen=True, kw_only=True)
class SynthOptions(_Timing):
    method: str = argument(
        choice("did", "control"),
        "Synthetic difference-in-differences, or the classic synthetic control.",
        default="did",
    )
    noise: str = argument(
        choice("own", "controls"),
        "Placebo errors allow for the treated units' own earlier noise, "
        "or take them to be as noisy as the controls.",
        default="own",
        legacy=True,
    )
    jackknife: str = argument(
        choice("refit", "fixed"),
        "The jackknife takes each control's gap under period weights fitted without it, "
        "or under the fixed ones.",
        default="refit",
        legacy=True,
    )
    anticipation: ClassVar[int] = 0


AdoptionOptions = StaggeredOptions | SynthOptions
TermOptions = TypeVar("TermOptions", bound=AdoptionOptions)
