"""Designs on which exact arithmetic can give a confident wrong answer."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any


@dataclass(frozen=True, kw_only=True)
class Case:
    title: str
    spec: Mapping[str, Any]
    model: Mapping[str, Any]
    quantities: Sequence[str]
    earlier: Mapping[str, Any] = field(
        default_factory=dict
    )  # the change to the model that undoes the remedy
    warning: str = ""  # where no interval can be trusted, the words that must say why
    may_cover_more: bool = False
    draws: int = 2_000


ROBUST = {"inference": {"vcov": "robust"}}


def states(
    title: str,
    *,
    vcov: str = "auto",
    cluster: str | None = "state",
    warning: str = "",
    **settings: Any,
) -> Case:
    return Case(
        title=title,
        spec={
            "data": {"simulate": "states", **settings},
            "design": {"cluster": cluster},
            "inference": {"vcov": vcov},
        },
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


def changed(
    title: str,
    data: Mapping[str, Any],
    formula: str,
    quantities: Sequence[str],
    earlier: str = "",
    **design: str,
) -> Case:
    """`earlier` is the arguments that undo the remedy, besides vcov: robust."""
    call, _, rest = formula.rpartition(")")
    return Case(
        title=title,
        spec={"data": data, "design": design, "inference": {"reps": 299}},
        model={"formula": formula},
        quantities=quantities,
        draws=1_000,
        earlier={**ROBUST, "formula": f"{call}, {earlier}){rest}" if earlier else formula},
    )


def fuzzy_groups(
    title: str, call: str, earlier: str = "", weights: str = "", **settings: Any
) -> Case:
    roles = {"group": "g", "time": "t", **({"weights": weights} if weights else {})}
    return changed(
        title,
        {"simulate": "fuzzy_groups", **settings},
        f"y ~ {call}",
        ["wald_did"],
        earlier,
        **roles,
    )


def bracket(title: str, **settings: Any) -> Case:
    case = changed(
        title,
        {"simulate": "bracket_states", **settings},
        "y ~ bracket(side, treated=0, a=1, b=2, start=9)",
        ["att at 9"],
        time="t",
        unit="state",
        **({"weights": "size"} if "size_spread" in settings else {}),
    )
    return replace(
        case, may_cover_more=True, earlier={**ROBUST, "design": {"unit": None, "cluster": "state"}}
    )


def bracket_set(title: str, **settings: Any) -> Case:
    return replace(
        bracket(f"{title}: the whole set", **settings),
        quantities=["set at 9, for the whole set"],
        earlier={"formula": "y ~ bracket(side, treated=0, a=1, b=2, start=9, stretch=false)"},
    )


def gipt(
    title: str, bw: float, quantities: Sequence[str], cluster: str = "", **settings: Any
) -> Case:
    roles = {"treat": "d", **({"cluster": cluster} if cluster else {})}
    formula = f"y ~ gipt(x, loc=[l1, l2], bw={bw}, targets=40)"
    return changed(
        title,
        {"simulate": "gipt_map", **settings},
        formula,
        quantities,
        "balance_location=false",
        **roles,
    )


def adoption(
    title: str, quantities: Sequence[str] = ("att",), call: str = "staggered(d)", **settings: Any
) -> Case:
    return Case(
        title=title,
        spec={
            "data": {"simulate": "adoption", "n": 10, **settings},
            "design": {"unit": "state", "time": "year"},
        },
        model={"formula": f"y ~ {call}"},
        quantities=quantities,
        earlier=ROBUST if call.startswith("staggered") else {},
        draws=1_000,
    )


def lone_synth(title: str, options: str = "", **settings: Any) -> Case:
    case = adoption(title, call=f"synth(d{options})", states=30, treated=1, loading=1, **settings)
    return replace(case, earlier={"formula": f"y ~ synth(d{options}, noise=controls)"})


def many_synth(title: str, **settings: Any) -> Case:
    return replace(
        adoption(title, call="synth(d)", **settings),
        earlier={"formula": "y ~ synth(d, jackknife=fixed)"},
    )


def local_shocks(title: str, vcov: str, warning: str = "", **settings: Any) -> Case:
    return Case(
        title=title,
        spec={
            "data": {"simulate": "local_shocks", **settings},
            "sites": {"at": [0, 0], "data_loc": ["east", "north"], "distance_unit": "planar"},
            "design": {"post": "post"},
            "inference": {"vcov": vcov, "placebos": 99 if vcov == "placebo" else 0},
        },
        model={"formula": "y ~ rings(dist, 0.5, 1)"},
        quantities=["ring 1"],
        earlier={"inference": {"vcov": "robust", "placebos": 0}},
        warning=warning,
        draws=500,
    )


KNOWN_CLASSES = "fuzzy(d, switch=rises, estimators=[did])"
EACH_TARGET = "GIPT, effect at each target"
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
    states(
        "`did`, 8 clusters, the largest with 40% of the rows",
        states=8,
        treated=4,
        largest=0.4,
        **UNEVEN,
    ),
    states(
        "`did`, 20 clusters, the largest with 57%", states=20, treated=10, largest=0.57, **UNEVEN
    ),
    states(
        "The same with `jackknife`", vcov="jackknife", states=20, treated=10, largest=0.57, **UNEVEN
    ),
    states("The same with `wild`", vcov="wild", states=20, treated=10, largest=0.57, **UNEVEN),
    states(
        "`did`, 40 clusters, the largest with 20%", states=40, treated=20, largest=0.2, **UNEVEN
    ),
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
    many_sites(
        "`rings`, 30 sites whose inner rings' levels go with their dates", level_by_date=0.04
    ),
    many_sites("`rings`, such levels at random", level_sd=0.1),
    many_sites("`rings`, each site with its own effect", effect_sd=0.08),
    many_sites(
        "`rings`, 8 such sites, the largest with 35%",
        sites=8,
        largest=0.35,
        effect_sd=0.04,
        n=3_000,
    ),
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
        spec={
            "data": {"simulate": "resales"},
            "design": {"unit": "id", "time": "year", "post": "post"},
        },
        model={"formula": "y ~ rings(dist, 0.5, 1)"},
        quantities=["ring 1"],
        earlier={"formula": "y ~ rings(dist, 0.5, 1, method=pooled)"},
    ),
    fuzzy_groups(
        "`fuzzy`, 60 groups of 100 people, classes not given",
        "fuzzy(d, estimators=[did])",
        "classes=observed",
    ),
    fuzzy_groups(
        "`fuzzy`, 30 such groups of 60, over 3 periods",
        "fuzzy(d, estimators=[did])",
        "classes=observed",
        groups=30,
        periods=3,
        n=5_400,
        rise=0.4,
    ),
    fuzzy_groups(
        "`fuzzy`, weights that drift with the groups' levels",
        KNOWN_CLASSES,
        "reweight=false",
        "w",
        drift=0.15,
        n=12_000,
    ),
    fuzzy_groups(
        "`fuzzy`, 16 groups with shocks in each period",
        KNOWN_CLASSES,
        groups=16,
        shock=0.2,
        rise=0.5,
        n=12_800,
    ),
    replace(
        fuzzy_groups(
            "`fuzzy`, four such groups",
            KNOWN_CLASSES,
            groups=4,
            periods=2,
            shock=0.3,
            rise=0.5,
            n=3_600,
        ),
        warning="whole groups have shocks",
    ),
    changed(
        "`fuzzy`, Wald-CIC on whole-number scores",
        {"simulate": "fuzzy_scores"},
        "y ~ fuzzy(d)",
        ["wald_cic"],
        "ties=keep",
        group="g",
        time="t",
    ),
    bracket("`bracket`, one treated state"),
    bracket("`bracket`, one treated state that is twice as noisy", treated_noise=2),
    bracket("`bracket`, 6 treated states and 6 on each side", treated=6, controls=6, n=180),
    bracket(
        "`bracket`, a fifth of the treated units leave, by their level",
        treated=100,
        controls=100,
        leave=0.2,
    ),
    bracket_set(
        "`bracket`, 12 states a group, of which 40% of the treated leave",
        treated=12,
        controls=12,
        leave=0.4,
        n=360,
    ),
    bracket_set(
        "`bracket`, 17 states a group, weighted by very unequal sizes",
        treated=17,
        controls=17,
        size_spread=1.2,
        n=510,
    ),
    gipt(
        "`gipt`, treatment and outcome slope over the map",
        0.3,
        [EACH_TARGET, "uniform band"],
        slope=1.5,
    ),
    gipt(
        "`gipt`, 36 clusters and a small bandwidth", 0.15, [EACH_TARGET, "aate"], "area", shock=0.3
    ),
    gipt("`gipt`, the same with a wider one", 0.25, [EACH_TARGET], "area", shock=0.3),
    gipt(
        "`gipt`, 14 of those clusters treated whole",
        0.35,
        [EACH_TARGET, "aate"],
        "area",
        shock=0.5,
        simulate="gipt_areas",
    ),
    gipt(
        "`gipt`, 8 of them treated whole, with large shocks and a wide bandwidth: aate",
        0.6,
        ["aate"],
        "area",
        shock=0.8,
        treated=8,
        n=2_000,
        simulate="gipt_areas",
    ),
    changed(
        "`ipt`, 5 of them treated whole",
        {"simulate": "gipt_areas", "n": 1_000, "shock": 0.5, "treated": 5},
        "y ~ ipt(x)",
        ["ate"],
        treat="d",
        cluster="area",
    ),
    Case(
        title="`gipt`, an area and a period, with a common trend",
        spec={"data": {"simulate": "gipt_did"}, "design": {"group": "inside", "post": "post"}},
        model={"formula": "y ~ gipt(x, loc=[l1, l2], bw=0.3, targets=40)"},
        quantities=["aate"],
        earlier={
            **ROBUST,
            "formula": (
                "y ~ gipt(x, loc=[l1, l2], bw=0.3, targets=40, balance_location=false, treat=d)"
            ),
        },
    ),
    adoption(
        "`staggered`, effects that grow", ("att", "event_average", "uniform band"), growth=0.03
    ),
    adoption(
        "`staggered` by imputation",
        ("att", "event_average"),
        "staggered(d, method=imputation)",
        growth=0.03,
    ),
    adoption(
        "`staggered`, 8 cohorts of one state",
        ("att", "event_average", "each event period"),
        treated=8,
        cohorts=8,
        growth=0.02,
    ),
    adoption("`staggered`, one treated state of 50", treated=1),
    adoption("`staggered`, one treated state that is twice as noisy", treated=1, treated_noise=2),
    adoption("`staggered`, 20 treated states and three controls", states=23, treated=20, cohorts=2),
    lone_synth("`synth`, one treated state of 30, with trends of their own"),
    lone_synth("The same where it is twice as noisy", treated_noise=2),
    lone_synth("The same by `method=control`", ", method=control", treated_noise=2),
    many_synth(
        "`synth`, 8 treated states of 40 at two dates", states=40, treated=8, cohorts=2, loading=1
    ),
    many_synth(
        "`synth`, 36 treated states of 50, over 35 periods", treated=36, cohorts=1, periods=35
    ),
    many_synth("`synth`, 26 treated states and four controls", states=30, treated=26, cohorts=2),
    local_shocks("`rings`, one site and local shocks", "auto", "Neighbours share shocks"),
    local_shocks("The same with `vcov: placebo`", "placebo"),
    local_shocks("The same where the density is uneven", "placebo", uneven=True),
]
