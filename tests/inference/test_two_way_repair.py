"""A two-way error does not depend on which category of a covariate is the base."""

import numpy as np
import pandas as pd
import pytest

import didspec


@pytest.mark.parametrize("seed", range(10, 20))
def test_the_names_of_categories_do_not_matter(seed):
    rng = np.random.default_rng(seed)
    data = pd.DataFrame({"a": np.repeat(range(10), 4), "b": np.tile(range(4), 10)})
    data["k"] = rng.integers(0, 3, 40)
    data["d"] = rng.integers(0, 2, 40)
    data["y"] = rng.normal(size=40)
    spec = {
        "formula": "y ~ did(d) + C(k)",
        "design": {"cluster": ["a", "b"]},
        "inference": {"vcov": "robust"},
    }
    errors = []
    for shift in range(3):
        renamed = data.assign(k=(data.k + shift) % 3)
        result = didspec.load(spec, data=renamed).run()["model"]
        assert all(result.warning_codes)
        errors.append(result.estimates[0].std_error)
    assert errors == pytest.approx([errors[0]] * 3, rel=1e-7)
