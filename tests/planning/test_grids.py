import pandas as pd
import pytest

import didspec
from didspec.execution.workspace import Workspace
from tests.support import sales


def grid(formula, values, **more):
    return didspec.load(
        {
            "models": {"m": {"formula": formula, "grid": values, **more}},
            "design": {"post": "after"},
        },
        data=sales(),
    )


def test_each_cell_is_the_model_written_out():
    plan = grid(
        "y ~ rings(dist, $e, 1) + $x | $f",
        {
            "e": [0.3, "1 / 2"],
            "x": [None, "x * kind"],
            "f": [None, "year + tract^kind"],
            "y": [2001],
        },
        where="year >= $y",
    )
    results = plan.run()
    assert len(results) == 8
    for name, formula in (
        ("m[e=0.3, x=none, f=none, y=2001]", "y ~ rings(dist, 0.3, 1)"),
        (
            "m[e=1 / 2, x=x * kind, f=year + tract^kind, y=2001]",
            "y ~ rings(dist, 1 / 2, 1) + x * kind | year + tract^kind",
        ),
    ):
        assert results[name].model.formula == formula
        assert (
            results[name].estimates
            == didspec.fit(formula, sales(), post="after", where="year >= 2001").estimates
        )


def test_values_go_into_the_tree_not_the_text():
    assert (
        grid("$a * 2 ~ did(x)", {"a": ["y + 1"]}).steps[-1].model.formula == "(y + 1) * 2 ~ did(x)"
    )
    with pytest.raises(didspec.SpecError):
        grid("y ~ did($a)", {"a": ["x) + I(w"]})


@pytest.mark.parametrize(
    ("formula", "values", "words"),
    [
        ("y ~ did(x)", {"a": [1]}, "not used"),
        ("y ~ did(x + $b)", {}, "has no value"),
        ("y ~ did(x + $a)", {"a": [1, 1]}, "twice"),
        ("y ~ did($a)", {"a": [None]}, "needs a value"),
    ],
)
def test_bad_grids(formula, values, words):
    with pytest.raises(didspec.SpecError, match=words):
        grid(formula, values)


def test_cells_share_the_preparation_of_their_sample(monkeypatch):
    calls = []
    cut = Workspace._cut
    monkeypatch.setattr(Workspace, "_cut", lambda *arguments: calls.append(1) or cut(*arguments))
    assert (
        len(
            grid(
                "y ~ rings(dist, $e, 1)",
                {"e": [0.2, 0.3, 0.4], "y": [2001, 2002]},
                where="year >= $y",
            ).run()
        )
        == 6
    )
    assert len(calls) == 2


def test_a_grid_gets_one_table_and_one_curve(tmp_path):
    with pytest.warns(UserWarning, match="not estimated"):
        results = grid("y ~ rings(dist, $e, 2)", {"e": [0.3, 0.4, 1.9]}).run()
    results.write(tmp_path)
    assert [path.name for path in tmp_path.glob("figures/*.png")] == ["m-specification_curve.png"]
    assert list(pd.read_csv(tmp_path / "tables/m-grid.csv").estimate.isna()) == [False, False, True]


def test_adding_a_model_changes_no_other():
    spec = {
        "data": {"simulate": "fuzzy"},
        "design": {"group": "g", "time": "t"},
        "inference": {"reps": 50},
    }
    alone = didspec.load({**spec, "models": {"b": "y ~ fuzzy(d)"}}).run()
    both = didspec.load({**spec, "models": {"a": "y ~ fuzzy(d)", "b": "y ~ fuzzy(d)"}}).run()
    assert both["b"].estimates == alone["b"].estimates != both["a"].estimates
