"""What must not matter does not, in every term.

Each model is fitted again on data, or with a formula, that says the same in another way. A number
that moves with the seed rests on random draws, and is not compared.
"""

from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.registry import TERMS

IN_OUTCOME_UNITS = ("estimate", "std_error", "conf_low", "conf_high")
NUMBERS = (*IN_OUTCOME_UNITS, "df")
# Iterative fits stop near 1e-8, and no report prints as many as six digits.
TOLERANCE = 1e-6
NAMED_COLUMNS = ("id", "state", "site", "tract", "kind")
FIRST_YEAR = 2000


def panel():
    """60 units in 20 states over 8 years. Three cohorts start, and 24 units never do."""
    rng = np.random.default_rng(0)
    frame = pd.MultiIndex.from_product([range(60), range(8)], names=["id", "t"]).to_frame(
        index=False
    )
    rows = len(frame)
    frame["state"] = frame.id // 3
    start = np.array([3, 5, 6, 99, 99])[frame.state % 5]
    frame["d"] = 1 * (frame.t >= start)
    frame["g"] = np.where(start < 99, FIRST_YEAR + start, np.nan)
    frame["arm"] = np.array(["treated", "a", "b"])[frame.state % 3]
    frame["x"] = rng.normal(size=60)[frame.id] + 0.3 * rng.normal(size=rows)
    frame["z"] = rng.normal(size=60)[frame.id]
    frame["kind"] = rng.integers(0, 4, rows)
    frame["w"] = rng.uniform(0.5, 2, 60)[frame.id]
    frame["dist"] = rng.random(60)[frame.id]
    level = rng.normal(size=60)[frame.id] + np.sin(frame.t)
    frame["y"] = level + frame.d + 0.5 * frame.x + 0.1 * frame.z * frame.t + rng.normal(size=rows)
    frame["count"] = rng.poisson(np.exp(1 + 0.3 * frame.y))
    frame["t"] += FIRST_YEAR
    return frame.assign(post=1 * (frame.t >= FIRST_YEAR + 4))


def panel_with_holes():
    frame = panel()
    return frame[np.random.default_rng(1).random(len(frame)) > 0.1]


def cross_sections():
    """Sales around 8 sites, and people in 12 states of which half take a treatment up."""
    rng = np.random.default_rng(0)
    rows = 1500
    counts = {"site": 8, "tract": 40, "state": 12, "kind": 4, "t": 6}
    frame = pd.DataFrame({name: rng.integers(0, count, rows) for name, count in counts.items()})
    frame["event"] = frame.t - 3
    frame["post"] = 1 * (frame.t >= 3)
    frame["t"] += FIRST_YEAR
    frame["wave"] = FIRST_YEAR + frame.post
    frame["group"] = frame.state % 2
    frame["arm"] = np.array(["treated", "a", "b"])[frame.state % 3]
    frame["d"] = 1 * (rng.random(rows) < 0.25 + 0.5 * frame.group * frame.post)
    frame["policy"] = frame.group * frame.post
    for name in ("dist", "east", "north"):
        frame[name] = rng.random(rows)
    frame["x"] = rng.normal(size=rows) + 0.2 * frame.d
    frame["z"] = rng.normal(size=rows)
    frame["w"] = rng.uniform(0.5, 2, rows)
    effect = frame.d + frame.post * (frame.dist <= 0.3)
    shock = 0.3 * rng.normal(size=40)[frame.tract]
    frame["y"] = effect + 0.5 * frame.x + 0.2 * frame.z + shock + rng.normal(size=rows)
    return frame


@dataclass(frozen=True)
class Model:
    call: str  # {start} stands for the year 2004
    data: object
    settings: dict = field(default_factory=dict)
    covariates: tuple = ("x", "z")
    fixed: tuple = ()
    outcome: str = "y"
    first_year: int = FIRST_YEAR

    @property
    def formula(self):
        call = self.call.format(start=self.first_year + 4)
        terms = " + ".join([call, *self.covariates])
        fixed = f" | {' + '.join(self.fixed)}" if self.fixed else ""
        return f"{self.outcome} ~ {terms}{fixed}"


WEIGHTED = {"weights": "w"}
UNWEIGHTED = {"unit": "id", "time": "t"}
PANEL = {**UNWEIGHTED, **WEIGHTED}
BY_STATE = {**PANEL, "cluster": "state"}
POST = {"post": "post", **WEIGHTED}
SITES = {"site": "site", **POST}
TWO_GROUPS = {"group": "group", "time": "wave", **WEIGHTED}
MANY_GROUPS = {"group": "state", "time": "wave", **WEIGHTED}
TREAT = {"treat": "d", **WEIGHTED}
CONLEY = {"conley": {"loc": ["east", "north"], "cutoff": 10, "distance_unit": "km"}}
TWO_WAY = ("id", "t")
CONTROLS = ("x", "z", "C(kind)")
RINGS = "rings(dist, 0.3, 0.6, 1, sensitivity=false)"
BRACKET = 'bracket(arm, treated="treated", a="a", b="b", start={start})'


