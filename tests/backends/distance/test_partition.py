import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from statsmodels.regression.linear_model import WLS

from didspec.backends.distance.numerics.partition import choose_bin_count, quantile_edges, ring_of
from didspec.backends.distance.numerics.smoothing import local_linear


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("seed", range(8))
def test_the_number_of_rings_is_near_binsregs(seed):
    from binsreg import binsregselect

    rng = np.random.default_rng(seed)
    n = int(rng.integers(800, 5000))
    x = np.sqrt(rng.random(n)).round(3 if seed % 2 else 12)
    y = 1.5 * np.exp(-2.3 * x) + rng.normal(0, 0.2 + 0.1 * seed, n)
    theirs = binsregselect(y, x, bins=(0, 0), randcut=1).nbinsdpi
    assert abs(choose_bin_count(x, y) - theirs) <= max(1, 0.05 * theirs)
    assert choose_bin_count(1e6 * x[::-1] + 5, y[::-1]) == choose_bin_count(x, y)


@pytest.mark.parametrize(("n", "count"), [(64, 8), (101, 7), (1000, 16)])
def test_edges_are_numpys_quantiles(n, count):
    x = np.sort(np.random.default_rng(n).random(n))
    expected = np.quantile(x, np.arange(1, count) / count, method="averaged_inverted_cdf")
    np.testing.assert_allclose(quantile_edges(x, count), expected, rtol=1e-15)


@given(st.lists(st.integers(0, 9), min_size=2, max_size=60), st.integers(2, 40))
def test_tied_edges_leave_no_ring_empty(values, count):
    x = np.sort(np.array(values, dtype=float))
    edges = quantile_edges(x, count)
    assert np.bincount(ring_of(x, edges), minlength=len(edges) + 1).all()


def test_the_gradient_is_a_local_linear_fit():
    rng = np.random.default_rng(0)
    x = rng.random(3000)
    side = rng.random(3000) < 0.5
    y = np.sin(4 * x) + side + rng.normal(0, 0.2, 3000)
    grid = np.linspace(x.min(), x.max(), 7)
    kernels = np.clip(1 - ((x - grid[:, None]) / 0.2) ** 2, 0, None) * side
    direct = [
        np.polyfit(x - at, y, 1, w=np.sqrt(kernel))[1]
        for at, kernel in zip(grid, kernels, strict=True)
    ]
    ((fits, errors),) = local_linear(x, y, None, side, grid, [0.2])
    np.testing.assert_allclose(fits[1], direct, atol=1e-3)
    robust = [
        WLS(y[k > 0], np.vander(x[k > 0] - at, 2), k[k > 0]).fit(cov_type="HC0").bse[1]
        for at, k in zip(grid, kernels, strict=True)
    ]
    np.testing.assert_allclose(errors[1], robust, rtol=0.01)
