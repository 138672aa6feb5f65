import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.shared import resampled
from didspec.inference.bootstrap import bootstrap
from tests.backends.fuzzy.samples import ROLES, many_groups, point, two_groups, wald
from tests.reference import fuzzy as slow
from tests.support import ROOT, row, warned


@pytest.fixture(scope="module")
def gentzkow(shared):
    data = shared("gentzkowetal_didtextbook.dta")
    return didspec.load(ROOT / "specs/replications/gentzkow.yaml", data=data).run()


@pytest.mark.parametrize(
    ("model", "n", "estimates", "errors"),
    [
        ("first_pair", 1424, [0.0047699, 0.0266618, 0.0133223], [0.0161, 0.0165, 0.0133]),
        ("all_years_stata", 16872, [0.0037507, 0.0053305, 0.0042150], [0.00128, 0.00133, 0.00148]),
        # Wald-CIC is a snapshot here: the published value is the one with compat=stata.
        ("all_years", 16872, [0.0037507, 0.0053305, 0.0042395], [0.00128, 0.00133, 0.00148]),
        ("states", 16872, [0.0026383, 0.0043428], [0.00122, 0.00141]),
        ("placebo", 13221, [-0.0018300, -0.0008691], [0.00166, 0.00184]),
        # A snapshot: this model is not published.
        ("automatic", 16872, [0.0037684, 0.0054663, 0.0042818], []),
    ],
)
def test_gentzkow(gentzkow, model, n, estimates, errors):
    result = gentzkow[model]
    assert result.n == n
    assert list(wald(result).values()) == pytest.approx(estimates, abs=5e-8)
    our_errors = [estimate.std_error for estimate in result.estimates[: len(errors)]]
    assert our_errors == pytest.approx(errors, rel=0.25)
    assert all(f"{value:.7f}" in result.summary() for value in estimates)


def test_gentzkow_quantiles_and_difference(gentzkow):
    published = [0.005, -0.052, 0.011, 0.020]
    assert list(gentzkow["quantiles_stata"].tidy().estimate) == pytest.approx(published, abs=5e-4)
    snapshot = [0.033, -0.048, 0.029, 0.024]  # only the values with compat=stata are published
    assert list(gentzkow["quantiles"].tidy().estimate) == pytest.approx(snapshot, abs=5e-4)
    difference = row(gentzkow["all_years"], "did_minus_tc")
    assert difference.estimate == pytest.approx(-0.0015798, abs=5e-8)
    assert difference.std_error == pytest.approx(0.00035, rel=0.25)


def test_recorded_stata_results_with_covariates(shared):
    data = shared("fuzzy_covariates.dta")
    result = point("y ~ fuzzy(d, estimators=[did, tc]) + x1 + C(x2)", data)
    assert wald(result) == pytest.approx({"did": 2.0322278, "tc": 1.9306245}, abs=5e-8)


@pytest.fixture
def draws_of(monkeypatch):
    """Fits a model. Pairs its statistic, on the sample and on some draws, with their frames."""
    calls = []
    draw = resampled.draw

    def record(statistic, resampling, sample, context):
        calls.append((statistic, resampling))
        return draw(statistic, resampling, sample, context)

    monkeypatch.setattr(resampled, "draw", record)

    def run(formula, frame, **options):
        calls.clear()
        result = point(formula, frame, **options)
        statistic, resampling = calls[0]
        counts = np.vstack([resampling.original(), resampling.counts([5], range(6))])
        used = frame.iloc[result.rows].reset_index(drop=True)
        frames = []
        for unit_counts in counts:
            repeats = unit_counts[resampling.unit_of_row].astype(int)
            frames.append(used.loc[used.index.repeat(repeats)].reset_index(drop=True))
        by_block = [bootstrap(statistic, resampling, 9, [5], block=block) for block in (1, 4, 9)]
        np.testing.assert_array_equal(by_block[0], by_block[1])
        np.testing.assert_array_equal(by_block[0], by_block[2])
        return zip(statistic(counts), frames, strict=True)

    return run


