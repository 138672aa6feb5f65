import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.staggered import fit as staggered_fit
from didspec.backends.staggered.designs import Adopters
from didspec.parallel.pool import open_workers
from didspec.studies.simulation import run_study
from tests.reference.imputation import dummies, error_and_freedom, imputed_mean
from tests.support import ROOT, drawn, dropped, row, warned

R_DID = {
    ("att", None): [
        (-0.0399512752, 0.0120340128),
        (-0.0397636256, 0.0120524248),
        (-0.0417517721, 0.0115028382),
    ],
    ("event", 0): [
        (-0.0199318168, 0.0118263641),
        (-0.0189221991, 0.0120445687),
        (-0.0210603598, 0.0114942117),
    ],
    ("event", -3): [
        (0.0250218296, 0.0181189207),
        (0.0269565877, 0.0175796683),
        (0.0268604586, 0.0180998126),
    ],
    ("event_average", None): [
        (-0.0772398215, 0.0199649891),
        (-0.0773993140, 0.0195601769),
        (-0.0803539497, 0.0189575572),
    ],
    ("cohort_average", None): [
        (-0.0310182822, 0.0124460593),
        (-0.0304622281, 0.0125751201),
        (-0.0328195972, 0.0118981787),
    ],
}
R_VARYING = [
    (0.0305066556, 0.0150335603),
    (0.0297593648, 0.0145335416),
    (0.0267277962, 0.0140656608),
]
R_WALD = [7.7912366, 7.7909277, 6.8418250]


def numbers(estimate):
    return estimate.estimate, estimate.std_error


def fit(frame, call="staggered(d)", rest="", **options):
    call = call.replace(")", ", relative=[])") if call.startswith("staggered") else call
    return didspec.fit(f"y ~ {call}{rest}", frame, **{"unit": "state", "time": "year", **options})


@pytest.fixture(scope="module")
def mpdta(shared):
    return didspec.load(ROOT / "specs/replications/mpdta.yaml", data=shared("mpdta.csv")).run()


@pytest.mark.parametrize(("column", "model"), [(0, "never"), (1, "notyet"), (2, "adjusted")])
def test_group_time_effects_equal_r(mpdta, shared, column, model):
    for (term, at), expected in R_DID.items():
        assert numbers(row(mpdta[model], term, at)) == pytest.approx(expected[column], abs=1e-9)
    formula = mpdta[model].model.formula.replace("staggered(", "staggered(base=varying, ")
    varying = didspec.fit(
        formula, shared("mpdta.csv"), unit="countyreal", time="year", vcov="robust"
    )
    assert numbers(row(varying, "event", -3)) == pytest.approx(R_VARYING[column], abs=1e-9)
    assert varying.diagnostics["pre_trend_wald"] == pytest.approx(R_WALD[column], abs=1e-6)
    assert varying.tables["trend_sensitivity"].equals(mpdta[model].tables["trend_sensitivity"])


def test_imputation_equals_stata(mpdta, shared):
    assert numbers(row(mpdta["imputation"])) == pytest.approx(
        (-0.0477099183, 0.0134784088), abs=1e-9
    )
    formula = mpdta["imputation"].model.formula
    default = row(didspec.fit(formula, shared("mpdta.csv"), unit="countyreal", time="year"))
    assert default.std_error == pytest.approx(0.0135232, abs=5e-8)
    assert default.df == pytest.approx(205.8, abs=0.05)
    assert row(mpdta["imputation"], "event", -3) == row(mpdta["notyet"], "event", -3)
    sensitivity = mpdta["imputation"].tables["trend_sensitivity"]
    assert sensitivity.equals(mpdta["notyet"].tables["trend_sensitivity"])
    assert "By the group-time method, the first period's effect" in mpdta["imputation"].finding


def test_the_decomposition_equals_bacondecomp():
    study = didspec.load(ROOT / "specs/castle_staggered.yaml", models=["group_time"])
    result = study.run()["group_time"]
    expected = [[0.8988088, 0.0784380], [0.0770788, -0.0285772], [0.0241124, 0.0456347]]
    table = result.tables["bacon"]
    np.testing.assert_allclose(table[["weight", "estimate"]], expected, atol=1e-7)
    assert table.weight @ table.estimate == pytest.approx(result.diagnostics["twfe_estimate"])


