import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.distance.designs import Disc, ring_effect
from tests.support import ROOT

BRACKET = (
    "data: {{simulate: bracket}}\n"
    "inference: {{reps: 99}}\n"
    "formula: y ~ bracket(g, {}, b='b', start=2, time={})"
)
FUZZY = "data: {{simulate: fuzzy}}\nformula: y ~ {}"


def test_simulate_equals_a_loop_by_hand(cli):
    spec = "data: {simulate: rings, n: 300, seed: 4}\nformula: y ~ rings(dist, 0.1, 1.5, post=post)"
    done = cli("simulate", "spec.yaml", "--draws", 30, spec=spec)
    (found,) = pd.read_csv("results/spec-simulation/simulation.csv").itertuples()
    rows = []
    for draw in range(30):
        frame = {name: column.values for name, column in Disc(n=300).draw([4, 0, draw]).items()}
        if len(set(frame["post"][frame["dist"] <= 0.1])) == 2:
            rows.append(didspec.fit("y ~ rings(dist, 0.1, 1.5, post=post)", frame).tidy())
    rows = pd.concat(rows)
    radii = np.linspace(0, 0.1, 1001)
    assert done.status == 0
    assert found.truth == pytest.approx(np.average(ring_effect(radii), weights=radii), abs=0.006)
    errors = rows.estimate - found.truth
    assert 0 < found.failed == pytest.approx(1 - len(rows) / 30)
    assert (found.bias, found.bias_mc_error, found.rmse) == pytest.approx(
        (errors.mean(), errors.sem(), np.sqrt((errors**2).mean()))
    )
    assert found.coverage == pytest.approx(
        ((rows.conf_low <= found.truth) & (found.truth <= rows.conf_high)).mean()
    )
    assert found.length == pytest.approx((rows.conf_high - rows.conf_low).mean())


@pytest.mark.draws
@pytest.mark.parametrize(
    "path", sorted(ROOT.glob("specs/simulations/*.yaml")), ids=lambda path: path.name
)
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
        ("data: {simulate: rings}\nformula: y ~ did(1 - post)", "the treatment is under way"),
        (
            "data: {simulate: rings}\nformula: y ~ rings(dist, 0.75, 1.5, post=1 - post)",
            "post marks the rows",
        ),
        ("data: {simulate: rings}\nformula: y ~ curve(dist, 1.5)", "post marks the rows"),
        (
            "data: {simulate: rings}\nformula: y ~ rings(dist, 0.75, 1.5, event=post, ref=0)",
            "0 or more exactly",
        ),
        (
            "data: {simulate: gipt}\nderive: {d: 1 - d}\nformula: y ~ ipt(x, treat=d)",
            "its own treatment",
        ),
        (BRACKET.format("treated='a', a='treated'", "t"), "are untreated"),
        (BRACKET.format("treated='treated', a='a'", "t - 1"), "are untreated"),
        (FUZZY.format("fuzzy(1 - d, group=g, time=t)"), "the treatment is d"),
        (FUZZY.format("lqte(d, group=g, time=1 - t)"), "the later period"),
        (FUZZY.format("fuzzy(d, group=g, time=t, treated=0)"), "the treated group"),
        (FUZZY.format("fuzzy(d, group=g, time=t)\nwhere: y > 0"), "every row"),
        ("data: {simulate: rings, case: 2}\nformula: y ~ did(post)", "has no setting 'case'"),
        (
            "data: {simulate: bracket, case: 3}\nformula: y ~ did(t)",
            "data.case must be less than or equal to 2",
        ),
    ],
)
def test_simulate_refuses_what_it_cannot_score(cli, spec, words):
    done = cli("simulate", "spec.yaml", spec=spec)
    assert (done.status, words in done.err) == (2, True)


def test_periods_under_other_names_are_scored_against_their_own_truth(cli):
    assert (
        cli(
            "simulate",
            "spec.yaml",
            "--draws",
            3,
            spec=BRACKET.format("treated='treated', a='a'", "2*t-2"),
        ).status
        == 0
    )
    truth = pd.read_csv("results/spec-simulation/simulation.csv").set_index("quantity").truth
    assert list(truth[["att at 2", "att at 4", "att at 6", "lower at 6"]]) == pytest.approx(
        [2, 3, 1, 1]
    )
