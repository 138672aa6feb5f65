"""One reading of time serves every term, lag, sites and comparisons, however it is written."""

import numpy as np
import pandas as pd
import pytest

import didspec

PANEL = {"unit": "id", "time": "t"}


def month(k):
    return pd.Period("2009-08", "M") + k


def quarter(k):
    return pd.Period("2009Q2", "Q") + k


# From the number of a period to the period, and to a day well within it where it has such days.
SPELLINGS = {
    "years": (lambda k: 2000 + k, lambda k: pd.Timestamp(2000 + k, 10, 2)),
    "two years": (lambda k: 1990 + 2 * k, None),
    "counts": (lambda k: 7 + k, None),
    "fractions": (lambda k: round(2009 + (7 + k) / 12, 3), None),
    "200912": (lambda k: int(month(k).strftime("%Y%m")), lambda k: month(k).end_time.floor("D")),
    "20091231": (lambda k: int(month(k).end_time.strftime("%Y%m%d")), None),
    "20091201": (
        lambda k: int(month(k).strftime("%Y%m01")),
        lambda k: int(month(k).strftime("%Y%m20")),
    ),
    "2009m12": (lambda k: month(k).strftime("%Ym%m"), lambda k: month(k).end_time.floor("D")),
    "2010Q4": (lambda k: str(quarter(k)), lambda k: quarter(k).start_time + pd.Timedelta(days=1)),
    "Q42010": (lambda k: quarter(k).strftime("Q%q%Y"), lambda k: quarter(k).end_time.floor("D")),
    "20104": (lambda k: int(quarter(k).strftime("%Y%q")), None),
    "2010.4": (lambda k: float(quarter(k).strftime("%Y.%q")), None),
    "first days": (lambda k: quarter(k).start_time, lambda k: quarter(k).end_time.floor("D")),
    "last days": (lambda k: quarter(k).end_time.floor("D"), lambda k: quarter(k).start_time),
    "the 15th": (lambda k: month(k).start_time + pd.Timedelta(days=14), None),
    "weeks": (lambda k: pd.Timestamp(2010, 1, 4) + pd.Timedelta(weeks=k), None),
}
WITH_DAYS = [name for name, (_, day) in SPELLINGS.items() if day]


def panel(starts, periods, effect=lambda since: 1.0 + since, spell=int, start_as=None, per=6):
    """A start of None is never."""
    rng = np.random.default_rng(0)
    rows = []
    for unit, start in enumerate(start for start in starts for _ in range(per)):
        for k in periods:
            d = start is not None and k >= start
            y = unit + np.sin(k) + (effect(k - start) if d else 0) + 1e-6 * rng.normal()
            g = None if start is None else (start_as or spell)(start)
            rows.append({"id": unit, "k": k, "t": spell(k), "g": g, "d": int(d), "y": y})
    return pd.DataFrame(rows)


def events(result):
    return {row.at: row.estimate for row in result.estimates if row.term == "event"}


def column(expression, frame, **spec):
    spec = {"design": PANEL, "derive": {"v": expression}, "formula": "v ~ did(v)", **spec}
    return didspec.load(spec, frame).data().v


@pytest.mark.parametrize("spelling", SPELLINGS)
@pytest.mark.parametrize("call", ["staggered(", "staggered(method=imputation, ", "synth("])
def test_a_missing_period_still_counts_as_a_step(spelling, call):
    """One cohort starts in the gap, and one has it as the period before its start."""
    frame = panel([None, 3, 5, 6], [0, 1, 2, 3, 4, 6, 7, 8, 9], spell=SPELLINGS[spelling][0])
    result = didspec.fit(f"y ~ {call}start=g)", frame, reps=0, **PANEL)
    for since, estimate in events(result).items():
        assert estimate == pytest.approx(1 + since if since >= 0 else 0, abs=1e-4), since
    assert max(events(result)) == 6
    assert not {"uneven_periods", "many_gaps"} & set(result.warning_codes)
    assert any("lack" in note for note in result.notes)