def ragged(seed):
    frame = drawn(Adopters(states=45, periods=7, cohorts=3, n=10), seed)
    rng = np.random.default_rng(seed)
    state_weights = rng.uniform(0.5, 2, 46)
    frame = frame.assign(w=state_weights[frame.state.astype(int)], z=rng.normal(size=len(frame)))
    return frame[rng.random(len(frame)) < 0.9].reset_index(drop=True)


def slow_att(frame, weights, anticipation):
    wide = frame.pivot(index="state", columns="year", values="y")
    starts = frame.groupby("state").start.first().replace(0, np.inf)

    def mean(changes):
        return np.average(changes, weights=weights[changes.index])

    total = 0
    mass = 0
    for start in starts[starts < np.inf].unique():
        for year in wide.columns[wide.columns >= start]:
            changes = (wide[year] - wide[start - 1 - anticipation]).dropna()
            seen_starts = starts[changes.index]
            cohort = changes[seen_starts == start]
            controls = changes[seen_starts > year + anticipation]
            cohort_mass = weights[cohort.index].sum()
            total += (mean(cohort) - mean(controls)) * cohort_mass
            mass += cohort_mass
    return total / mass


def slow_numbers(frame, anticipation, cluster_of):
    """The estimate, and the error from its derivative in each cluster's weight."""
    weights = frame.groupby("state").w.first()
    clusters = cluster_of(weights.index)
    estimate = slow_att(frame, weights, anticipation)
    step = 1e-6
    scores = []
    for cluster in clusters.unique():
        nudged = weights * (1 + step * (clusters == cluster))
        scores.append((slow_att(frame, nudged, anticipation) - estimate) / step)
    return estimate, np.linalg.norm(scores)


@pytest.mark.parametrize("anticipation", [0, 1])
def test_an_unbalanced_weighted_panel_equals_a_slow_version_and_its_derivative(anticipation):
    frame = ragged(anticipation)
    call = f"staggered(start=start, anticipation={anticipation})"
    result = fit(frame, call, weights="w", vcov="robust")
    expected = slow_numbers(frame, anticipation, lambda state: state)
    assert numbers(row(result)) == pytest.approx(expected, rel=1e-5)


def test_clusters_of_several_units_sum_their_scores():
    frame = ragged(2).eval("region = state % 9")
    result = fit(frame, "staggered(start=start)", weights="w", cluster="region", vcov="robust")
    expected = slow_numbers(frame, 0, lambda state: state % 9)
    assert numbers(row(result)) == pytest.approx(expected, rel=1e-5)


def test_simulations_and_placebos_skip_the_sensitivity_to_trends(monkeypatch):
    calls = []
    assess = staggered_fit.assess_trends

    def recorded(*given):
        calls.append(given)
        return assess(*given)

    monkeypatch.setattr(staggered_fit, "assess_trends", recorded)
    spec = {
        "data": {"simulate": "adoption"},
        "design": {"unit": "state", "time": "year"},
        "formula": "y ~ staggered(d)",
    }
    with open_workers(jobs=1) as workers:
        study = run_study(didspec.load(spec).compiled, 3, workers)
    assert study.series and not calls
    result = didspec.load({**spec, "inference": {"placebos": 19}}).run()["model"]
    assert len(calls) == 1 and "trend_sensitivity" in result.tables
    assert any("placebo" in name for name in result.tables)


def test_the_other_methods_and_who_is_treated_stand_beside_the_result():
    frame = drawn(Adopters())
    result = fit(frame)
    two_way = fit(frame, "did(d)", " | state + year")
    others = [row(fit(frame, "staggered(d, method=imputation)")).estimate, row(two_way).estimate]
    assert list(result.tables["comparison"].estimate) == pytest.approx(
        [row(result).estimate, *others]
    )
    assert [label for _, label in result.charts["adoption"].panels[0].y_ticks] == [
        *(f"{start} (5)" for start in range(2005, 2011)),
        "Never (20)",
    ]
    assert warned(two_way, "staggered(")


