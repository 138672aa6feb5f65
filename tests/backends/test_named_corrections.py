"""`verify` can name a correction only if the model that it acts on records it."""

import numpy as np
import pandas as pd
import pytest

import didspec


def changes(formula, data, **roles):
    return " ".join(didspec.fit(formula, data, reps=0, **roles).changed_defaults)


@pytest.mark.parametrize("controls, is_named", [(300, False), (301, True)])
def test_the_penalty_of_synth(controls, is_named):
    cells = pd.MultiIndex.from_product([range(controls + 5), range(6)], names=["unit", "t"])
    data = cells.to_frame(index=False)
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    named = changes("y ~ synth(unit < 5 and t > 3)", data, unit="unit", time="t")
    assert ("keeps its penalty" in named) == is_named


def test_the_terms_of_a_sieve():
    rng = np.random.default_rng(0)
    data = pd.DataFrame({"g": rng.integers(0, 2, 2000), "t": rng.integers(0, 2, 2000)})
    data["d"] = (rng.random(2000) < 0.3 + 0.4 * data.g * data.t).astype(int)
    data["x"] = rng.normal(size=2000)
    data["y"] = data.d + rng.normal(size=2000)
    assert "sieve" in changes("y ~ fuzzy(d, sieve=2) + x", data, group="g", time="t")
    assert "sieve" not in changes("y ~ fuzzy(d) + x", data, group="g", time="t")


@pytest.mark.parametrize("first_year, is_named", [(1, False), (2001, True)])
def test_the_square_of_a_year(first_year, is_named):
    cells = pd.MultiIndex.from_product([range(20), range(6)], names=["unit", "t"])
    data = cells.to_frame(index=False)
    data["y"] = np.random.default_rng(0).normal(size=len(data))
    data["year"] = data.t + first_year
    named = changes("y ~ did(unit < 10 and t > 3) + year + I(year**2) | unit", data)
    assert ("calendar year" in named) == is_named