@pytest.mark.parametrize("spelling", SPELLINGS)
def test_a_lag_is_missing_only_across_a_gap(spelling):
    frame = panel([None], [0, 1, 2, 3, 4, 5, 7, 8], spell=SPELLINGS[spelling][0], per=1)
    np.testing.assert_array_equal(column("lag(k)", frame), [np.nan, 0, 1, 2, 3, 4, np.nan, 7])


@pytest.mark.parametrize("spelling", WITH_DAYS)
def test_a_date_within_a_period_belongs_to_it(spelling, tmp_path):
    spell, day = SPELLINGS[spelling]
    frame = panel([None, 4], range(8), spell=spell, start_as=day)
    assert events(didspec.fit("y ~ staggered(start=g)", frame, **PANEL))[0] == pytest.approx(
        1, 1e-4
    )
    dated = frame.dropna(ignore_index=True)
    for expression in ("t >= g", "g <= t", "not t < g"):
        assert column(expression, dated).tolist() == dated.d.tolist(), expression

    pd.DataFrame({"x": [0], "z": [0], "opened": [day(4)]}).to_csv(tmp_path / "s.csv", index=False)
    sites = {"path": str(tmp_path / "s.csv"), "loc": ["x", "z"], "date": "opened"}
    post = column("post", dated.assign(x=1, z=1), sites={**sites, "distance_unit": "planar"})
    assert post.tolist() == dated.d.tolist()


def test_first_days_that_are_not_the_clock_stay_days():
    sold = pd.to_datetime(["2010-10-15", "2010-09-30", "2011-01-20"])
    frame = pd.DataFrame(
        {"id": 1, "t": sold, "g": pd.to_datetime(["2010-10-01"] * 2 + ["2011-01-01"])}
    )
    assert column("t > g", frame).tolist() == [1, 0, 1]


def test_a_start_between_two_waves_takes_the_later():
    frame = panel([None, 3], range(6), spell=lambda k: 1990 + 2 * k, start_as=lambda k: 1995)
    result = didspec.fit("y ~ staggered(start=g)", frame, **PANEL)
    assert events(result)[1] == pytest.approx(2, 1e-4)
    assert "A g between two periods takes the later, as 1995 takes 1996." in result.notes


def test_brackets_start_is_placed_in_the_same_way():
    frame = panel([4, None, None], range(8), spell=SPELLINGS["2010Q4"][0]).assign(
        g=lambda f: f.id // 6
    )
    call = 'y ~ bracket(g, treated=0, a=1, b=2, start="{}")'
    exact = didspec.fit(call.format("2010Q2"), frame, reps=0, **PANEL)
    within = didspec.fit(call.format("2010-05-20"), frame, reps=0, **PANEL)
    assert within.estimates == exact.estimates


@pytest.mark.parametrize("method", ["group_time", "imputation"])
@pytest.mark.parametrize("control", ["notyet", "never"])
def test_a_start_past_the_data_is_anticipated(method, control):
    frame = panel([4, 7, 10, 11, None], range(10), effect=lambda since: 1)
    frame["y"] += frame.t == frame.g - 1
    formula = f"y ~ staggered(start=g, anticipation=1, method={method}, control={control})"
    assert didspec.fit(formula, frame, **PANEL).estimates[0].estimate == pytest.approx(1, 1e-4)


@pytest.mark.parametrize("spell", [SPELLINGS["2010Q4"][0], lambda k: f"{2000 + k}-03-09"])
def test_zero_is_never_among_text_periods(spell, tmp_path):
    frame = panel([None, None, 4], range(8), spell=spell).fillna({"g": "0"})
    frame.to_csv(tmp_path / "a.csv", index=False)
    for data in (frame, tmp_path / "a.csv"):
        result = didspec.fit("y ~ staggered(start=g)", data, **PANEL)
        assert events(result)[0] == pytest.approx(1, 1e-4)
        assert column("t >= g", data).tolist() == frame.d.tolist()