@pytest.mark.parametrize("seed", range(2))
def test_imputation_equals_explicit_dummies(seed):
    frame = ragged(seed).eval("region = state % 2")
    result = fit(
        frame, "staggered(start=start, method=imputation)", " + z | region^year", weights="w"
    )
    design = np.hstack([dummies(frame, "state"), dummies(frame, "region", "year"), frame[["z"]]])
    treated = (frame.d == 1).to_numpy()
    weights = frame.w.to_numpy()
    for term, at, counted in (
        ("att", None, treated),
        ("event", 1, frame.year - frame.start == 1),
        ("calendar", 2006, frame.year == 2006),
    ):
        estimate, v, residuals = imputed_mean(frame.y.to_numpy(), design, weights, treated, counted)
        error, freedom = error_and_freedom(v, residuals, weights, treated & counted, frame.state)
        ours = row(result, term, at)
        assert (*numbers(ours), ours.df) == pytest.approx((estimate, error, freedom))


@pytest.mark.parametrize("rest", ["", " + x"])
def test_cross_sections_of_a_balanced_panel_give_its_numbers(rest):
    frame = drawn(Adopters(states=90, treated=45, cohorts=3, n=10))
    panel = fit(frame, rest=rest).tidy()
    sections = fit(frame, rest=rest, unit=None, group="state").tidy()
    np.testing.assert_allclose(
        sections[["estimate", "std_error"]], panel[["estimate", "std_error"]], rtol=1e-6
    )


@pytest.mark.parametrize("method", ["group_time", "imputation"])
def test_one_treated_state_borrows_the_controls_noise(method):
    frame = drawn(Adopters(treated=1, treated_noise=0.2))
    wide = frame.pivot(index="state", columns="year", values="y").to_numpy()
    base = wide[:, -4] if method == "group_time" else wide[:, :-3].mean(axis=1)
    changes = wide[:, -3:].mean(axis=1) - base
    estimate = changes[0] - changes[1:].mean()
    error = changes[1:].std(ddof=1) * (1 + 1 / 49) ** 0.5
    result = fit(frame, f"staggered(d, method={method})")
    assert numbers(row(result)) == pytest.approx((estimate, error))
    noisier = fit(drawn(Adopters(treated=1, treated_noise=3)))
    assert row(noisier).std_error > 2 * row(fit(frame)).std_error
    assert warned(fit(frame, vcov="robust"), "far too small")


def test_windows_never_treated_starts_and_cells_without_controls():
    frame = drawn(Adopters())
    result = fit(frame, "staggered(d, window=[-5, 3], balanced=true)")
    assert list(result.tables["event_study"].period) == [-5, -4, -3, -2, 0, 1, 2, 3]
    assert set(result.tables["event_study"].cohorts) == {4} and row(result) == row(fit(frame))
    for never in (np.nan, np.inf, 2050):
        recoded = frame.replace({"start": {0: never}})
        assert row(fit(recoded, "staggered(start=start)")) == row(result)
    all_treated = fit(frame.query("start > 0"))
    assert warned(all_treated, "(no control)")
    assert "cells_lost" in all_treated.warning_codes
    assert set(all_treated.tables["group_time"].status) == {"ok", "no control"}
    assert sum(dropped(fit(frame.assign(d=frame.d.where(frame.state > 1, 1)))).values()) == 12


@pytest.mark.parametrize(
    ("call", "change", "words"),
    [
        ("staggered(d)", lambda f: f.assign(d=f.d * (f.year < 2012)), "switches off for state = 1"),
        ("staggered(d)", lambda f: f.assign(d=f.d * 2), "not 0 or 1"),
        (
            "staggered(start=start)",
            lambda f: f.assign(start=f.start * f.d),
            "varies within state = 1",
        ),
        ("staggered(start=start)", lambda f: f.assign(year=f.year - 2005), "also a period"),
        ("staggered(d)", lambda f: pd.concat([f, f[:1]]), "more than once"),
        ("staggered(d, control=never)", lambda f: f.query("start > 0"), "no possible control"),
        ("staggered(d)", lambda f: f.query("start == 2010"), "no possible control"),
        (
            "staggered(d) + x",
            lambda f: f.assign(x=f.start == 2007),
            "x separates the cohort of 2007",
        ),
        ("staggered(d) | x", lambda f: f, "no fixed effects"),
        ("synth(d)", lambda f: f[1:], "state = 1 in 2001"),
    ],
)
def test_bad_input(call, change, words):
    with pytest.raises(didspec.DidspecError, match=words) as caught:
        fit(change(drawn(Adopters())), call)
    assert caught.value.hint and caught.value.place
