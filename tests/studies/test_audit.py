import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.did.designs import States
from tests.support import drawn, row, sales, warned

SITE = {"at": [0, 0], "data_loc": ["east", "north"], "distance_unit": "planar"}


def run(data, formula, placebos=99, vcov="auto", jobs=1, **spec):
    spec = {
        "data": data,
        "formula": formula,
        "inference": {"placebos": placebos, "vcov": vcov, "reps": 49},
        **spec,
    }
    return didspec.load(spec).run(jobs=jobs)["model"]


def test_errors_that_ignore_serial_correlation_are_flagged_and_clustered_ones_are_not():
    wrong, sound = (
        run({"simulate": "states"}, "y ~ did(d) | state + year", vcov=vcov)
        for vcov in ("hc1", "auto")
    )
    assert warned(wrong, "too short on these data") and not sound.warnings
    assert "placebos_find_effects" in wrong.warning_codes
    statistics = wrong.tables["placebos"].statistic.abs()
    real = row(wrong)
    diagnostics = wrong.diagnostics
    assert diagnostics["placebo_p"] == (1 + (statistics >= abs(real.statistic)).sum()) / 100
    assert diagnostics["placebo_high"] == pytest.approx(
        real.estimate + real.std_error * np.sort(statistics)[94]
    )


def test_one_site_with_local_shocks_warns_is_flagged_and_can_be_calibrated():
    arguments = ({"simulate": "local_shocks"}, "y ~ rings(dist * 2, 1, 2, post=post)")
    plain = run(*arguments, 0, sites=SITE)
    audited = run(*arguments, sites=SITE, where="dist > 0.01")
    assert warned(plain, "didspec audit") and warned(audited, "too short on these data")
    assert not run({"simulate": "local_shocks", "shock": 0}, arguments[1], 0, sites=SITE).warnings
    places = audited.charts["placebo_map"].panels[0].layers[1]
    assert np.hypot(places.x, places.y).min() > 1.5
    calibrated = run(*arguments, vcov="placebo", sites=SITE, where="dist > 0.01")
    assert row(calibrated).conf_low == audited.diagnostics["placebo_low"] < row(audited).conf_low
    assert f"{-row(calibrated).conf_low:.4f} to" in calibrated.finding
    assert calibrated.tables["placebos"].equals(
        run(*arguments, jobs=2, sites=SITE, where="dist > 0.01").tables["placebos"]
    )


PANEL = {"unit": "state", "time": "year"}


@pytest.mark.parametrize(
    ("data", "formula", "design"),
    [
        ("adoption", "staggered(start=start)", PANEL),
        ("adoption", "staggered(d, method=imputation)", PANEL),
        ("adoption", "synth(d)", PANEL),
        ("many_sites", "curve(dist, 1, bins=3)", {"site": "site", "time": "year", "post": "post"}),
        ("many_sites", "rings(dist, 0.5, 1, event=years_open)", {"site": "site", "time": "year"}),
        ("fuzzy_groups", "fuzzy(d, switch=rises, estimators=[tc])", {"group": "g", "time": "t"}),
        (
            "bracket_states",
            "bracket(side, treated=0, a=1, b=2, start=9)",
            {"unit": "state", "time": "t"},
        ),
        ("gipt_confounded", "ipt(x)", {"treat": "d"}),
        (
            "gipt_did",
            "gipt(x, loc=[l1, l2], bw=0.5, targets=10)",
            {"group": "inside", "post": "post"},
        ),
    ],
)
def test_every_family_has_placebos_with_no_effect(data, formula, design):
    result = run({"simulate": data}, f"y ~ {formula}", 20, design=design)
    assert result.diagnostics["placebos"] == 20 and result.diagnostics["placebo_size_low"] < 0.05
    assert abs(result.tables["placebos"].statistic.median()) < 1.5


def test_few_distinct_placebos_are_all_used_and_no_room_is_explained():
    few = run({"simulate": "states", "states": 9, "treated": 1}, "y ~ did(d) | state + year")
    assert few.tables["placebos"].estimate.nunique() == 8 and any(
        "below 0.11" in note for note in few.notes
    )
    no_room = run({"simulate": "rings"}, "y ~ rings(dist, 0.5, 1, post=post)")
    assert warned(no_room, "no role time for a false date")
    assert no_room.warning_codes[-1] == "no_placebos"


def test_the_command_answers_three_questions(cli):
    done = cli(
        "audit",
        "spec.yaml",
        "--draws",
        39,
        spec="data: {simulate: states}\nformula: y ~ did(d) | state + year",
    )
    assert done.status == 0
    assert all(
        words in done.out
        for words in ("1. It finds an effect in", "2. The real estimate", "3. The smallest effect")
    )


def subgroups(frame, formula, by, **spec):
    return didspec.load({"models": {"m": {"formula": formula, "by": by}}, **spec}, frame).run()


def test_subgroups_that_share_clusters_are_tested_by_their_joint_scores():
    frame = drawn(States(n=4_000, states=100, treated=50)).assign(
        half=lambda f: np.arange(len(f)) // 10 % 2
    )
    results = subgroups(frame, "y ~ did(d) | state + year", "half", design={"cluster": "state"})
    assert (
        list(results) == ["m[half=0]", "m[half=1]"] and "not shown to differ" in results.summary()
    )
    assert row(results["m[half=1]"]) == row(
        didspec.fit("y ~ did(d) | state + year", frame.query("half == 1"))
    )
    joint = row(
        didspec.fit("y ~ did(d * half) + d | state^half + year^half", frame, cluster="state")
    )
    assert results["m[half=0]"].diagnostics["subgroups_equal_p"] == pytest.approx(
        joint.p_value, abs=0.005
    )


def test_bootstrapped_subgroups_that_share_clusters_are_tested_jointly():
    from didspec.backends.fuzzy.designs import ManyGroups

    frame = (
        drawn(ManyGroups(n=12_000, shock=1, rise=0.6, periods=2))
        .assign(half=lambda f: np.arange(len(f)) // 120 % 2)
        .eval("y = y + d * half")
    )
    results = subgroups(
        frame,
        "y ~ fuzzy(d, switch=rises, estimators=[did])",
        "half",
        design={"group": "g", "time": "t"},
    )
    first = row(results["m[half=0]"])
    second = row(results["m[half=1]"])
    # The halves share their shocks, so a test that took them as independent would miss the gap.
    assert abs(first.estimate - second.estimate) < 1.96 * np.hypot(
        first.std_error, second.std_error
    )
    assert results["m[half=0]"].diagnostics["subgroups_equal_p"] < 0.01


def test_a_subgroup_too_small_is_reported_and_a_sites_attribute_serves(tmp_path):
    frame = sales(900).assign(east=lambda f: f.dist + 10 * (f.tract % 2), north=0)
    frame.loc[0, "east"] = 20
    pd.DataFrame({"east": [0, 10, 20], "north": 0, "type": ["bus", "rail", "tram"]}).to_csv(
        tmp_path / "s.csv"
    )
    sites = {"path": tmp_path / "s.csv", "loc": ["east", "north"], "distance_unit": "planar"}
    with pytest.warns(UserWarning, match="site_type=tram"):
        results = subgroups(
            frame.drop(columns="dist"),
            "y ~ rings(dist, 0.4, 1, post=after)",
            "site_type",
            sites=sites,
        )
    assert (
        list(results) == ["m[site_type=bus]", "m[site_type=rail]"]
        and results["m[site_type=bus]"].diagnostics["subgroups_equal_p"] > 0
    )
