import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.shared import resampled
from didspec.inference.bootstrap import bootstrap
from tests.reference import fuzzy as slow
from tests.support import ROOT, row, warned

ROLES = {"group": "g", "time": "t"}


def wald(result):
    return {
        estimate.term[5:]: estimate.estimate
        for estimate in result.estimates
        if estimate.term.startswith("wald")
    }


def point(formula, frame, **options):
    return didspec.fit(formula, frame, **{**ROLES, "reps": 0, **options})


@pytest.fixture(scope="module")
def gentzkow(shared):
    return didspec.load(
        ROOT / "specs/replications/gentzkow.yaml", data=shared("gentzkowetal_didtextbook.dta")
    ).run()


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
    assert [estimate.std_error for estimate in result.estimates[: len(errors)]] == pytest.approx(
        errors, rel=0.25
    )
    assert all(f"{value:.7f}" in result.summary() for value in estimates)


def test_gentzkow_quantiles_and_difference(gentzkow):
    assert list(gentzkow["quantiles_stata"].tidy().estimate) == pytest.approx(
        [0.005, -0.052, 0.011, 0.020], abs=5e-4
    )
    snapshot = [0.033, -0.048, 0.029, 0.024]  # only the values with compat=stata are published
    assert list(gentzkow["quantiles"].tidy().estimate) == pytest.approx(snapshot, abs=5e-4)
    difference = row(gentzkow["all_years"], "did_minus_tc")
    assert difference.estimate == pytest.approx(-0.0015798, abs=5e-8)
    assert difference.std_error == pytest.approx(0.00035, rel=0.25)


def test_recorded_stata_results_with_covariates(shared):
    result = point(
        "y ~ fuzzy(d, estimators=[did, tc]) + x1 + C(x2)", shared("fuzzy_covariates.dta")
    )
    assert wald(result) == pytest.approx({"did": 2.0322278, "tc": 1.9306245}, abs=5e-8)


def two_groups(seed, n=500, top=1):
    """Tied outcomes, unequal cells, and a control group whose rate drifts."""
    rng = np.random.default_rng(seed)
    g, t, x, z = (
        rng.random(n) < 0.4,
        rng.random(n) < 0.55,
        rng.normal(size=n),
        rng.integers(0, 3, n),
    )
    d = np.clip(np.floor(0.7 + 0.3 * x + rng.normal(size=n) + 1.2 * g * t + 0.15 * t), 0, top)
    y = (d + g + t * (1 + z / 3) + x + rng.normal(size=n)).round(1)
    return pd.DataFrame(
        {
            "y": y,
            "d": d,
            "g": g * 1,
            "t": t * 1,
            "x": x,
            "z": z,
            "now": g * 1,
            "next": g * 1,
            "id": rng.integers(0, 80, n),
        }
    )


def many_groups(seed):
    """An unbalanced panel of groups with one to three rows in a period."""
    rng = np.random.default_rng(seed)
    d = np.clip(np.cumsum(rng.choice([-1, 0, 0, 0, 1], (70, 4)), axis=1) + 1, 0, 3)
    frame = pd.DataFrame(
        [
            (g, t, d[g, t])
            for g in range(70)
            for t in range(4)
            for _ in range(rng.choice([0, 1, 1, 2, 2, 3]))
        ],
        columns=["g", "t", "d"],
    )
    frame["x"], frame["z"] = rng.normal(size=len(frame)), frame.g % 9
    return slow.classify(
        frame.assign(y=(frame.d + frame.t + frame.x + rng.normal(size=len(frame))).round(1))
    )


