"""Designs on which exact arithmetic can give a confident wrong answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Case:
    title: str
    spec: Mapping[str, Any]
    model: Mapping[str, Any]
    quantities: Sequence[str]
    earlier: Mapping[str, Any] = field(default_factory=dict)  # the change to the model that undoes the remedy
    warning: str = ""  # where no interval can be trusted, the words that must say why
    may_cover_more: bool = False


ROBUST = {"inference": {"vcov": "robust"}}


def states(
    title: str, *, vcov: str = "auto", cluster: str | None = "state", warning: str = "", **settings: Any
) -> Case:
    return Case(
        title=title,
        spec={"data": {"simulate": "states", **settings}, "design": {"cluster": cluster}, "inference": {"vcov": vcov}},
        model={"formula": "y ~ did(d) | state + year"},
        quantities=["effect"],
        earlier=ROBUST,
        warning=warning,
    )


def clustered_curve(title: str, vcov: str) -> Case:
    return Case(
        title=title,
        spec={
            "data": {"simulate": "rings"},
            "design": {"post": "post", "cluster": "floor((id / 4001)**3 * 15)"},
            "inference": {"vcov": vcov},
        },
        model={"formula": "y ~ curve(dist, 1.5, bins=8)"},
        quantities=["uniform band"],
        may_cover_more=True,
        earlier=ROBUST,
    )


def many_sites(
    title: str,
    call: str = "rings(dist, 0.5, 1)",
    rest: str = "",
    quantities: Sequence[str] = ("ring 1",),
    **settings: Any,
) -> Case:
    return Case(
        title=title,
        spec={
            "data": {"simulate": "many_sites", **settings},
            "design": {"site": "site", "time": "year", "post": "post"},
        },
        model={"formula": f"y ~ {call}{rest}"},
        quantities=quantities,
        earlier={"formula": f"y ~ {call[:-1]}, method=pooled){rest or ' | site^year'}"},
    )


UNEVEN = {"n": 4_000, "periods": 4, "rho": 0.5, "shock": 0.05, "noise": 1}
CASES = [
    states("`did`, 50 states, AR(0.8) shocks, no cluster given", cluster=None),
    states(
        "`did`, 14 states of which 5 are treated, AR(0.6), no cluster given",
        cluster=None,
        states=14,
        treated=5,
        rho=0.6,
        periods=16,
        n=224,
    ),
    states("`did`, 6 equal clusters", states=6, treated=3, **UNEVEN),
    states("`did`, 8 clusters, the largest with 40% of the rows", states=8, treated=4, largest=0.4, **UNEVEN),
    states("`did`, 20 clusters, the largest with 57%", states=20, treated=10, largest=0.57, **UNEVEN),
    states("The same with `jackknife`", vcov="jackknife", states=20, treated=10, largest=0.57, **UNEVEN),
    states("The same with `wild`", vcov="wild", states=20, treated=10, largest=0.57, **UNEVEN),
    states("`did`, 40 clusters, the largest with 20%", states=40, treated=20, largest=0.2, **UNEVEN),
    states(
        "The same, where the clusters' shocks outweigh the rows' noise",
        warning="clusters carry",
        states=40,
        treated=20,
        largest=0.2,
        **{**UNEVEN, "shock": 1},
    ),
    states(
        "`did`, 20 clusters, the largest with 57%, and such shocks",
        warning="clusters carry",
        states=20,
        treated=10,
        largest=0.57,
        **{**UNEVEN, "shock": 1},
    ),
    states("`did`, one treated state of 50", treated=1, warning="one cluster is treated"),
    clustered_curve("`curve`'s band, 15 clusters, the largest with 40%", "auto"),
    clustered_curve("The same band with `wild`", "wild"),
    many_sites("`rings`, 30 sites whose inner rings' levels go with their dates", level_by_date=0.04),
    many_sites("`rings`, such levels at random", level_sd=0.1),
    many_sites("`rings`, each site with its own effect", effect_sd=0.08),
    many_sites("`rings`, 8 such sites, the largest with 35%", sites=8, largest=0.35, effect_sd=0.04, n=3_000),
    many_sites("`rings`, 3 sites", sites=3, level_sd=0.1, n=1_500),
    many_sites(
        "`rings`, effects that grow and differ by cohort, with site-by-ring effects",
        rest=" + x | site^year + site^I(dist <= 0.5)",
        growth=-0.012,
        by_cohort=0.004,
        effect_sd=0.03,
    ),
    many_sites(
        "`rings`, an event study over 30 sites",
        "rings(dist, 0.5, 1, event=max(-3, min(3, years_open)))",
        quantities=("ring 1, period -2", "ring 1, average"),
        level_sd=0.1,
        effect_sd=0.05,
    ),
    many_sites(
        "`curve`, sites with their own gradients",
        "curve(dist, 1, within=0.5)",
        quantities=("average", "uniform band"),
        gradient_sd=0.2,
    ),
    Case(
        title="`rings`, repeat sales, where inner homes resell sooner",
        spec={"data": {"simulate": "resales"}, "design": {"unit": "id", "time": "year", "post": "post"}},
        model={"formula": "y ~ rings(dist, 0.5, 1)"},
        quantities=["ring 1"],
        earlier={"formula": "y ~ rings(dist, 0.5, 1, method=pooled)"},
    ),
]
