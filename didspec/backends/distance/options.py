"""The arguments of rings and curve."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeVar

from didspec.backends.base.arguments import COLUMN, FLAG, POSITIVE, choice, either, number, several
from didspec.backends.base.signature import argument
from didspec.backends.shared.counts import CountOptions
from didspec.backends.shared.event_study.trends import TrendOptions
from didspec.language import tree

# Each cell of ring and period has a coefficient, and their covariance matrix is dense.
MOST_RINGS = 1_000
MOST_CELLS = 4_000


@dataclass(frozen=True, kw_only=True)
class _CommonOptions(CountOptions):
    dist: tree.Node = argument(COLUMN, "Distance to the treatment.", required=True, positional=True)
    inner: float | None = argument(number(0), "Drops rows nearer than this.")
    method: Literal["auto", "by_site", "pooled"] = argument(
        choice("auto", "by_site", "pooled"),
        "`by_site` estimates within each site and averages; `pooled` is one regression; "
        "`auto` is `by_site` where there are two or more sites.",
        default="auto",
    )
    period: tree.Node | None = argument(
        COLUMN,
        "The period within which rows are compared. By default the event period, "
        "or `time` (a date's year).",
    )


@dataclass(frozen=True, kw_only=True)
class RingsOptions(TrendOptions, _CommonOptions):
    edges: tuple[float, ...] = argument(
        several(number(0), 2, MOST_RINGS, rising=True),
        "Outer edge of each ring. The last ring is the reference.",
        required=True,
        positional=True,
        variadic=True,
    )
    gap: tuple[float, float] | None = argument(
        several(number(0), 2, 2, rising=True), "Leaves out rows with lo < dist ≤ hi."
    )
    event: tree.Node | None = argument(
        COLUMN,
        "The event period, with 0 the first treated one. Gives an event study.",
        may_be_missing=True,
    )
    ref: float = argument(
        number(), "The event period that the others are compared with.", default="-1"
    )
    balanced: bool = argument(
        FLAG, "In an event study, keeps the sites that are seen in every period.", default="false"
    )
    sensitivity: bool = argument(FLAG, "Estimate again as the first edge varies.", default="true")

    @property
    def outer(self) -> float:
        return self.edges[-1]


@dataclass(frozen=True, kw_only=True)
class CurveOptions(_CommonOptions):
    outer: float = argument(
        POSITIVE, "Rows beyond this distance are dropped.", required=True, positional=True
    )
    bins: int | Literal["auto"] = argument(
        either(choice("auto"), number(2, MOST_RINGS, whole=True)),
        "The number of rings.",
        default="auto",
    )
    within: float | None = argument(
        POSITIVE, "`average` covers the rings that end by this distance; by default all inner ones."
    )
    # A curve has no gap and no event study.
    gap: ClassVar[None] = None
    event: ClassVar[None] = None
    ref: ClassVar[float] = -1
    balanced: ClassVar[bool] = False


DistanceOptions = RingsOptions | CurveOptions
TermOptions = TypeVar("TermOptions", bound=DistanceOptions)
