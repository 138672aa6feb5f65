"""For each term, a few models on small data, and a trial value for each argument and role."""

from collections.abc import Callable
from dataclasses import dataclass

import pandas as pd

from tests.options_data import homes, places, states, takers


@dataclass(frozen=True, eq=False)
class Model:
    name: str
    data: Callable[[], pd.DataFrame]
    given: dict  # its arguments, roles and inference settings
    tail: str = ""
    where: str | None = None
    # Trials that ask for what this model does anyway, so that there is nothing to tell.
    idle: tuple[str, ...] = ()


PANEL = {"unit": "county", "time": "t"}
RINGS = {"dist": "dist", "edges": "0.5, 1.5", "sensitivity": "false"}
CURVE = {"dist": "dist", "outer": "1.5", "bins": "4", "post": "after"}
EVENTS = {**RINGS, "event": "since", "site": "plant", "relative": "[1]"}
STAGGERED = {**PANEL, "relative": "[1]"}
TAKERS = {"d": "d", "time": "t", "reps": 49}
DISTRICTS = {**TAKERS, "group": "g", "weights": "size"}
OBSERVED = {**DISTRICTS, "classes": "observed"}
BRACKET = {"start": "5", "time": "t", "reps": 49}
GIPT = {"covariates": "x", "loc": "[l1, l2]", "bw": "0.6", "targets": "4"}
CELLS = {"group": "area", "post": "after", "cluster": "block"}

POOLED = ("method=pooled",)
BY_SITE = ("method=by_site",)
# No period is stray, the classes are plain, and the outcome is tied.
PLAIN = ("stray_periods=keep", "classes=observed", "ties=spread")
UNWEIGHTED = (*PLAIN, "reweight=false")

MODELS = {
    "did": [
        Model("plain", states, {"d": "d"}),
        Model("panel", states, {"d": "d", **PANEL}, "| county + t"),
        Model("no roles", states, {"d": "d"}, "| county + t"),
        Model("counts", states, {"d": "d", "family": "poisson", "cluster": "state"}, "| t"),
    ],
    "rings": [
        Model("pooled", homes, {**RINGS, "post": "after"}, idle=POOLED),
        Model(
            "counts",
            homes,
            {**RINGS, "post": "after", "site": "plant", "family": "poisson"},
            idle=BY_SITE,
        ),
        Model("events by site", homes, EVENTS, where="since > -4 and since < 2", idle=BY_SITE),
        Model("pooled events", homes, {**EVENTS, "method": "pooled"}, where="since > -4"),
    ],
    "curve": [
        Model("counts", homes, {**CURVE, "family": "poisson"}, idle=POOLED),
        Model("by site", homes, {**CURVE, "site": "plant"}, idle=BY_SITE),
    ],
    "staggered": [
        Model(
            "group-time",
            states,
            {"d": "d", **STAGGERED, "window": "[-2, 2]"},
            idle=("method=group_time",),
        ),
        Model(
            "imputation",
            states,
            {"start": "first", "method": "imputation", **PANEL, "relative": "[]"},
        ),
        Model(
            "cross-sections",
            states,
            {"d": "d", "time": "t", "group": "county", "relative": "[]"},
            idle=("method=group_time",),
        ),
    ],
    "synth": [
        Model("jackknife", states, {"start": "first", **PANEL}, where="county < 26"),
        Model("placebos", states, {"d": "one_d", **PANEL}, where="county < 14"),
    ],
    "fuzzy": [
        Model(
            "two groups",
            takers,
            {**TAKERS, "group": "up"},
            where="move >= 0 and t > 0",
            idle=UNWEIGHTED,
        ),
        Model(
            "bounds",
            takers,
            {**TAKERS, "group": "up", "bounds": "true"},
            where="t > 0",
            idle=UNWEIGHTED,
        ),
        Model("many groups", takers, OBSERVED, idle=PLAIN),
        Model("stray period", takers, OBSERVED, where="t != 1 or g == 1 or g == 9", idle=PLAIN[1:]),
        Model(
            "given classes",
            takers,
            {**DISTRICTS, "switch": "move * (t == 2)"},
            "+ x",
            where="t > 0",
            idle=PLAIN[:2],
        ),
    ],
    "lqte": [
        Model("two groups", takers, {**TAKERS, "group": "up"}, where="t > 0", idle=UNWEIGHTED),
        Model(
            "many groups",
            takers,
            {**DISTRICTS, "direction": "up"},
            where="t != 1 or g == 1 or g == 9",
        ),
    ],
    "bracket": [
        Model(
            "rows", states, {**BRACKET, "g": "side", "treated": '"treated"', "a": '"a"', "b": '"b"'}
        ),
        Model(
            "states",
            states,
            {
                **BRACKET,
                "g": "state",
                "treated": "[0, 1, 2, 3, 4, 5, 6]",
                "cluster": "county",
                "a": "[8, 9, 10, 11, 12, 13]",
                "b": "[16, 17, 18, 19, 20, 21]",
            },
            idle=("unit=other_county",),  # the clusters are resampled, and the units only checked
        ),
        Model(
            "chosen",
            states,
            {**BRACKET, "g": "county", "treated": "[0, 1]", "controls": "auto"},
            idle=("stretch=false",),
        ),
    ],
    "ipt": [
        Model("rows", places, {"covariates": "x", "treat": "d"}),
        Model("cells", places, {"covariates": "x", **CELLS}),
    ],
    "gipt": [
        Model("cells", places, {**GIPT, **CELLS, "moments": "1", "bw": "200"}),
        Model(
            "printed",
            places,
            {**GIPT, "treat": "d", "form": "printed"},
            idle=("balance_location=false",),
        ),
    ],
}

