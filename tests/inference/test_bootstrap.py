import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from didspec.inference.bootstrap import Resampling, order_statistic
from didspec.stats.factors import factorize


@given(st.lists(st.integers(0, 12), min_size=1, max_size=40), st.integers(0, 2**32))
def test_strata_keep_their_sizes(clusters, seed):
    units = factorize(np.array(clusters))
    strata = np.array(clusters) % 3
    resampling = Resampling.of(units, strata)
    of_unit = resampling.counts([seed], range(3))[:, units.pick(resampling.unit_of_row)]
    for counts in of_unit:
        np.testing.assert_array_equal(
            np.bincount(units.pick(strata), counts), np.bincount(units.pick(strata))
        )


def test_a_draw_depends_on_its_number_alone():
    resampling = Resampling.of(factorize(np.arange(50)))
    np.testing.assert_array_equal(
        resampling.counts([1], [7, 2]), resampling.counts([1], range(8))[[7, 2]]
    )


def test_counts_are_multinomial_and_draws_independent():
    counts = Resampling.of(factorize(np.arange(20))).counts([0], range(5000))
    assert stats.chisquare(counts.sum(axis=0)).pvalue > 0.001
    np.testing.assert_allclose(np.cov(counts.T), np.eye(20) - 1 / 20, atol=0.08)
    assert abs(np.corrcoef(counts[1:].ravel(), counts[:-1].ravel())[0, 1]) < 0.013


def test_order_statistics_are_not_moved_by_rounding():
    ordered = np.arange(1, 1001)
    assert order_statistic(ordered, (1 - 0.95) / 2) == 25
    assert order_statistic(ordered[:300], 0.025, up=False) == 7
    assert order_statistic(ordered[:10], 0.025, up=False) == 1