@pytest.fixture
def draws_of(monkeypatch):
    """Fits a model, and returns its statistic on the sample and on some draws, with the frames that they stand for."""

    def run(formula, frame, **options):
        seen, draw = [], resampled.draw
        monkeypatch.setattr(
            resampled, "draw", lambda *arguments: seen.append(arguments) or draw(*arguments)
        )
        result = point(formula, frame, **options)
        statistic, resampling, _, _ = seen[0]
        counts = np.vstack([resampling.original(), resampling.counts([5], range(6))])
        used = frame.iloc[result.rows].reset_index(drop=True)
        frames = [
            used.loc[used.index.repeat(draw[resampling.unit_of_row].astype(int))] for draw in counts
        ]
        by_block = [bootstrap(statistic, resampling, 9, [5], block=block) for block in (1, 4, 9)]
        np.testing.assert_array_equal(by_block[0], by_block[1])
        np.testing.assert_array_equal(by_block[0], by_block[2])
        return zip(statistic(counts), (part.reset_index(drop=True) for part in frames), strict=True)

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
    for ours, frame in draws_of(
        f"y ~ {formula}".replace("(d", "(d, ties=keep, reweight=false", 1), make(seed)
    ):
        theirs = slow.estimate(frame, **settings)
        np.testing.assert_allclose(
            ours,
            [theirs.get(name, np.nan) for name in ("did", "tc", "cic")[: len(ours)]],
            rtol=1e-8,
        )


def test_unseen_levels_beside_a_continuous_covariate(draws_of):
    frame = two_groups(3).assign(z=lambda f: f.z.where(f.id > 8, f.id + 3))
    for ours, drawn in draws_of("y ~ fuzzy(d) + x + C(z)", frame):
        np.testing.assert_allclose(
            ours, list(slow.estimate(drawn, numeric=["x"], factors=["z"]).values()), rtol=1e-8
        )


@pytest.mark.parametrize("seed", range(3))
def test_quantile_effects_and_bounds_draw_by_draw(draws_of, seed):
    for ours, frame in draws_of("y ~ lqte(d)", two_groups(seed), cluster="id"):
        np.testing.assert_allclose(
            ours, slow.quantile_effects(frame, np.arange(1, 20) / 20), atol=1e-12
        )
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
    weighted, repeated = (
        point(f"y ~ {formula}", frame, weights="w"),
        point(f"y ~ {formula}", frame.loc[frame.index.repeat(frame.w)]),
    )
    np.testing.assert_allclose(
        weighted.tidy().estimate, repeated.tidy().estimate, rtol=1e-9, atol=1e-12
    )


def test_in_a_sharp_design_wald_did_is_did():
    frame = two_groups(0).eval("d = g * t")
    result = didspec.fit("y ~ fuzzy(d)", frame, **ROLES)
    did = row(didspec.fit("y ~ did(d) | g + t", frame))
    assert [wald(result)["did"], wald(result)["tc"]] == pytest.approx([did.estimate] * 2, rel=1e-12)
    assert row(result).std_error == pytest.approx(did.std_error, rel=0.1)
    assert (row(result, "did_minus_tc").estimate, row(result, "did_minus_tc").p_value) == (0, None)


def test_the_simulated_design_in_a_large_sample():
    models = {
        "average": "y ~ fuzzy(d, bounds=true)",
        "quantiles": "y ~ lqte(d, quantiles=[0.25, 0.5, 0.75])",
    }
    results = didspec.load(
        {
            "data": {"simulate": "fuzzy", "n": 2e6},
            "design": ROLES,
            "inference": {"reps": 0},
            "models": models,
        }
    ).run()
    # The standard errors are about 0.009 and 0.014 at this size.
    assert list(wald(results["average"]).values()) == pytest.approx([0.540] * 3, abs=0.027)
    assert list(results["quantiles"].tidy().estimate) == pytest.approx(
        [0.468, 0.540, 0.613], abs=0.042
    )
    assert (
        row(results["average"], "tc_lower").estimate
        < 0.540
        < row(results["average"], "tc_upper").estimate
    )