SETTINGS = {"level": [0.8], "reps": [0, 29], "placebos": [2]}
# These change no model here: they are refused, or no value of theirs can differ and be right.
ONLY_REFUSED = {("synth", "cluster"), ("synth", "weights"), ("bracket", "controls")}

_COUNTS = {"family": ["poisson"], "exposure": ["w"]}
_TRENDS = {"relative": ["[0.7]"], "smooth": ["[0.1]"], "target": ["average"]}
_OF_STATES = {
    "unit": ["other_county"],
    "time": ["other_t"],
    "cluster": ["region"],
    "weights": ["w"],
}
_TIMING = {"d": ["other_d"], "start": ["later"], **_OF_STATES}
_DISTANCE = {
    **_COUNTS,
    "dist": ["other_dist"],
    "inner": ["0.1"],
    "method": ["by_site", "pooled"],
    "period": ["t > 2"],
    "post": ["t >= 2"],
    "unit": ["home"],
    "site": ["other_plant"],
    "time": ["floor(t / 2)"],
    "cluster": ["tract"],
    "weights": ["w"],
}
_SWITCHERS = {
    "d": ["other_d"],
    "treated": ["0"],
    "switch": ["ifelse(g == 0, 0, move) * (t == 2)"],
    "tolerance": ["0.3"],
    "direction": ["up", "down"],
    "reweight": ["false"],
    "stray_periods": ["keep"],
    "count": ["plain"],
    "compat": ["stata"],
    "group": ["floor(g / 2)"],
    "time": ["2 - t"],
    "unit": ["person"],
    "cluster": ["floor(g / 2)"],
    "weights": ["w"],
}
_TILTING = {
    "covariates": ["z"],
    "moments": ["1"],
    "shares": ["pooled"],
    "treat": ["after"],
    "group": ["z > 0.5"],
    "post": ["z > 0.5"],
    "cluster": ["floor(block / 2)"],
    "weights": ["w"],
}
TRIALS = {
    # Its time only tells the periods from the units, so another order of them changes nothing.
    "did": {"d": ["other_d"], **_COUNTS, **_OF_STATES, "time": ["other_t", "county"]},
    "rings": {
        **_DISTANCE,
        **_TRENDS,
        "edges": ["0.6, 1.5"],
        "gap": ["[0.5, 0.7]"],
        "event": ["t - 2"],
        "ref": ["-2"],
        "balanced": ["true"],
        "sensitivity": ["true"],
    },
    "curve": {**_DISTANCE, "outer": ["1.2"], "bins": ["3"], "within": ["0.5"]},
    "staggered": {
        **_TIMING,
        **_TRENDS,
        "method": ["group_time", "imputation"],
        "control": ["never"],
        "base": ["varying"],
        "anticipation": ["1"],
        "window": ["[-2, 1]"],
        "balanced": ["true"],
        "group": ["state"],
    },
    "synth": {
        **_TIMING,
        "d": ["d and county == 1"],
        "method": ["control"],
        "noise": ["controls"],
        "jackknife": ["fixed"],
    },
    "fuzzy": {
        **_SWITCHERS,
        "estimators": ["[did]"],
        "categories": ["[1]"],
        "classes": ["split", "observed"],
        "ties": ["keep", "spread"],
        "bounds": ["true"],
        "support": ["[-20, 20]"],
        "models": ["[ols, logit, logit]", "[ols, ols, logit]"],
        "sieve": ["2"],
        "numerator": ["true"],
        "placebo": ["true"],
    },
    "lqte": {**_SWITCHERS, "quantiles": ["[0.3]"]},
    "bracket": {
        **_OF_STATES,
        "g": ["other_side"],
        "treated": ["[0, 1, 2, 3, 4]"],
        "a": ["[8, 9, 10, 11, 12, 14]"],
        "b": ["[16, 17, 18, 19, 20, 22]"],
        "start": ["6"],
        "controls": ["auto"],
        "slack": ["0.1"],
        "stretch": ["false"],
    },
    "ipt": _TILTING,
    "gipt": {
        **_TILTING,
        "loc": ["[l1, z]"],
        "bw": ["0.8"],
        "distance_unit": ["km"],
        "targets": ["grid(2)"],
        "balance_location": ["false"],
        "form": ["printed"],
    },
}