def test_uneven_periods_count_by_rank_with_a_warning():
    years = [2000, 2002, 2004, 2007, 2017, 2019]
    frame = panel([None, 3], range(6), spell=years.__getitem__)
    result = didspec.fit("y ~ staggered(start=g, smooth=[0])", frame, **PANEL)
    assert list(events(result)) == [-3, -2, 0, 1, 2] and "uneven_periods" in result.warning_codes
    assert set(result.tables["trend_sensitivity"].restriction) == {"relative"}
    with pytest.warns(UserWarning, match="uneven_periods"):
        lagged = column("lag(k)", frame[frame.id == 0])
    np.testing.assert_array_equal(lagged, [np.nan, 0, 1, np.nan, np.nan, 4])


def test_a_code_that_leaves_many_gaps_is_warned_of():
    frame = panel([None, 5], range(10), spell=lambda k: int(quarter(k).strftime("%Y0%q")))
    assert "many_gaps" in didspec.fit("y ~ staggered(d)", frame, **PANEL).warning_codes


def test_explain_says_how_time_was_read():
    frame = panel([None, 3], [0, 1, 2, 3, 5], spell=SPELLINGS["Q42010"][0])
    text = " ".join(
        didspec.load({"design": PANEL, "formula": "y ~ did(d) | id + t"}, frame).explain().split()
    )
    assert (
        "t has 5 periods from Q22009 to Q32010, with a step of 1 quarter. The data lack 2010q2"
        in text
    )


@pytest.mark.parametrize(
    ("formula", "change", "message"),
    [
        (
            "staggered(start=g)",
            lambda f: f.assign(g=f.g + 2000),
            "g holds 2003, and t runs from 0 to 7",
        ),
        (
            "staggered(start=g)",
            lambda f: f[(f.g != 3) | (f.t != 2)],
            "no row in its base period, 2",
        ),
        ("staggered(g)", lambda f: f.fillna(0), r"write staggered\(start=g\)"),
    ],
)
def test_an_error_says_what_it_saw(formula, change, message):
    with pytest.raises(didspec.DidspecError, match=message):
        didspec.fit(f"y ~ {formula}", change(panel([None, 3], range(8))), **PANEL)


def test_the_rows_that_a_covariate_costs_are_counted():
    frame = panel([None, 3, 5], range(8)).assign(z=lambda f: 1 * ((f.g == 3) & (f.t >= 5)))
    result = didspec.fit("y ~ staggered(start=g, method=imputation) + z", frame, **PANEL)
    assert result.warnings[result.warning_codes.index("rows_not_imputed")].startswith("18 of 48")


@pytest.mark.parametrize("per", [6, 60], ids=["rows", "proxies"])
def test_two_way_fixed_effects_is_the_users_own_regression(per):
    frame = panel([None, -5, 3, 6], range(9), per=per)
    frame["y"] += np.random.default_rng(1).normal(size=len(frame))
    result = didspec.fit("y ~ staggered(d)", frame, **PANEL)
    (own,) = didspec.fit("y ~ did(d) | id + t", frame).estimates
    beside = result.tables["comparison"].iloc[-1]
    assert (beside.estimate, beside.std_error) == pytest.approx((own.estimate, own.std_error))
    parts = result.tables["bacon"]
    assert parts.weight @ parts.estimate == pytest.approx(own.estimate)


def test_two_measures_are_not_taken_for_a_time_and_a_start():
    rng = np.random.default_rng(0)
    stores = pd.DataFrame({"before": rng.integers(5, 40, 80), "after": rng.integers(6, 40, 80)})
    stores.loc[:1, "after"] = 0
    result = didspec.fit("after - before ~ did(d)", stores.assign(d=stores.index % 2))
    assert "zero_start" not in result.warning_codes


def test_text_in_a_declared_order_takes_starts_among_its_words():
    words = ["winter", "spring", "summer", "autumn", "next winter"]
    frame = panel([None, 2], range(5), spell=words.__getitem__)
    frame["t"] = pd.Categorical(frame.t, words, ordered=True)
    assert events(didspec.fit("y ~ staggered(start=g)", frame, **PANEL))[1] == pytest.approx(
        2, 1e-4
    )
