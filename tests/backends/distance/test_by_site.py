import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.distance.designs import ManySites, Resales
from tests.reference.imputation import dummies, error_and_freedom, imputed_mean
from tests.support import drawn, dropped, row, warned

ROLES = {"site": "site", "time": "year", "post": "post"}
RINGS = "y ~ rings(dist, 0.5, 1, sensitivity=false{})"
POOLED_CODES = {
    "differs by site": "site_levels_differ",
    "open at different dates": "pooled_across_dates",
    "effects differ": "site_effects_differ",
}


def thin_sites(seed):
    """Twelve thin sites, of which three never open and one is seen only after its date."""
    frame = drawn(ManySites(n=500, sites=12, periods=6, level_sd=0.2, effect_sd=0.1), seed)
    rng = np.random.default_rng(seed)
    frame = frame.assign(
        w=rng.uniform(0.5, 2, 500), kind=rng.integers(0, 3, 500), post=frame.post * (frame.site > 3)
    )
    frame["ring"] = np.searchsorted([0.4, 0.7], frame.dist)
    return frame.query("site != 12 or post == 1").reset_index(drop=True)


@pytest.mark.parametrize(
    ("time", "expected", "used"),
    [
        (None, (-0.05976349, 0.03043716, 36.243), 546),
        ("sale_year", (-0.02678701, 0.03284268, 35.262), 538),
    ],
)
def test_linden_and_rockoff_by_site(linden, time, expected, used):
    formula = "log_price ~ rings(miles, 0.1, 0.3, sensitivity=false)"
    result = didspec.fit(formula, linden, post="post_move", site="srn", time=time)
    assert (row(result).estimate, row(result).std_error) == pytest.approx(expected[:2], abs=5e-9)
    assert row(result).df == pytest.approx(expected[2], abs=5e-4)
    assert result.diagnostics["treated_rows"] == used and result.n == 7_607 - (594 - used)
    assert result.diagnostics["pooled_estimate"] == pytest.approx(-0.12501739236)


@pytest.mark.parametrize("seed", range(3))
def test_equals_explicit_dummies_with_covariates_fixed_effects_and_weights(seed):
    frame = thin_sites(seed)
    result = didspec.fit(
        "y ~ rings(dist, 0.4, 0.7, 1, sensitivity=false) + x | kind", frame, weights="w", **ROLES
    )
    parts = [
        dummies(frame, "site", "year"),
        dummies(frame, "site", "ring"),
        dummies(frame, "kind"),
        frame[["x"]],
    ]
    treated = ((frame.ring < 2) & (frame.post == 1)).to_numpy()
    weights = frame.w.to_numpy()
    for ring in (0, 1):
        estimate, v, residuals = imputed_mean(
            frame.y.to_numpy(), np.hstack(parts), weights, treated, frame.ring == ring
        )
        reported = row(result, "ring", ring + 1)
        expected = (estimate, *error_and_freedom(v, residuals, weights, treated, frame.site))
        numbers = (reported.estimate, reported.std_error, reported.df)
        assert numbers == pytest.approx(expected, rel=1e-7)
    statuses = result.tables["sites"].set_index("site").status
    assert (
        statuses["12"] == "seen only after its date"
        and statuses["1"] == "does not open within the data"
    )


def test_leaving_a_site_out_equals_a_fit_without_it():
    frame = thin_sites(0)
    for rest in ("", " + x | kind"):
        table = (
            didspec.fit(RINGS.format("") + rest, frame, **ROLES).tables["sites"].set_index("site")
        )
        without = didspec.fit(RINGS.format("") + rest, frame.query("site != 7"), **ROLES)
        assert table.without_site["7"] == pytest.approx(row(without).estimate, rel=1e-8)


