import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.data import simulated
from didspec.planning.prepare import Workspace
from tests.support import ROOT, sales


def grid(formula, values, **more):
    return didspec.load(
        {"models": {"m": {"formula": formula, "grid": values, **more}}, "design": {"post": "after"}}, data=sales()
    )


def test_each_cell_is_the_model_written_out():
    plan = grid(
        "y ~ rings(dist, $e, 1) + $x | $f",
        {"e": [0.3, "1 / 2"], "x": [None, "x * kind"], "f": [None, "year + tract^kind"], "y": [2001]},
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
        assert results[name].estimates == didspec.fit(formula, sales(), post="after", where="year >= 2001").estimates


def test_values_go_into_the_tree_not_the_text():
    assert grid("$a * 2 ~ did(x)", {"a": ["y + 1"]}).steps[-1].model.formula == "(y + 1) * 2 ~ did(x)"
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
    calls, cut = [], Workspace._cut
    monkeypatch.setattr(Workspace, "_cut", lambda *arguments: calls.append(1) or cut(*arguments))
    assert len(grid("y ~ rings(dist, $e, 1)", {"e": [0.2, 0.3, 0.4], "y": [2001, 2002]}, where="year >= $y").run()) == 6
    assert len(calls) == 2


def test_a_grid_gets_one_table_and_one_curve(tmp_path):
    with pytest.warns(UserWarning, match="not estimated"):
        results = grid("y ~ rings(dist, $e, 2)", {"e": [0.3, 0.4, 1.9]}).run()
    results.write(tmp_path)
    assert [path.name for path in tmp_path.glob("figures/*.png")] == ["m-specification_curve.png"]
    assert list(pd.read_csv(tmp_path / "tables/m-grid.csv").estimate.isna()) == [False, False, True]


def test_adding_a_model_changes_no_other():
    spec = {"data": {"simulate": "fuzzy"}, "design": {"group": "g", "time": "t"}, "inference": {"reps": 50}}
    alone = didspec.load({**spec, "models": {"b": "y ~ fuzzy(d)"}}).run()
    both = didspec.load({**spec, "models": {"a": "y ~ fuzzy(d)", "b": "y ~ fuzzy(d)"}}).run()
    assert both["b"].estimates == alone["b"].estimates != both["a"].estimates


def test_simulate_equals_a_loop_by_hand(cli):
    done = cli(
        "simulate",
        "spec.yaml",
        "--draws",
        30,
        spec="data: {simulate: rings, n: 300, seed: 4}\nformula: y ~ rings(dist, 0.1, 1.5, post=post)",
    )
    (found,) = pd.read_csv("results/spec-simulation/simulation.csv").itertuples()
    rows = []
    for draw in range(30):
        frame = {name: column.values for name, column in simulated.draw("rings", {"n": 300}, [4, 0, draw]).items()}
        if len(set(frame["post"][frame["dist"] <= 0.1])) == 2:
            rows.append(didspec.fit("y ~ rings(dist, 0.1, 1.5, post=post)", frame).tidy())
    rows = pd.concat(rows)
    radii = np.linspace(0, 0.1, 1001)
    assert done.status == 0
    assert found.truth == pytest.approx(np.average(simulated.ring_effect(radii), weights=radii), abs=0.006)
    errors = rows.estimate - found.truth
    assert 0 < found.failed == pytest.approx(1 - len(rows) / 30)
    assert (found.bias, found.bias_mc_error, found.rmse) == pytest.approx(
        (errors.mean(), errors.sem(), np.sqrt((errors**2).mean()))
    )
    assert found.coverage == pytest.approx(((rows.conf_low <= found.truth) & (found.truth <= rows.conf_high)).mean())
    assert found.length == pytest.approx((rows.conf_high - rows.conf_low).mean())


def test_the_fuzzy_designs_true_values_equal_those_of_simulated_switchers():
    """The published quartile effects, 0.481, 0.536 and 0.595, are not those of the published design."""
    covariance = [[1, 0, 0.5], [0, 1.2, -0.5], [0.5, -0.5, 1]]
    untreated, treated, v = np.random.default_rng(0).multivariate_normal([0, 1, 0], covariance, 6_000_000).T
    untreated, treated, quartiles = untreated[(v >= 0) & (v < 1)], treated[(v >= 0) & (v < 1)], [0.25, 0.5, 0.75]
    drawn = np.quantile(treated, quartiles) - np.quantile(untreated, quartiles)
    assert list(map(simulated.switchers_quantile_effect, quartiles)) == pytest.approx(drawn, abs=0.004)  # three errors
    assert simulated.switchers_effect() == pytest.approx(0.540, abs=5e-4)


@pytest.mark.parametrize("path", sorted(ROOT.glob("specs/simulations/*.yaml")), ids=lambda path: path.name)
def test_each_shipped_simulation_runs(cli, path):
    done = cli("simulate", path, "--draws", 2, "--out", "out", "--set", "simulation.scenarios=[]")
    assert done.status == 0
    assert pd.read_csv("out/simulation.csv").coverage.notna().any()


@pytest.mark.parametrize(
    ("spec", "words"),
    [
        ("data: sales.csv\nformula: y ~ did(x)", "needs a simulated design"),
        ("data: {simulate: rings}\nformula: 2 * y ~ did(post)", "outcome y"),
        ("data: {simulate: fuzzy}\nformula: y ~ did(d)", "no true value for did"),
    ],
)
def test_simulate_refuses_what_it_cannot_score(cli, spec, words):
    done = cli("simulate", "spec.yaml", spec=spec)
    assert (done.status, words in done.err) == (2, True)
