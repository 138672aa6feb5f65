import numpy as np
import pytest

from didspec.backends.fuzzy import designs


def test_the_fuzzy_designs_true_values_equal_those_of_simulated_switchers():
    """The published quartile effects, 0.481, 0.536 and 0.595, are not those of the published design."""
    covariance = [[1, 0, 0.5], [0, 1.2, -0.5], [0.5, -0.5, 1]]
    untreated, treated, v = (
        np.random.default_rng(0).multivariate_normal([0, 1, 0], covariance, 6_000_000).T
    )
    untreated, treated, quartiles = (
        untreated[(v >= 0) & (v < 1)],
        treated[(v >= 0) & (v < 1)],
        [0.25, 0.5, 0.75],
    )
    drawn = np.quantile(treated, quartiles) - np.quantile(untreated, quartiles)
    assert list(map(designs.switchers_quantile_effect, quartiles)) == pytest.approx(
        drawn, abs=0.004
    )  # three errors
    assert designs.switchers_effect() == pytest.approx(0.540, abs=5e-4)
