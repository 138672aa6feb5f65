"""The test that subgroups are equal, where they share clusters in two ways."""

import numpy as np
import pandas as pd
import pytest

import didspec


def halves(gap=0.0):
    """Both halves have the same shocks to each state and year."""
    rng = np.random.default_rng(2)
    cells = pd.MultiIndex.from_product([range(30), range(8)], names=["id", "t"]).to_frame(False)
    cells["d"] = 1 * ((cells.id < 15) & (cells.t >= 4))
    shock = rng.normal(size=(30, 8)).cumsum(axis=1).ravel()
    parts = [
        cells.assign(sex=sex, y=shock + 0.1 * rng.normal(size=240) + gap * sex * cells.d)
        for sex in (0, 1)
    ]
    return pd.concat(parts)


def first_subgroup(formula, data, **design):
    model = {"formula": formula, "design": design, "by": "sex"}
    return didspec.load({"models": {"m": model}}, data=data).run()["m[sex=0]"]


@pytest.mark.parametrize("ways", [["id", "t"], ["t", "id"]])
def test_two_ways_match_the_regression_of_the_differences(ways):
    data = halves(gap=0.03)
    result = first_subgroup("y ~ did(d) | id + t", data, cluster=ways)
    differences = data[data.sex == 1].assign(y=lambda rows: rows.y - data[data.sex == 0].y)
    direct = didspec.fit("y ~ did(d) | id + t", differences, cluster=ways).estimates[0]
    # The test may be weaker than the two-way one, by either way alone, and never stronger.
    assert direct.p_value - 1e-9 <= result.diagnostics["subgroups_equal_p"] < 3 * direct.p_value
    assert any("second cluster" in sentence for sentence in result.changed_defaults)


def test_a_precise_difference_is_found():
    result = first_subgroup("y ~ did(d) | id + t", halves(gap=0.5), cluster=["id", "t"])
    assert result.diagnostics["subgroups_equal_p"] < 1e-5


@pytest.mark.parametrize(
    "term", ["rings(dist, 0.3, 1)", "rings(dist, 0.3, 1, method=pooled)", "curve(dist, 1, bins=3)"]
)
def test_rings_see_shocks_that_the_second_cluster_shares(term):
    """The halves have different sites, and the same shock to the inner ring in each year."""
    rng = np.random.default_rng(0)
    rows = 20_000
    data = pd.DataFrame({"site": rng.integers(0, 20, rows), "year": rng.integers(0, 20, rows)})
    data = data.assign(sex=data.site % 2, dist=rng.random(rows))
    effect = rng.normal(size=20)[data.year] + 0.4 * data.sex * (data.year >= 10)
    data["y"] = 0.1 * rng.normal(size=rows) + (data.dist <= 0.3) * effect
    design = {"post": "year >= 10", "site": "site", "time": "year", "cluster": ["site", "year"]}
    result = first_subgroup(f"y ~ {term}", data, **design)
    assert result.estimates[result.lead].std_error > 0.15
    assert result.diagnostics["subgroups_equal_p"] < 0.01