def test_a_panel_equals_explicit_unit_dummies():
    frame = thin_sites(1)
    frame["id"] = (
        frame.groupby(["site", "ring"]).ngroup() * 100
        + frame.groupby(["site", "ring"]).cumcount() // 3
    )
    frame["dist"] = frame.groupby("id").dist.transform("first")
    result = didspec.fit("y ~ rings(dist, 0.7, 1, sensitivity=false)", frame, unit="id", **ROLES)
    treated = ((frame.ring < 2) & (frame.post == 1)).to_numpy()
    ones = np.ones(len(frame))
    design = np.hstack([dummies(frame, "site", "year"), dummies(frame, "id")])
    estimate, v, residuals = imputed_mean(frame.y.to_numpy(), design, ones, treated, treated)
    expected = (estimate, error_and_freedom(v, residuals, ones, treated, frame.site)[0])
    assert (row(result).estimate, row(result).std_error) == pytest.approx(expected, rel=1e-7)


@pytest.mark.parametrize(
    "call",
    ["rings(dist, 0.5, 1)", "rings(dist, 0.5, 1, event=years_open)", "curve(dist, 1, bins=2)"],
)
def test_an_outcome_that_never_changes_has_no_effect(call):
    frame = drawn(ManySites(n=4_000, sites=14)).eval("y = site % 7 * (dist <= 0.5) * 0.1 + site")
    frame = (
        frame.assign(dist=np.where(frame.dist <= 0.5, 0.3, 0.9))
        if "rings" in call
        else frame.eval("y = site")
    )
    result = didspec.fit(f"y ~ {call}", frame, **ROLES)
    assert {estimate.estimate for estimate in result.estimates} == {0} and warned(result, "exactly")
    assert "untreated_fit_exact" in result.warning_codes


def test_a_lead_compares_its_period_with_the_reference_within_each_site():
    frame = drawn(ManySites(n=6_000, sites=14, level_sd=0.3)).eval("near = dist <= 0.5")
    result = didspec.fit(RINGS.format(", event=max(-3, min(2, years_open))"), frame, **ROLES)
    cells = frame.assign(event=frame.years_open.clip(-3, 2)).groupby(["event", "near", "site"]).y
    means = cells.mean()
    sizes = cells.size()[-3, True]
    change = (means[-3, True] - means[-3, False] - means[-1, True] + means[-1, False]).dropna()
    assert row(result, "ring1_event", -3).estimate == pytest.approx(
        np.average(change, weights=sizes[change.index])
    )
    assert result.tables["event_sites"].set_index("period").sites.to_dict() == {
        -3: 12,
        -2: 14,
        0: 14,
        1: 14,
        2: 12,
    }
    later = [row(result, "ring1_event", at).estimate for at in range(3)]
    assert row(result, "ring1_event_average").estimate == pytest.approx(np.mean(later))
    assert (
        "periods 0 to 2 and later" in result.finding
        and "and earlier" in row(result, "ring1_event", -3).label
    )
    balanced = didspec.fit(
        RINGS.format(", event=max(-3, min(2, years_open)), balanced=true"), frame, **ROLES
    )
    assert set(balanced.tables["event_sites"].sites) == {10}


@pytest.mark.parametrize(
    ("settings", "rest", "words"),
    [
        ({"level_by_date": 0.04}, " | site^year", "differs by site"),
        ({}, " | site^I(x > 0)", "open at different dates"),
        ({"effect_sd": 0.1}, " | site^year + site^I(dist <= 0.5)", "effects differ"),
        ({}, " | site^year", None),
    ],
)
def test_the_pooled_model_keeps_its_number_and_warns_on_evidence(settings, rest, words):
    frame = drawn(ManySites(**settings))
    result = didspec.fit(RINGS.format(", method=pooled") + rest, frame, **ROLES)
    assert (
        row(result).estimate
        == row(didspec.fit(RINGS.format("") + rest, frame, post="post")).estimate
    )
    if words:
        (code,) = [caution.code for caution in result.cautions if words in caution.text]
        assert code == POOLED_CODES[words]
    else:
        assert not result.warnings


def test_sites_that_differ_are_told_from_sites_that_do_not():
    alike, unlike = (
        didspec.fit(RINGS.format(""), drawn(ManySites(effect_sd=sd)), **ROLES) for sd in (0, 0.1)
    )
    assert unlike.diagnostics["sites_differ_p"] < 0.001 < alike.diagnostics["sites_differ_p"]


