"""plan.data(): the table after the spec's steps, and one model's rows."""

import numpy as np
import pandas as pd
import pytest

import didspec
from tests.support import sales

FORMULA = "y ~ rings(dist, 0.1, 0.33, post=after)"


def test_each_kind_of_column_comes_back_as_it_went_in(tmp_path):
    frame = pd.DataFrame(
        {
            "whole": [1, 2, 3],
            "share": [0.5, np.nan, 2.25],
            "name": ["b", "a", "b"],
            "day": pd.to_datetime(["1955-03-01 00:00:00", None, "2020-12-31 23:59:59"]),
            "state": [2, 1, 3],
            "unused": 0,
        }
    )
    labels = {"state": {1: "GA", 2: "AL", 3: "AL"}}
    frame.to_stata(tmp_path / "a.dta", value_labels=labels, write_index=False)
    spec = {"derive": {"twice": "2 * whole"}, "formula": "share ~ did(twice) | name + day + state"}
    table = didspec.load(spec, tmp_path / "a.dta").data()
    assert set(table) == {"whole", "share", "name", "day", "state", "twice"}
    plain = ["whole", "share", "name", "day"]
    pd.testing.assert_frame_equal(table[plain], frame[plain], check_dtype=False)
    assert table.twice.tolist() == [2, 4, 6] and table.twice.dtype == np.int64
    assert table.state.dtype == "category" and table.state.tolist() == ["AL (2)", "GA", "AL (3)"]


def test_a_models_rows_are_those_that_it_estimates_on():
    frame = sales(3000)
    models = {"m": {"formula": FORMULA, "where": "x > -1", "by": "kind"}}
    plan = didspec.load({"models": models}, frame)
    assert len(plan.data()) == len(frame)
    for name, result in plan.run().items():
        rows = plan.data(name)
        kind = result.model.cell["kind"]
        expected = frame[(frame.x > -1) & (frame.dist <= 0.33) & (frame.kind == kind)]
        assert len(rows) == result.n and rows.index.equals(expected.index)
    with pytest.raises(didspec.SpecError, match="no model named 'n'"):
        plan.data("n")


def test_a_value_that_is_missing_has_its_reason():
    plan = didspec.load({"derive": {"y": "log(x)"}, "formula": FORMULA}, sales())
    with pytest.warns(UserWarning, match=r"log\(x\) .* rows .*\[undefined_values\]"):
        table = plan.data()
    assert table.y.isna().equals(table.x <= 0)


def test_changing_the_frame_changes_nothing_else():
    frame = sales()
    plan = didspec.load({"formula": FORMULA}, frame)
    table = plan.data()
    table.loc[:, "y"] = 0.0
    assert plan.data().y.equals(frame.y) and frame.equals(sales())