def test_the_bounds_contain_the_effect_when_the_control_moves():
    rng = np.random.default_rng(0)
    g, t = rng.integers(0, 2, (2, 200_000))
    v = rng.random(200_000)
    d = v < 0.2 + 0.05 * t + 0.45 * g * t
    frame = pd.DataFrame(
        {"g": g, "t": t, "d": d, "y": 0.54 * d + v + 0.1 * t + rng.random(200_000)}
    )
    result = point("y ~ fuzzy(d, bounds=true)", frame)
    assert row(result, "tc_lower").estimate < 0.54 < row(result, "tc_upper").estimate
    assert warned(result, "not stable")
    assert result.diagnostics["alpha"] == pytest.approx(0.5 / 0.45, abs=0.02)


def test_ways_of_giving_the_classes_agree():
    frame = many_groups(0)
    expected = wald(point("y ~ fuzzy(d, reweight=false)", frame))
    assert wald(point("y ~ fuzzy(d, reweight=false, switch=now)", frame)) == expected
    assert wald(point("y ~ fuzzy(d, switch=[now, next])", frame, group=None)) == pytest.approx(
        expected, rel=1e-12
    )
    jittered = frame.assign(d=frame.d + np.random.default_rng(0).uniform(0, 1e-6, len(frame)))
    assert wald(point("y ~ fuzzy(d, reweight=false, tolerance=0.01)", jittered))[
        "did"
    ] == pytest.approx(expected["did"], rel=1e-5)
    only_up = frame.assign(
        now=frame.now.where(frame.now >= 0), next=frame.next.where(frame.next >= 0)
    )
    assert wald(
        point("y ~ fuzzy(d, reweight=false, ties=keep, direction=up)", frame)
    ) == pytest.approx(slow.estimate(only_up))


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
    constant = didspec.fit(
        "y ~ fuzzy(d) + x",
        frame.assign(x=frame.x.where((frame.g == 1) | (frame.t == 1), 3)),
        reps=20,
        **ROLES,
    )
    separated = didspec.fit(
        "y ~ fuzzy(d, models=[ols, logit]) + x",
        frame.eval("x = x + 20 * d * (1 - g) * (1 - t)"),
        reps=20,
        **ROLES,
    )
    assert warned(constant, "constant or collinear")
    assert warned(separated, "separate")
    assert np.isfinite(
        pd.concat([constant.tidy(), separated.tidy()])[["estimate", "std_error"]]
    ).all(axis=None)


def test_undefined_draws_widen_the_interval(tmp_path):
    frame = two_groups(0)
    frame = frame.drop(frame.query("g == 0 and t == 0 and d == 1").index[1:])
    results = didspec.load({"formula": "y ~ fuzzy(d)", "design": ROLES}, data=frame).run()
    result, tc = results["model"], row(results["model"], "wald_tc")
    assert result.diagnostics["share_of_failed_draws"] == pytest.approx(np.exp(-1), abs=0.05)
    assert (tc.conf_low, tc.conf_high) == (-np.inf, np.inf)
    assert np.isfinite([tc.std_error, row(result, "wald_did").conf_low]).all()
    assert warned(result, "undefined in")
    assert didspec.read_results(results.write(tmp_path))["model"].estimates == result.estimates


def test_estimators_that_do_not_apply_are_left_out_with_the_reason():
    result = point("y ~ fuzzy(d)", two_groups(0).query("g == 1 or t == 1 or d == 0"))
    assert list(wald(result)) == ["did"]
    assert warned(result, "d = 1, which the control group lacks")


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
    assert result.errors.startswith("CR2") and result.estimates[0].df < 20


@pytest.mark.parametrize("formula", ["y ~ fuzzy(d)", "y ~ ipt(x, treat=g, shares=pooled)"])
def test_few_treated_clusters_among_many_raise_a_warning(formula):
    result = didspec.fit(
        formula, two_groups(0), cluster="ifelse(g, mod(id, 6), id + 6)", reps=20, **ROLES
    )
    assert warned(result, "only 6 of the clusters")
