"""The arguments of fuzzy and lqte."""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeVar

from didspec.backends.base.arguments import COLUMN, FLAG, LABEL, choice, either, number, several
from didspec.backends.base.signature import argument
from didspec.language import tree

ESTIMATORS = ("did", "tc", "cic")


@dataclass(frozen=True, kw_only=True)
class _ClassOptions:
    treated: tree.Node | None = argument(
        LABEL, "With two groups not coded 0 and 1: the treated one."
    )
    switch: tuple[tree.Node, ...] | None = argument(
        several(COLUMN, 1, 2),
        "The group's class (1 up, -1 down, 0 stable) in the pair of periods that ends in the "
        "row's. A second column gives the class in the pair that starts there, and then no group "
        "is needed.",
        may_be_missing=True,
    )
    tolerance: float = argument(
        number(0), "A group is stable if its mean treatment changes by at most this.", default="0"
    )
    direction: str = argument(
        choice("both", "up", "down"), "Which switchers to keep.", default="both"
    )
    reweight: bool = argument(
        FLAG,
        "In each pair of periods, scale a group's earlier weights to its later total.",
        default="true",
    )
    stray_periods: str = argument(
        choice("drop", "keep"),
        "What to do with a period in which few of the groups are seen.",
        default="drop",
    )
    count: str = argument(
        choice("effective", "plain"),
        "Whether clusters are counted by their weights, when few of them stretch an interval.",
        default="effective",
        legacy=True,
    )
    compat: str = argument(
        choice("none", "stata"),
        "`stata` follows fuzzydid where it departs from the paper.",
        default="none",
    )


@dataclass(frozen=True, kw_only=True)
class FuzzyOptions(_ClassOptions):
    d: tree.Node = argument(
        COLUMN, "The treatment: binary or ordered.", required=True, positional=True
    )
    estimators: tuple[str, ...] | None = argument(
        several(choice(*ESTIMATORS), 1, 3), "By default, all that the model allows."
    )
    categories: tuple[float, ...] | None = argument(
        several(number(), rising=True),
        "Upper bounds that pool the treatment's values for TC and CIC.",
    )
    classes: str = argument(
        choice("auto", "split", "observed"),
        "`split` classes each group on half of its rows and measures on the other half. `auto` "
        "does so where the changes in treatment are not plainly beyond their noise.",
        default="auto",
    )
    ties: str = argument(
        choice("auto", "spread", "keep"),
        "Whether Wald-CIC spreads tied outcomes over their step.",
        default="auto",
    )
    bounds: bool = argument(
        FLAG, "Bounds on Wald-TC, for a control group whose treatment moves.", default="false"
    )
    support: tuple[float, float] | None = argument(
        several(number(), 2, 2, rising=True),
        "The outcome's range, for bounds; by default the sample's.",
    )
    models: tuple[str, ...] = argument(
        several(choice("ols", "logit", "probit"), 1, 3),
        "With covariates: the models of Y, of D and of P(D = d).",
        default="[ols, ols, ols]",
    )
    sieve: int | Literal["auto"] | None = argument(
        either(choice("auto"), number(2, 100, whole=True)),
        "The order of a polynomial in the continuous covariates.",
    )
    numerator: bool = argument(FLAG, "Report the numerators only.", default="false")
    placebo: bool = argument(
        FLAG, "Use the group's mean outcome in the period before.", default="false"
    )


@dataclass(frozen=True, kw_only=True)
class LqteOptions(_ClassOptions):
    d: tree.Node = argument(
        COLUMN, "The treatment, which must be binary.", required=True, positional=True
    )
    quantiles: tuple[float, ...] | None = argument(
        several(number(0, 1, strict=True), 1, 999, rising=True), "By default 0.05, 0.10, ..., 0.95."
    )
    # Quantile effects have none of these.
    categories: ClassVar[None] = None
    classes: ClassVar[str] = "observed"
    ties: ClassVar[str] = "keep"
    bounds: ClassVar[bool] = False
    numerator: ClassVar[bool] = False
    placebo: ClassVar[bool] = False


SwitcherOptions = FuzzyOptions | LqteOptions
TermOptions = TypeVar("TermOptions", bound=SwitcherOptions)


def holds_group_sizes(options: SwitcherOptions) -> bool:
    """Whether, in each pair of periods, a group's earlier weights are scaled to its later total."""
    return options.reweight and options.compat != "stata"