def did_under(**settings):
    return Model("did(d)", panel_with_holes, {**WEIGHTED, **settings}, CONTROLS, TWO_WAY)


MODELS = {
    "did": did_under(),
    "did-robust": did_under(vcov="robust"),
    "did-iid": did_under(vcov="iid"),
    "did-cr2": did_under(vcov="cr2", cluster="state"),
    "did-jackknife": did_under(vcov="jackknife", cluster="state"),
    "did-two_ways": did_under(cluster=["state", "t"]),
    "did-all_signs": Model(
        "did(policy)",
        cross_sections,
        {"vcov": "wild", "reps": 4096, **WEIGHTED},
        fixed=("state", "t"),
    ),
    "did-conley": Model(
        "did(policy)", cross_sections, {"vcov": CONLEY, **WEIGHTED}, fixed=("state", "t")
    ),
    "did-dummies": Model("did(policy)", cross_sections, WEIGHTED, (*CONTROLS, "C(state)", "C(t)")),
    "did-controls": Model("did(d)", cross_sections, WEIGHTED, (*CONTROLS, "C(site)")),
    "did-trends": Model("did(d)", panel_with_holes, PANEL, ("x", "C(state):t"), TWO_WAY),
    "did-poisson": replace(did_under(), call="did(d, family=poisson)", outcome="count"),
    "rings": Model(RINGS, cross_sections, {**POST, "cluster": "tract"}, CONTROLS, ("tract", "t")),
    "rings-panel": Model(RINGS, panel, {**PANEL, **POST}, ("x",)),
    "rings-by_site": Model(RINGS, cross_sections, {**SITES, "time": "t"}, CONTROLS, ("tract", "t")),
    "rings-two_ways": Model(RINGS, cross_sections, {**SITES, "cluster": ["tract", "t"]}),
    "rings-event": Model(
        "rings(dist, 0.3, 1, event=event, relative=[], sensitivity=false)",
        cross_sections,
        {"site": "site", **WEIGHTED},
    ),
    "curve": Model("curve(dist, 1)", cross_sections, POST, CONTROLS, ("tract", "t")),
    "curve-by_site": Model("curve(dist, 1, bins=4)", cross_sections, SITES),
    "staggered": Model("staggered(d, relative=[])", panel, BY_STATE),
    "staggered-holes": Model("staggered(start=g, relative=[])", panel_with_holes, PANEL),
    "staggered-plain": Model("staggered(start=g, relative=[])", panel_with_holes, PANEL, ()),
    "staggered-one_treated": Model(
        "staggered(d * (state_number == 0), relative=[])", panel, BY_STATE, ()
    ),
    "staggered-cross_sections": Model(
        "staggered(policy, relative=[])", cross_sections, {**MANY_GROUPS, "time": "t"}
    ),
    "staggered-imputation": Model(
        "staggered(start=g, method=imputation, relative=[])",
        panel_with_holes,
        BY_STATE,
        ("x", "C(kind)"),
    ),
    "synth": Model("synth(d)", panel, UNWEIGHTED, ()),
    "synth-control": Model(
        "synth(d * (state_number == 0), method=control)", panel, {**UNWEIGHTED, "reps": 99}, ()
    ),
    "fuzzy": Model("fuzzy(d)", cross_sections, TWO_GROUPS, ()),
    "fuzzy-covariates": Model("fuzzy(d)", cross_sections, TWO_GROUPS, CONTROLS),
    "fuzzy-logit": Model("fuzzy(d, models=[ols, logit, logit])", cross_sections, TWO_GROUPS),
    "fuzzy-sieve": Model("fuzzy(d, sieve=2)", cross_sections, TWO_GROUPS),
    "fuzzy-many_groups": Model(
        "fuzzy(d, tolerance=0.2, classes=observed)", cross_sections, MANY_GROUPS, ()
    ),
    "lqte": Model("lqte(d, quantiles=[0.25, 0.5, 0.75])", cross_sections, TWO_GROUPS, ()),
    "bracket": Model(BRACKET, panel, BY_STATE, ("x", "C(kind)")),
    "bracket-cross_sections": Model(BRACKET, cross_sections, {"time": "t", **WEIGHTED}),
    "ipt": Model("ipt()", cross_sections, {**TREAT, "cluster": "tract"}, CONTROLS),
    "gipt": Model("gipt(loc=[east, north], bw=0.4, targets=grid(3))", cross_sections, TREAT),
}


@dataclass(frozen=True)
class Restated:
    model: Model
    frame: pd.DataFrame
    scale: float = 1  # of the outcome


