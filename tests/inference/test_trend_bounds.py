import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import didspec
from didspec.backends.distance.designs import ManySites
from didspec.inference.trend_bounds import TrendBounds, _HybridTest
from tests.support import drawn


def read(path):
    table = pd.read_csv(path)
    return table.betahat.to_numpy(), table.filter(like="sigma").to_numpy()


def test_medicaid_equals_honestdid(shared):
    table = didspec.trend_sensitivity(
        *read(shared("honest_medicaid.csv")), 5, [0.5, 1, 2], [0, 0.01, 0.03]
    )
    ends = table[["conf_low", "conf_high"]].to_numpy()
    np.testing.assert_allclose(
        ends[:3], [[0.02400, 0.06724], [0.01704, 0.07201], [-0.00092, 0.08813]], atol=5e-4
    )
    np.testing.assert_allclose(
        ends[3:], [[0.025971, 0.060715], [0.013175, 0.078684], [-0.007165, 0.100738]], atol=1e-5
    )


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("target", [[1, 0, 0], [1 / 3] * 3])
def test_the_known_vertices_give_the_linear_programs_value(seed, target):
    rng = np.random.default_rng(seed)
    root = rng.normal(size=(5, 9))
    study = TrendBounds(
        estimates=3 * rng.normal(size=5),
        covariance=root @ root.T,
        leads=2,
        target=np.array(target),
        level=0.95,
    )
    bound = (-1) ** seed * 1.5 * study.steps[0]
    steps = study.steps[2:]
    null = rng.normal()
    moments = np.vstack([steps - bound, -steps - bound])
    deviations = np.sqrt(np.diag(moments @ study.covariance @ moments.T))
    theirs = optimize.linprog(
        [1, 0, 0, 0],
        -np.column_stack([deviations, moments[:, 2:]]),
        -moments @ study.estimates,
        [[0, *target]],
        [null],
        (None, None),
    )
    test = _HybridTest(study, bound)
    vertex_values = test._vertices @ [test.estimate - null, bound @ study.estimates]
    assert vertex_values.max() == pytest.approx(theirs.fun)


def test_the_breakdown_value_is_where_the_interval_meets_zero(shared):
    estimates, covariance = read(shared("honest_medicaid.csv"))
    study = TrendBounds(
        estimates=estimates, covariance=covariance, leads=5, target=np.array([1, 0]), level=0.95
    )
    size = study.breakdown()
    assert study.relative(0.99 * size)[0] > 0 >= study.relative(size)[0]


@pytest.mark.parametrize("method", ["by_site", "pooled"])
def test_a_ring_event_study_has_it_unless_it_is_turned_off(method):
    frame = drawn(ManySites())
    call = f"y ~ rings(dist, 0.5, 1, event=max(-3, min(2, years_open)), method={method}"
    result = didspec.fit(f"{call}, smooth=[0.01]) | site^year", frame, site="site")
    assert list(result.tables["trend_sensitivity"].restriction) == ["relative"] * 4 + ["smooth"]
    assert "stays below zero unless" in result.finding and result.diagnostics["breakdown"] > 0
    assert (
        "trend_sensitivity" not in didspec.fit(f"{call}, relative=[])", frame, site="site").tables
    )


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"leads": 2}, "leads must"),
        ({"covariance": np.eye(3)}, "shape"),
        ({"covariance": [[1, 2], [2, 1]]}, "positive"),
        ({"relative": []}, "sizes"),
    ],
)
def test_bad_input(change, words):
    with pytest.raises(didspec.DidspecError, match=words):
        didspec.trend_sensitivity(
            **{"estimates": [0, 1], "covariance": np.eye(2), "leads": 1, "relative": [1], **change}
        )
