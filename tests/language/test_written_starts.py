"""The way in which a time and a start are written does not change an estimate."""

import numpy as np
import pandas as pd
import pytest

import didspec

MONTHS = pd.period_range("2010-08", periods=10, freq="M")
SPELLINGS = {
    "text": lambda month: month.strftime("%Y-%m"),
    "first day": lambda month: month.start_time,
    "packed month": lambda month: int(month.strftime("%Y%m")),
    "packed first day": lambda month: int(month.strftime("%Y%m01")),
    "packed mid-month": lambda month: int(month.strftime("%Y%m15")),
}
TIMES = ["text", "first day", "packed month", "packed first day"]
STARTS = ["packed month", "packed mid-month"]


def panel(time="packed month", start="packed month", without=None):
    """`count` and `first` hold the same as `t` and `s`, in months from 1."""
    rng = np.random.default_rng(0)
    data = pd.DataFrame(
        [(unit, count) for unit in range(30) for count in range(1, 11) if count != without],
        columns=["unit", "count"],
    )
    data["first"] = np.array([0, 4, 7])[data.unit % 3]
    data["y"] = rng.normal(size=len(data))
    data["t"] = [SPELLINGS[time](MONTHS[count - 1]) for count in data["count"]]
    data["s"] = [SPELLINGS[start](MONTHS[first - 1]) if first else 0 for first in data["first"]]
    return data


def run(formula, data, time="t"):
    spec = {"formula": formula, "design": {"unit": "unit", "time": time}}
    return didspec.load(spec, data=data).run()["model"]


def numbers(result):
    return [row.estimate for row in result.estimates if row.term in ("att", "event", "did")]


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("time", TIMES)
def test_a_start_in_a_gap_stays_where_it_is(time, start):
    data = panel(time, start, without=7)
    expected = numbers(run("y ~ staggered(start=first)", data, time="count"))
    assert len(expected) > 5
    assert numbers(run("y ~ staggered(start=s)", data)) == pytest.approx(expected)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("time", TIMES)
def test_a_comparison_reads_both_as_months(time, start):
    data = panel(time, start)
    treated = "s > 0 and t >= s" if time == start else "t >= s"
    expected = numbers(run("y ~ staggered(start=first)", data, time="count"))
    assert numbers(run(f"y ~ staggered({treated})", data)) == pytest.approx(expected)


def test_packed_months_less_a_start_count_months():
    data = panel()
    result = run("y ~ did((s > 0) * (t - s >= -3)) | unit + t", data)
    expected = run("y ~ did((first > 0) * (count - first >= -3)) | unit + t", data)
    assert result.estimates[0].estimate == pytest.approx(expected.estimates[0].estimate)


@pytest.mark.parametrize("day", ["01-01", "12-31"])
def test_a_year_is_a_start_among_yearly_dates(day):
    data = panel(without=7)
    data["t"] = pd.to_datetime([f"{2000 + count}-{day}" for count in data["count"]])
    data["s"] = np.where(data["first"] > 0, 2000 + data["first"], 0)
    expected = numbers(run("y ~ staggered(start=first)", data, time="count"))
    assert numbers(run("y ~ staggered(start=s)", data)) == pytest.approx(expected)


@pytest.mark.parametrize(
    "time, trend", [("packed month", "I(12 * year(t) + month(t))"), ("packed first day", "days(t)")]
)
def test_a_packed_trend_is_warned_of(time, trend):
    data = panel(time)
    model = "y ~ did(first > 0 and count >= first) + {} | unit"
    assert "packed_trend" in run(model.format("t"), data).warning_codes
    assert "packed_trend" not in run(model.format(trend), data).warning_codes


def test_never_treated_units_that_read_as_always_treated_are_warned_of():
    data = panel()
    data.loc[data.unit < 12, "first"] = 0
    shifted = run("y ~ staggered(count >= first + 1)", data, time="count")
    assert "most_always_treated" in shifted.warning_codes
    data.loc[data.unit < 3, "first"] = 1
    sound = run("y ~ staggered(start=first)", data, time="count")
    assert "most_always_treated" not in sound.warning_codes


CODES = {
    "201012": lambda count: 201000 + (count // 12) * 100 + count % 12 + 1,
    "text 201012": lambda count: (201000 + (count // 12) * 100 + count % 12 + 1).astype(str),
    "20104": lambda count: 20100 + (count // 4) * 10 + count % 4 + 1,
    "2010.4": lambda count: 2010 + count // 4 + (count % 4 + 1) / 10,
}


def derived(expression, data):
    spec = {"formula": "y ~ did(count > 5)", "design": {"time": "t"}, "derive": {"z": expression}}
    return didspec.load(spec, data=data).data()["z"].to_numpy()


@pytest.mark.parametrize("code", CODES)
def test_a_difference_of_coded_periods_counts_them(code):
    data = panel().query("first > 0")
    data = data.assign(t=CODES[code](data["count"] + 6), s=CODES[code](data["first"] + 6))
    apart = (data["count"] - data["first"]).to_numpy()
    assert derived("t - s", data) == pytest.approx(apart)
    assert derived("s - t", data) == pytest.approx(-apart)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("time", TIMES)
def test_a_start_equals_its_period(time, start):
    data = panel(time, start)
    assert np.array_equal(derived("t == s", data), data["count"] == data["first"])
    assert np.array_equal(derived("t != s", data), data["count"] != data["first"])
    assert np.array_equal(derived("t >= 201101", data), data["count"] >= 6)


@pytest.mark.parametrize("start", STARTS)
@pytest.mark.parametrize("time", ["text", "packed month"])
@pytest.mark.filterwarnings("ignore:s holds dates")
def test_months_less_a_start_count_months(time, start):
    data = panel(time, start).query("first > 0")
    assert derived("t - s", data) == pytest.approx((data["count"] - data["first"]).to_numpy())


@pytest.mark.parametrize(
    "treated, warns", [("t >= s - 2", True), ("t + 1 >= s", True), ("t >= s + 1", False)]
)
def test_a_shift_over_the_end_of_a_year_is_warned_of(treated, warns):
    result = run(f"y ~ did(s > 0 and {treated}) | unit + t", panel())
    assert ("packed_months" in result.warning_codes) == warns


def test_parts_of_a_packed_month_can_still_be_taken():
    data = panel()
    assert derived("I(t) - I(s)", data) == pytest.approx((data.t - data.s).to_numpy())
    assert derived("t - 100 * floor(t / 100)", data) == pytest.approx((data.t % 100).to_numpy())