def order_of_rows(model, frame):
    return Restated(model, frame.sample(frac=1, random_state=0))


def order_of_covariates(model, frame):
    return Restated(replace(model, covariates=model.covariates[::-1]), frame)


def order_of_fixed_effects(model, frame):
    return Restated(replace(model, fixed=model.fixed[::-1]), frame)


def order_of_clusters(model, frame):
    settings = {**model.settings, "cluster": model.settings["cluster"][::-1]}
    return Restated(replace(model, settings=settings), frame)


def names_of_units(model, frame):
    """Text, which sorts in another order than the numbers did."""
    rng = np.random.default_rng(0)
    renamed = {}
    for column in frame.columns.intersection(NAMED_COLUMNS):
        names = np.array([f"no. {number}" for number in rng.permutation(frame[column].max() + 1)])
        renamed[column] = names[frame[column]]
    return Restated(model, frame.assign(**renamed))


def origin_of_time(model, frame):
    """Years become periods counted from 1."""
    times = frame.columns.intersection(["t", "g", "wave"])
    moved = {column: frame[column] - FIRST_YEAR + 1 for column in times}
    return Restated(replace(model, first_year=1), frame.assign(**moved))


def large_outcome(model, frame):
    return Restated(model, frame.assign(y=frame.y * 1e9), scale=1e9)


def small_outcome(model, frame):
    return Restated(model, frame.assign(y=frame.y * 1e-9), scale=1e-9)


def origin_of_outcome(model, frame):
    return Restated(model, frame.assign(y=frame.y + 1e5))


def scale_of_covariates(model, frame):
    return Restated(model, frame.assign(x=frame.x * 1e9, z=frame.z * -1e-9))


def origin_of_covariates(model, frame):
    return Restated(model, frame.assign(x=frame.x + 1e5, z=frame.z - 2000))


def large_weights(model, frame):
    return Restated(model, frame.assign(w=frame.w * 1e9))


def small_weights(model, frame):
    return Restated(model, frame.assign(w=frame.w * 1e-9))


def changes_for(model):
    changes = [order_of_rows, names_of_units, origin_of_time]
    if "weights" in model.settings:
        changes += [large_weights, small_weights]
    if model.outcome == "y":
        changes += [large_outcome, small_outcome, origin_of_outcome]
    if model.covariates:
        changes += [order_of_covariates, scale_of_covariates, origin_of_covariates]
    if model.fixed:
        changes.append(order_of_fixed_effects)
    if isinstance(model.settings.get("cluster"), list):
        changes.append(order_of_clusters)
    return changes


CASES = [(name, change) for name, model in MODELS.items() for change in changes_for(model)]


def numbers(model, frame, seed=0):
    settings = {"reps": 20, "seed": seed, **model.settings}
    table = didspec.fit(model.formula, frame, **settings).tidy()
    return table.set_index("term").reindex(columns=NUMBERS).astype(float)


@cache
def original(name):
    """The data, the model's numbers, and which of them rest on no random draws."""
    model = MODELS[name]
    frame = model.data()
    frame = frame.assign(state_number=frame.state)
    expected = numbers(model, frame)
    reseeded = numbers(model, frame, seed=1)
    is_fixed = np.isclose(expected, reseeded, rtol=1e-12, atol=0, equal_nan=True)
    # A percentile can land on the same draw twice, so a column counts only as a whole.
    is_fixed[:, 1:] &= is_fixed[:, 1:].all(axis=0)
    return frame, expected, is_fixed


def test_every_term_has_a_model():
    assert {model.call.partition("(")[0] for model in MODELS.values()} == set(TERMS)


@pytest.mark.parametrize(("name", "change"), CASES)
def test_it_does_not_matter(name, change):
    frame, expected, is_fixed = original(name)
    assert expected.estimate[is_fixed[:, 0]].notna().any()
    restated = change(MODELS[name], frame)
    actual = numbers(restated.model, restated.frame)
    actual[list(IN_OUTCOME_UNITS)] /= restated.scale
    assert list(actual.index) == list(expected.index)
    np.testing.assert_allclose(
        actual.to_numpy()[is_fixed], expected.to_numpy()[is_fixed], rtol=TOLERANCE, atol=TOLERANCE
    )


@pytest.mark.parametrize(
    "trends", ["C(state):t + C(state):I(t**2) | id + t", "t + I(t**2) + I(t**3) | id"]
)
def test_the_origin_of_time_does_not_matter_to_quadratic_trends(trends):
    frame = panel().query("t < 2006")
    formula = f"y ~ did(d) + {trends}"
    in_years = didspec.fit(formula, frame).estimates[0]
    from_zero = didspec.fit(formula, frame.assign(t=frame.t - FIRST_YEAR)).estimates[0]
    assert in_years.estimate == pytest.approx(from_zero.estimate, rel=TOLERANCE)