@pytest.mark.parametrize("seed", range(2))
@pytest.mark.parametrize(
    ("make", "formula", "settings"),
    [
        (two_groups, "fuzzy(d)", {}),
        (
            lambda seed: two_groups(seed, top=3),
            "fuzzy(d, categories=[0, 1, 3])",
            {"categories": [0, 1, 3]},
        ),
        (
            lambda seed: two_groups(seed, top=2),
            "fuzzy(d) + x + C(z)",
            {"numeric": ["x"], "factors": ["z"]},
        ),
        (two_groups, "fuzzy(d) + C(id)", {"factors": ["id"]}),
        (
            two_groups,
            "fuzzy(d, models=[ols, logit]) + x",
            {"numeric": ["x"], "models": ["ols", "logit", "ols"]},
        ),
        (
            lambda seed: two_groups(seed).assign(y=lambda f: (f.y > 1.5) * 1.0),
            "fuzzy(d, models=[probit, probit]) + x",
            {"numeric": ["x"], "models": ["probit"] * 3},
        ),
        (
            lambda seed: two_groups(seed, 900, 2),
            "fuzzy(d, models=[ols, ols, logit]) + x",
            {"numeric": ["x"], "models": ["ols", "ols", "logit"]},
        ),
        (
            lambda seed: two_groups(seed).eval("xx = x ** 2").eval("xxx = x ** 3"),
            "fuzzy(d, sieve=3) + x",
            {"numeric": ["x", "xx", "xxx"]},
        ),
        (many_groups, "fuzzy(d)", {}),
        (
            many_groups,
            "fuzzy(d, categories=[0, 3]) + C(z)",
            {"categories": [0, 3], "factors": ["z"]},
        ),
    ],
)
def test_equals_the_slow_version_draw_by_draw(draws_of, make, formula, settings, seed):
    formula = formula.replace("(d", "(d, ties=keep, reweight=false", 1)
    for ours, frame in draws_of(f"y ~ {formula}", make(seed)):
        theirs = slow.estimate(frame, **settings)
        expected = [theirs.get(name, np.nan) for name in ("did", "tc", "cic")]
        np.testing.assert_allclose(ours, expected[: len(ours)], rtol=1e-8)


