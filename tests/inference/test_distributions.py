import numpy as np
import pytest
from scipy import stats

from didspec.inference.distributions import joint_test, uniform_critical_values


def test_the_uniform_critical_value_at_both_extremes():
    rng = np.random.default_rng(0)
    assert uniform_critical_values(np.eye(10), 0.95, 10**6, rng) == pytest.approx(
        stats.norm.ppf((1 + 0.95**0.1) / 2), abs=0.03
    )
    assert uniform_critical_values(np.ones((10, 10)), 0.95, 12, rng) == pytest.approx(
        stats.t.ppf(0.975, 12), abs=0.04
    )


def test_the_clustered_joint_test_is_hotellings():
    from statsmodels.stats import multivariate

    draws = np.random.default_rng(0).normal(0.3, 1, (15, 4))
    ours = joint_test(draws.mean(axis=0), np.cov(draws.T) / 15, 14, clustered=True)
    assert ours.p_value == pytest.approx(multivariate.test_mvmean(draws).pvalue)
