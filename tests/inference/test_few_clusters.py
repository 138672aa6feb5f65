import itertools

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didspec
from tests.reference.errors import Dense
from tests.support import row, sales, warned


def castle(vcov, where=None):
    spec = {
        "data": {"example": "castle"},
        "formula": "log(homicide) ~ did(post, cluster=sid) | sid + year",
        "where": where,
        "inference": {"vcov": vcov, "reps": 4096},
    }
    return didspec.load(spec).run()["model"]


@pytest.mark.parametrize(
    ("vcov", "where", "error", "freedom"),
    [
        ("robust", None, 0.0558596, 49),
        ("auto", None, 0.0558596, 49),
        ("cr2", None, 0.0560900, 36.8311),
        ("jackknife", None, 0.0568971, 49),
        ("robust", "sid <= 13", 0.0950949, 11),
        ("auto", "sid <= 13", 0.0949061, 8.28428),
        ("jackknife", "sid <= 13", 0.0990648, 11),
    ],
)
def test_castle(vcov, where, error, freedom):
    """CR2 is from R's clubSandwich 0.5.8."""
    result = castle(vcov, where)
    assert row(result).std_error == pytest.approx(error, abs=5e-8)
    assert result.tidy().df[0] == pytest.approx(freedom, rel=2e-6)
    assert list(result.tidy())[-2:] == ["n", "df"]


def test_castle_effective_clusters_and_wild_bootstrap():
    assert castle("auto").diagnostics["effective_clusters"] == pytest.approx(38.5, abs=0.05)
    wild = row(castle("wild", "sid <= 13"))
    assert wild.p_value == 3380 / 4096
    assert (wild.conf_low, wild.conf_high) == pytest.approx((-0.240492, 0.170117), abs=5e-7)


def test_two_ways_equal_pyfixest_on_di_tella(shared):
    formula = "totrob ~ did((distanci == 0) * (mes > 7)) | observ + mes"
    frame = shared("di_tella.dta")
    effect = row(didspec.fit(formula, frame, where="mes <= 12", cluster=["observ", "mes"]))
    expected = (-0.0775296, 0.0195297, 8)
    assert (effect.estimate, effect.std_error, effect.df) == pytest.approx(expected, abs=5e-8)


def test_an_indefinite_two_way_matrix_is_reported():
    # The cells' scores cancel along both ways, so V(a) + V(b) − V(a and b) is negative.
    cells = itertools.product(range(4), range(4), (0, 1))
    frame = pd.DataFrame(cells, columns=["a", "b", "x"])
    frame["y"] = (-1.0) ** (frame.a + frame.b + frame.x)
    result = didspec.fit("y ~ did(x)", frame, cluster=["a", "b"])
    assert "indefinite_covariance" in result.warning_codes


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_two_ways_in_the_call_equal_pyfixest():
    import pyfixest

    frame = (
        sales(3000)
        .query("dist <= 1")
        .eval("near = (dist <= 0.4) * 1")
        .eval("effect = near * after")
    )
    theirs = pyfixest.feols(
        "y ~ effect + near + after + x", frame, vcov={"CRV1": "tract+year"}, weights="w"
    )
    ours = row(
        didspec.fit(
            "y ~ rings(dist, 0.4, 1, cluster=[tract, year]) + x", frame, post="after", weights="w"
        )
    )
    assert (ours.std_error, ours.p_value) == pytest.approx(
        (theirs.se()["effect"], theirs.pvalue()["effect"]), rel=1e-8
    )