def test_unseen_levels_beside_a_continuous_covariate(draws_of):
    frame = two_groups(3).assign(z=lambda f: f.z.where(f.id > 8, f.id + 3))
    for ours, drawn in draws_of("y ~ fuzzy(d) + x + C(z)", frame):
        theirs = slow.estimate(drawn, numeric=["x"], factors=["z"])
        np.testing.assert_allclose(ours, list(theirs.values()), rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_quantile_effects_and_bounds_draw_by_draw(draws_of, seed):
    for ours, frame in draws_of("y ~ lqte(d)", two_groups(seed), cluster="id"):
        theirs = slow.quantile_effects(frame, np.arange(1, 20) / 20)
        np.testing.assert_allclose(ours, theirs, atol=1e-12)
    ordered = two_groups(seed, top=2).assign(t=lambda f: f.t if seed else 1 - f.t)
    for ours, frame in draws_of("y ~ fuzzy(d, bounds=true, support=[-9, 12])", ordered):
        np.testing.assert_allclose(ours[-2:], slow.bounds(frame, -9, 12), rtol=1e-9)


@pytest.mark.parametrize(
    ("make", "formula"),
    [
        (two_groups, "fuzzy(d, bounds=true)"),
        (two_groups, "lqte(d)"),
        (two_groups, "fuzzy(d, models=[ols, logit]) + x"),
        (many_groups, "fuzzy(d, ties=keep)"),
        (many_groups, "fuzzy(d, ties=spread)"),
        (many_groups, "fuzzy(d, placebo=true) + C(z)"),
    ],
)
def test_whole_weights_equal_repeated_rows(make, formula):
    frame = make(1).assign(w=lambda f: np.random.default_rng(0).integers(1, 4, len(f)))
    weighted = point(f"y ~ {formula}", frame, weights="w").tidy()
    repeated = point(f"y ~ {formula}", frame.loc[frame.index.repeat(frame.w)]).tidy()
    np.testing.assert_allclose(weighted.estimate, repeated.estimate, rtol=1e-9, atol=1e-12)


def test_in_a_sharp_design_wald_did_is_did():
    frame = two_groups(0).eval("d = g * t")
    result = didspec.fit("y ~ fuzzy(d)", frame, **ROLES)
    did = row(didspec.fit("y ~ did(d) | g + t", frame))
    assert [wald(result)["did"], wald(result)["tc"]] == pytest.approx([did.estimate] * 2, rel=1e-12)
    assert row(result).std_error == pytest.approx(did.std_error, rel=0.1)
    difference = row(result, "did_minus_tc")
    assert difference.estimate == 0
    assert difference.p_value is None


def test_the_simulated_design_in_a_large_sample():
    models = {
        "average": "y ~ fuzzy(d, bounds=true)",
        "quantiles": "y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])",
    }
    data = {"simulate": "fuzzy", "n": 2e6}
    spec = {"data": data, "design": ROLES, "inference": {"reps": 0}, "models": models}
    results = didspec.load(spec).run()
    average = results["average"]
    quartile_effects = list(results["quantiles"].tidy().estimate)
    # The standard errors are about 0.009 and 0.014 at this size.
    assert list(wald(average).values()) == pytest.approx([0.540] * 3, abs=0.027)
    assert quartile_effects == pytest.approx([0.468, 0.540, 0.613], abs=0.042)
    assert row(average, "tc_lower").estimate < 0.540 < row(average, "tc_upper").estimate


def test_the_bounds_contain_the_effect_when_the_control_moves():
    rng = np.random.default_rng(0)
    g, t = rng.integers(0, 2, (2, 200_000))
    v = rng.random(200_000)
    d = v < 0.2 + 0.05 * t + 0.45 * g * t
    y = 0.54 * d + v + 0.1 * t + rng.random(200_000)
    frame = pd.DataFrame({"g": g, "t": t, "d": d, "y": y})
    result = point("y ~ fuzzy(d, bounds=true)", frame)
    assert row(result, "tc_lower").estimate < 0.54 < row(result, "tc_upper").estimate
    assert warned(result, "not stable")
    assert "unstable_control" in result.warning_codes
    assert result.diagnostics["alpha"] == pytest.approx(0.5 / 0.45, abs=0.02)


def test_ways_of_giving_the_classes_agree():
    frame = many_groups(0)
    expected = wald(point("y ~ fuzzy(d, reweight=false)", frame))
    assert wald(point("y ~ fuzzy(d, reweight=false, switch=now)", frame)) == expected
    groupless = wald(point("y ~ fuzzy(d, switch=[now, next])", frame, group=None))
    assert groupless == pytest.approx(expected, rel=1e-12)

    jittered = frame.assign(d=frame.d + np.random.default_rng(0).uniform(0, 1e-6, len(frame)))
    tolerant = wald(point("y ~ fuzzy(d, reweight=false, tolerance=0.01)", jittered))
    assert tolerant["did"] == pytest.approx(expected["did"], rel=1e-5)

    rising = wald(point("y ~ fuzzy(d, reweight=false, ties=keep, direction=up)", frame))
    only_up = frame.replace({"now": -1, "next": -1}, np.nan)
    assert rising == pytest.approx(slow.estimate(only_up))


def test_explain_shows_the_classes_and_what_is_resampled():
    text = didspec.load({"formula": "y ~ fuzzy(d)", "design": ROLES}, data=many_groups(0)).explain()
    assert "Groups in each class" in text
    assert "clusters of g" in text


def test_numerators_need_no_first_stage():
    frame = two_groups(0).assign(d=0)
    expected = row(didspec.fit("y ~ did(g * t) | g + t", frame)).estimate
    assert wald(point("y ~ fuzzy(d, numerator=true)", frame))["did"] == pytest.approx(expected)


def test_cross_validation_finds_a_cubic():
    frame = two_groups(0, 2000).eval("y = y + x ** 3")
    result = point("y ~ fuzzy(d, sieve=auto) + x", frame)
    errors = result.tables["sieve"].set_index("order").error
    assert errors[3] < errors[2]
    assert wald(result) == wald(point(f"y ~ fuzzy(d, sieve={errors.idxmin()}) + x", frame))


def test_awkward_covariates_are_handled_and_reported():
    frame = two_groups(0)
    constant_x = frame.assign(x=frame.x.where((frame.g == 1) | (frame.t == 1), 3))
    separating_x = frame.eval("x = x + 20 * d * (1 - g) * (1 - t)")
    constant = point("y ~ fuzzy(d) + x", constant_x, reps=20)
    separated = point("y ~ fuzzy(d, models=[ols, logit]) + x", separating_x, reps=20)
    assert warned(constant, "constant or collinear")
    assert "collinear_in_cell" in constant.warning_codes
    assert warned(separated, "separate")
    assert "separated_in_cell" in separated.warning_codes
    estimates = pd.concat([constant.tidy(), separated.tidy()])
    assert np.isfinite(estimates[["estimate", "std_error"]]).all(axis=None)


def test_undefined_draws_widen_the_interval(tmp_path):
    frame = two_groups(0)
    frame = frame.drop(frame.query("g == 0 and t == 0 and d == 1").index[1:])
    results = didspec.load({"formula": "y ~ fuzzy(d)", "design": ROLES}, data=frame).run()
    result = results["model"]
    tc = row(result, "wald_tc")
    assert result.diagnostics["share_of_failed_draws"] == pytest.approx(np.exp(-1), abs=0.05)
    assert (tc.conf_low, tc.conf_high) == (-np.inf, np.inf)
    assert np.isfinite([tc.std_error, row(result, "wald_did").conf_low]).all()
    assert warned(result, "undefined in")
    assert didspec.read_results(results.write(tmp_path))["model"].estimates == result.estimates


def test_estimators_that_do_not_apply_are_left_out_with_the_reason():
    result = point("y ~ fuzzy(d)", two_groups(0).query("g == 1 or t == 1 or d == 0"))
    assert list(wald(result)) == ["did"]
    assert warned(result, "d = 1, which the control group lacks")
    assert "control_lacks_value" in result.warning_codes


def test_a_weak_first_stage_is_warned_of():
    result = point("y ~ fuzzy(x > 0)", two_groups(0))
    assert result.diagnostics["first_stage_f"] < 10
    assert "weak_first_stage" in result.warning_codes


@pytest.mark.parametrize(
    ("formula", "change", "words"),
    [
        (
            "fuzzy(d)",
            lambda f: f.query("g == 0 or t == 1"),
            "g = 1, t = 0 (treated, before) is empty",
        ),
        ("fuzzy(d)", lambda f: f.eval("d = g"), "no first stage"),
        ("lqte(d)", lambda f: f.eval("d = g"), "no first stage"),
        ("fuzzy(d, classes=observed)", lambda f: f.eval("g = z").eval("d = x"), "stable group"),
        (
            "fuzzy(d, estimators=[tc])",
            lambda f: f.eval("d = d + 2 * g"),
            "d = 2, 3, which the control group lacks",
        ),
        ("fuzzy(d)", lambda f: f.query("t == 1"), "only one period: t is always 1"),
        ("fuzzy(d)", lambda f: f.eval("t = z"), "time=t >= 1"),
        (
            "fuzzy(d)",
            lambda f: f.assign(t=f.t.map({0: "spring", 1: "autumn"})),
            "order is not known",
        ),
        ("fuzzy(d)", lambda f: f.eval("g = g + 1"), "treated=2"),
        ("lqte(z)", lambda f: f, "z holds 0, 1, 2"),
        ("fuzzy(d, estimators=[cic]) + x", lambda f: f, "no covariates"),
        ("fuzzy(d, bounds=true) + x", lambda f: f, "no covariates"),
        ("lqte(d) + x", lambda f: f, "no covariates"),
        ("fuzzy(d) | z", lambda f: f, "no fixed effects"),
        ("fuzzy(d, sieve=20) + x + id", lambda f: f, "231 terms; the limit on 500 rows is 100"),
        ("fuzzy(d, switch=d)", lambda f: f, "d varies within g = "),
        ("fuzzy(d, switch=z)", lambda f: f, "z is 2"),
        ("fuzzy(d, models=[logit]) + x", lambda f: f, "binary target"),
        ("fuzzy(z, categories=[0, 1])", lambda f: f, "z reaches 2"),
        ("lqte(d > 0)", lambda f: many_groups(0), "exactly one comparison"),
        ("fuzzy(d, newcateg=[0, 1])", lambda f: f, "categories="),
        ("fuzzy(d, breps=9)", lambda f: f, "reps under inference"),
        ("fuzzy(d, qualitative(z))", lambda f: f, "C(column)"),
        ("fuzzy(d, nose)", lambda f: f, "reps: 0"),
    ],
)
def test_bad_input(formula, change, words):
    with pytest.raises(didspec.DidspecError) as caught:
        point(f"y ~ {formula}", change(two_groups(0)))
    assert words in str(caught.value)
    assert caught.value.place


@pytest.mark.parametrize("formula", ["y ~ did(g * t) | g + t", "y ~ rings(2 - g, 1, 2, post=t)"])
def test_few_treated_clusters_among_many_lower_a_regressions_freedom(formula):
    result = didspec.fit(formula, two_groups(0), cluster="ifelse(g, mod(id, 6), id + 6)", **ROLES)
    assert result.errors.startswith("CR2")
    assert result.estimates[0].df < 20


@pytest.mark.parametrize("formula", ["y ~ fuzzy(d)", "y ~ ipt(x, treat=g, shares=pooled)"])
def test_few_treated_clusters_among_many_raise_a_warning(formula):
    result = point(formula, two_groups(0), cluster="ifelse(g, mod(id, 6), id + 6)", reps=20)
    assert warned(result, "only 6 of the clusters")
