import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.data.dataset import Reading
from didspec.data.frames import read_frame
from didspec.language.evaluate import evaluate
from didspec.language.parser import parse_expression
from tests.support import dropped, row, sales, warned

nan = np.nan
FRAME = pd.DataFrame(
    {
        "x": [1.0, -2.5, nan],
        "s": ["a", "b", None],
        "zip": ["01001", "1001", "2"],
        "day": pd.to_datetime(["2020-02-29", "1969-12-31", None]),
        "narrow": np.array([0.1, 0.2, 0.3], dtype="float32"),
        "serial": [43890, 43891, 36526],
        "answer": ["Yes", "no", None],
    }
)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("2 * x + 1", [3, -4, nan]),
        ("x ** 0", [1, 1, nan]),
        ("x > 0", [1, 0, nan]),
        ("not x > 0", [0, 1, nan]),
        ("missing(x) or x > 0", [1, 0, 1]),
        ("x > 0 and narrow < 0.25", [1, 0, 0]),
        ("x > 0 and narrow > 0", [1, 0, nan]),
        ("x in [1, 7]", [1, 0, nan]),
        ("s not in ['a']", [0, 1, nan]),
        ("round(x)", [1, -3, nan]),
        ("max(sign(x), 0) + mod(7, 4)", [4, 3, nan]),
        ("ifelse(x > 0, log(x), 9)", [0, 9, nan]),
        ("ifelse(x > 0, 'b', s) == 'b'", [1, 1, nan]),
        ("zip == 01001", [1, 0, 0]),
        ("zip in [1001, '2']", [0, 1, 1]),
        ("zip > 5", [1, 1, 0]),
        ("year(day) * 100 + month(day)", [202002, 196912, nan]),
        ("quarter(day)", [1, 4, nan]),
        ("day >= '2020-02-29'", [1, 0, nan]),
        ("days(day - date(2020, 2, 1))", [28, -18294, nan]),
        ("day + 1 == date('2020-03-01')", [1, 0, nan]),
        ("year(serial)", [2020, 2020, 2000]),
        ("serial >= '2020-03-01'", [0, 1, 0]),
        ("narrow <= 0.1", [1, 0, 0]),
        ("answer == 'YES'", [1, 0, nan]),
    ],
)
def test_values(text, expected):
    columns = read_frame(FRAME, Reading(dict.fromkeys(FRAME))).columns
    value = evaluate(parse_expression(text), columns, lambda _: None)
    np.testing.assert_array_equal(value.values, expected)
    assert not any(fault.rows.any() for fault in value.faults)


@pytest.mark.parametrize(
    ("text", "code"),
    [
        ("kind == 'Flat'", "value_not_found"),
        ("year >= start", "zero_start"),
        ("year - start", "zero_start"),
        ("packed_day + 1", "packed_dates"),
        ("packed_month - 201001", "packed_months"),
    ],
)
def test_a_doubtful_reading_is_warned_of_with_its_code(text, code):
    frame = pd.DataFrame(
        {
            "kind": ["flat", "house"],
            "year": [2001, 2005],
            "start": [0, 2003],
            "packed_day": [20100701, 20101231],
            "packed_month": [201007, 201101],
        }
    )
    columns = read_frame(frame, Reading(dict.fromkeys(frame))).columns
    cautions = []
    evaluate(parse_expression(text), columns, cautions.append)
    assert [caution.code for caution in cautions] == [code]


def test_an_undefined_value_is_an_error_only_on_rows_that_are_used():
    frame = sales()
    formula = "logged ~ did(after) + x"
    with pytest.raises(didspec.DataError, match=r"log\(y\) is the log of zero or less on \d+ rows"):
        didspec.fit(formula, frame, derive={"logged": "log(y)"})
    result = didspec.fit(formula, frame, derive={"logged": "log(y)"}, where="y > 0 and log(y) < 99")
    assert result.n == (frame.y > 0).sum()


def test_every_dropped_row_is_counted_once():
    frame = sales()
    frame.loc[:4, "year"] = nan
    frame.loc[3:9, "y"] = nan
    frame.loc[10:11, "w"] = 0
    result = didspec.fit("y ~ did(after) + x", frame, where="year > 0", weights="w")
    assert dropped(result) == {"where is missing": 5, "missing y": 5, "zero weight": 2}
    assert result.n == result.rows_used == 388


def test_text_that_matches_no_row_is_pointed_out():
    assert warned(
        didspec.fit("y ~ did(after) + x", sales(), where="kind != 'House'"), "did you mean 'house'"
    )


def test_a_year_is_not_taken_for_a_date():
    with pytest.raises(didspec.DataError, match="a date is needed"):
        didspec.fit("x ~ did(day >= 2010)", FRAME)


@pytest.mark.parametrize(
    "terms",
    [
        "C(year) * x",
        "kind:x",
        "kind * C(after)",
        "poly(x, 3)",
        "bs(x, df=5)",
        "(x + w):kind",
        "kind:C(year)",
        "kind:poly(x, 2)",
    ],
)
def test_covariates_span_what_statsmodels_builds(terms):
    import statsmodels.formula.api as smf

    frame = sales()
    theirs = terms.replace(
        "kind:poly(x, 2)", "kind:I(x - x.mean()) + kind:I(np.polyval(q, x))"
    ).replace("poly(x, 3)", "x + I(x**2) + I(x**3)")
    q = np.r_[1, -np.polyfit(frame.x, frame.x**2, 1)]  # noqa: F841  (the formula reads it)
    expected = smf.ols(f"y ~ dist + {theirs}", frame).fit().params["dist"]
    assert row(didspec.fit(f"y ~ did(dist) + {terms}", frame)).estimate == pytest.approx(
        expected, rel=1e-8
    )