def test_few_sites_use_the_rows_errors_and_say_so():
    result = didspec.fit(RINGS.format(""), drawn(ManySites(n=2_000, sites=3)), **ROLES)
    assert result.errors == "robust (HC1)" and warned(result, "these sites alone")
    assert "few_usable_sites" in result.warning_codes


def test_with_no_usable_site_auto_pools_and_by_site_refuses():
    frame = drawn(ManySites(n=2_000, sites=6)).eval("post = site > 3")
    result = didspec.fit(RINGS.format(""), frame, **ROLES)
    assert warned(result, "cannot be estimated by site")
    assert "pooled_fallback" in result.warning_codes
    with pytest.raises(didspec.DidspecError, match="no site has the untreated rows"):
        didspec.fit(RINGS.format(", method=by_site"), frame, **ROLES)


def test_a_site_with_no_date_never_opens_and_keeps_its_rows(tmp_path):
    frame = drawn(ManySites(n=3_000, sites=7))
    frame = frame.assign(east=10 * frame.site + frame.dist, north=0)[["y", "year", "east", "north"]]
    sites = pd.DataFrame(
        {"east": 10 * np.arange(1, 8), "north": 0, "opened": [None, 2030, *range(2004, 2009)]}
    )
    sites.to_csv(tmp_path / "sites.csv", index=False)
    section = {
        "path": str(tmp_path / "sites.csv"),
        "loc": ["east", "north"],
        "date": "opened",
        "distance_unit": "planar",
    }
    models = {
        "plain": RINGS.format(""),
        "event": RINGS.format(", event=max(-2, min(1, event_time))"),
    }
    results = didspec.load(
        {"sites": section, "design": {"time": "year"}, "models": models}, data=frame
    ).run()
    for name in models:
        assert not dropped(results[name])
        assert list(results[name].tables["sites"].status[:3]) == [
            "does not open within the data"
        ] * 2 + ["used"]


def test_repeat_sales_get_period_effects():
    frame = drawn(Resales(n=20_000))
    roles = {"unit": "id", "time": "year", "post": "post"}
    result, earlier = (
        didspec.fit(RINGS.format(method), frame, **roles) for method in ("", ", method=pooled")
    )
    assert row(result).estimate == pytest.approx(-0.1, abs=0.012) and "year" in result.fixed_effects
    assert row(earlier).estimate < -0.14 and warned(earlier, "no period effects")
    assert "no_period_effects" in earlier.warning_codes


@pytest.mark.parametrize("method", ["by_site", "pooled"])
def test_a_shift_in_the_mix_of_units_is_named(method):
    frame = (
        drawn(ManySites()).eval("size = x + 0.4 * post * (dist <= 0.5)").eval("age = (y * 1e6) % 1")
    )
    result = didspec.fit(
        RINGS.format(f", method={method}") + " + size + age | site^year", frame, **ROLES
    )
    alone = didspec.fit(f"size ~ rings(dist, 0.5, 1, method={method}) | site^year", frame, **ROLES)
    assert result.tables["composition"].estimate[0] == pytest.approx(row(alone).estimate)
    assert warned(result, "shifts near the treatment, in size.")
    assert "composition_shift" in result.warning_codes


def test_discrete_distances_on_di_tella(shared):
    frame = pd.read_stata(shared("di_tella.dta")).query("mes <= 12")
    changes = (
        frame.pivot_table("totrob", "distanci", frame.mes > 7).astype(float).diff(axis=1)[True]
    )
    curve = didspec.fit("totrob ~ curve(distanci, 3)", frame, post="mes > 7", unit="observ")
    rings = didspec.fit(
        "totrob ~ rings(distanci, 0, 1, 2, 3)", frame, post="mes > 7", unit="observ"
    )
    for result in (curve, rings):
        assert [e.estimate for e in result.estimates[:3]] == pytest.approx(
            list(changes.iloc[:3] - changes.iloc[3]), abs=1e-6
        )
        assert row(result).label == "Ring 0"
