import numpy as np
import pytest

from didspec.backends.fuzzy import designs


def test_the_fuzzy_designs_true_values_equal_those_of_simulated_switchers():
    """The published quartile effects, 0.481, 0.536 and 0.595, are not those of this design."""
    covariance = [[1, 0, 0.5], [0, 1.2, -0.5], [0.5, -0.5, 1]]
    rng = np.random.default_rng(0)
    untreated, treated, v = rng.multivariate_normal([0, 1, 0], covariance, 6_000_000).T
    switches = (v >= 0) & (v < 1)
    quartiles = [0.25, 0.5, 0.75]
    drawn = np.quantile(treated[switches], quartiles) - np.quantile(untreated[switches], quartiles)
    computed = [designs.switchers_quantile_effect(quartile) for quartile in quartiles]
    assert computed == pytest.approx(drawn, abs=0.004)  # three errors
    assert designs.switchers_effect() == pytest.approx(0.540, abs=5e-4)