def uneven(seed, clusters):
    """Clusters of very different sizes, with blocks nested in them and years across them."""
    rng = np.random.default_rng(seed)
    frame = sales(260, seed).query("dist <= 1").reset_index(drop=True)
    frame["c"] = np.arange(len(frame)) ** 2 * clusters // len(frame) ** 2
    frame["block"] = frame.c * 2 + rng.integers(0, 2, len(frame)) * (clusters < 20)
    return frame.assign(e=frame.year // 2 - 1002, half=frame.c * 2 + frame.after)


def dense(frame, fixed, clustered):
    near = frame.dist <= 0.4
    dummies = pd.get_dummies(frame[["e", *fixed]].astype(str))
    design = np.column_stack(
        [near * (frame.e == -2), near * (frame.e == -1), near, frame.x, dummies]
    ).astype(float)
    clusters = frame.c.to_numpy() if clustered else np.arange(len(frame))
    return Dense(design, frame.y.to_numpy(), frame.w.to_numpy(), clusters)


def event_study(frame, fixed, **options):
    rest = " | " + " + ".join(fixed) if fixed else ""
    result = didspec.fit(
        f"y ~ rings(dist, 0.4, 1, event=e, ref=0) + x{rest}", frame, weights="w", **options
    )
    return result, frame.iloc[result.rows]


@pytest.mark.parametrize("clusters", [7, 60, None])
@pytest.mark.parametrize(
    "fixed", [[], ["year"], ["block"], ["block", "year", "kind"], ["block", "half"]]
)
def test_cr2_and_the_jackknife_equal_their_definitions(fixed, clusters):
    frame = uneven(len(fixed), clusters or 7)
    cluster = "c" if clusters else None
    result, used = event_study(frame, fixed, cluster=cluster, vcov="cr2")
    slow = dense(used, fixed, clusters)
    for index, effect in enumerate(result.estimates[:2]):
        covariance, freedom = slow.cr2([index])
        assert (effect.std_error**2, effect.df) == pytest.approx(
            (covariance[0, 0], freedom), rel=1e-7
        )
    covariance, freedom = slow.cr2([0, 1])
    wald = slow.coefficients[:2] @ np.linalg.solve(covariance, slow.coefficients[:2])
    expected = stats.f.sf(wald * (freedom - 1) / freedom / 2, 2, freedom - 1)
    assert result.diagnostics["pre_trend_p"] == pytest.approx(expected, rel=1e-6)
    jackknife = event_study(frame, fixed, cluster=cluster, vcov="jackknife")[0]
    assert row(jackknife).std_error == pytest.approx(slow.jackknife(0), rel=1e-7)


def test_the_wild_bootstrap_equals_refitting_on_every_draw():
    result, used = event_study(
        uneven(1, 12), ["block", "year"], cluster="c", vcov="wild", reps=5000
    )
    slow = dense(used, ["block", "year"], True)
    effect = row(result)
    assert effect.p_value == slow.wild_p([0], [0])
    assert result.diagnostics["pre_trend_p"] == slow.wild_p([0, 1], [0, 0])
    p_outside = slow.wild_p([0], [effect.conf_low - 1e-5])
    p_inside = slow.wild_p([0], [effect.conf_low + 1e-5])
    assert p_outside <= 0.05 < p_inside


@pytest.mark.parametrize("vcov", ["cr2", "jackknife", "wild"])
def test_the_band_holds_each_interval_and_blocks_change_nothing(vcov, monkeypatch):
    def curve():
        return didspec.fit(
            "y ~ curve(dist, 1, bins=5) | year", uneven(0, 9), post="after", cluster="c", vcov=vcov
        )

    table = curve().tables["curve"]
    assert ((table.band_low <= table.conf_low) & (table.conf_high <= table.band_high)).all()
    assert (table.band_high - table.band_low).sum() > 1.1 * (table.conf_high - table.conf_low).sum()
    for module in ("leverage", "wild"):
        monkeypatch.setattr(f"didspec.inference.{module}._BLOCK_CELLS", 300)
    pd.testing.assert_frame_equal(curve().tables["curve"], table, rtol=1e-7)


def test_the_wild_bootstrap_without_draws_gives_no_interval(tmp_path):
    spec = {
        "formula": "y ~ curve(dist, 1, bins=4, post=after, cluster=tract)",
        "inference": {"vcov": "wild", "reps": 0},
    }
    results = didspec.load(spec, data=sales()).run()
    results.write(tmp_path)
    assert results.tidy().conf_low.isna().all()
    assert "no interval" in results["model"].finding


def test_too_many_crossed_levels_are_left_out_and_said_to_be(monkeypatch):
    def fitted():
        return didspec.fit("y ~ did(x) | tract", sales(), cluster="year", vcov="cr2")

    exact = row(fitted())
    monkeypatch.setattr("didspec.inference.hat_plan.MOST_LEVELS", 10)
    assert any("40 levels are too many" in note for note in fitted().notes)
    assert exact.std_error != row(fitted()).std_error == pytest.approx(exact.std_error, rel=0.1)


def test_the_table_of_other_errors_holds_those_models():
    formula = "y ~ rings(dist, 0.4, 1, post=after) | year"
    table = didspec.fit(formula, uneven(0, 9), cluster="c").tables["errors"]
    assert list(table.vcov) == ["iid", "hc1", "robust", "cr2", "jackknife"]
    assert list(table.vcov[table.note == "reported"]) == ["cr2"]
    for line in table.itertuples():
        cluster = "c" if "clustered" in line.errors else None
        refitted = row(didspec.fit(formula, uneven(0, 9), cluster=cluster, vcov=line.vcov))
        assert (line.conf_low, line.df) == pytest.approx((refitted.conf_low, refitted.df))


def test_five_equal_clusters_need_no_alarm_and_one_huge_one_does():
    frame = sales(2000)
    formula = "y ~ rings(dist, 0.4, 1, post=after)"
    assert not didspec.fit(formula, frame.assign(c=np.arange(2000) % 5), cluster="c").warnings
    huge = frame.assign(c=np.where(np.arange(2000) < 1700, 0, 1 + np.arange(2000) % 4))
    assert warned(didspec.fit(formula, huge, cluster="c"), "degrees of freedom")


def test_an_event_period_that_rests_on_two_clusters():
    frame = sales(4000).query("year < 2005 or dist > 0.4 or tract < 2")
    result = didspec.fit("y ~ rings(dist, 0.4, 1, event=year - 2003)", frame, cluster="tract")
    assert warned(result, "cannot be trusted: ring 1 (event period 2).")


@pytest.mark.parametrize(
    ("formula", "options", "words"),
    [
        ("y ~ did(x)", {"cluster": "tract", "vcov": "hc1"}, "cannot apply with vcov: hc1"),
        ("y ~ did(x)", {"cluster": ["tract", "year"], "vcov": "cr2"}, "cannot cluster in two ways"),
        ("y ~ ipt(x, treat=after)", {"cluster": ["tract", "year"]}, "cannot cluster in two ways"),
        ("y ~ did(x)", {"cluster": ["tract", "year", "kind"]}, "a list of two"),
    ],
)
def test_refusals(formula, options, words):
    with pytest.raises(didspec.SpecError, match=words):
        didspec.fit(formula, sales(), **options)
