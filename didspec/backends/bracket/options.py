"""The arguments of bracket."""

from __future__ import annotations

from dataclasses import dataclass

from didspec.backends.base.arguments import COLUMN, FLAG, LABEL, choice, number, several
from didspec.backends.base.signature import argument
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS
from didspec.language import tree


@dataclass(frozen=True, kw_only=True)
class BracketOptions:
    g: tree.Node = argument(
        COLUMN, "The column that holds the groups' labels.", required=True, positional=True
    )
    treated: tuple[tree.Node, ...] = argument(
        several(LABEL), "The treated group's labels.", required=True
    )
    a: tuple[tree.Node, ...] | None = argument(several(LABEL), "The labels of one control group.")
    b: tuple[tree.Node, ...] | None = argument(several(LABEL), "The labels of the other.")
    start: tree.Node = argument(LABEL, "The first treated value of time.", required=True)
    controls: str | None = argument(
        choice("auto"), "Splits all other labels into a and b, by their changes before start."
    )
    slack: float = argument(
        number(0),
        "How far each period's untreated change may fall outside the bracket.",
        default="0",
    )
    stretch: bool = argument(
        FLAG,
        f"Allows for a group of under {ENOUGH_CLUSTERS} clusters, counted by their weights.",
        default="true",
        legacy=True,
    )
