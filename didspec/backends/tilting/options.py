"""The arguments of ipt and gipt."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, TypeVar

from didspec import limits
from didspec.backends.base.arguments import (
    COLUMN,
    FLAG,
    POSITIVE,
    Kind,
    Mismatch,
    choice,
    either,
    number,
    several,
)
from didspec.backends.base.signature import argument
from didspec.language import tree
from didspec.language.covariates import Covariate, read_covariate

MOST_TARGETS = 250_000  # each is a row of the results, and holds a sketch of 1.6 kB
MOST_MOMENTS = 500  # each Newton step costs the rows times the square of the moments


@dataclass(frozen=True, kw_only=True)
class Lattice:
    points: int  # along each axis


@dataclass(frozen=True, kw_only=True)
class File:
    path: str


def _lattice(node: tree.Node) -> Lattice:
    if not isinstance(node, tree.Call) or node.name != "grid" or len(node.parts) != 1:
        raise Mismatch(node)
    return Lattice(points=number(2, MOST_TARGETS, whole=True).read(node.parts[0]))


def _file(node: tree.Node) -> File:
    if not isinstance(node, tree.String):
        raise Mismatch(node)
    return File(path=node.text)


_TARGETS = either(
    Kind("grid(n)", _lattice),
    choice("all"),
    Kind("a file's name in quotes", _file),
    number(1, MOST_TARGETS, whole=True),
)


@dataclass(frozen=True, kw_only=True)
class TiltingOptions:
    covariates: tuple[Covariate, ...] | None = argument(
        several(Kind("a covariate", read_covariate), 0, MOST_MOMENTS),
        "What to balance. Any after + are balanced too.",
        positional=True,
        variadic=True,
    )
    moments: int = argument(
        number(1, limits.POLYNOMIAL_DEGREE, whole=True),
        "The powers of each covariate to balance.",
        default="2",
    )
    shares: str = argument(
        choice("arm", "pooled"),
        "With clusters, the correction takes a cluster's share of each arm, or of both together.",
        default="arm",
        legacy=True,
    )


@dataclass(frozen=True, kw_only=True)
class GiptOptions(TiltingOptions):
    loc: tuple[tree.Node, ...] = argument(several(COLUMN, 1, 10), "The coordinates.", required=True)
    bw: float | Literal["auto", "smallest"] = argument(
        either(POSITIVE, choice("auto", "smallest")),
        "The bandwidth, in the units of loc or in distance_unit.",
        default="auto",
    )
    distance_unit: str = argument(
        choice("planar", "km", "mi", "m", "ft"),
        "Any but planar reads loc as [lat, lon], with great-circle distances.",
        default="planar",
    )
    targets: Lattice | File | Literal["all"] | int | None = argument(
        _TARGETS, "Where to estimate. By default every row, or 2,000 of them above 20,000 rows."
    )
    balance_location: bool = argument(
        FLAG, "Balance the coordinates too, where that can be done.", default="true"
    )
    form: str = argument(
        choice("default", "printed"),
        "`printed` follows the paper's equations, which do not balance the covariates.",
        default="default",
    )


TermOptions = TypeVar("TermOptions", bound=TiltingOptions)
