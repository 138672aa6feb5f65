from fractions import Fraction
from itertools import permutations

import numpy as np
import pytest

from didspec.inference.averaging import share_freedom


def exact_freedom(shares):
    shares = [Fraction(share) for share in shares]
    pairs = sum(a**2 / (1 - a) * b**2 / (1 - b) for a, b in permutations(shares, 2))
    return max(1, float(1 / (sum(share**2 for share in shares) + pairs)))


@pytest.mark.parametrize("rest", [0.9, 0.3, 1e-3, *np.geomspace(2e-9, 1e-7, 12)])
def test_freedom_keeps_its_digits_where_one_cluster_has_nearly_all_the_weight(rest):
    shares = np.append(rest * np.random.default_rng(0).dirichlet(np.ones(6)), 1 - rest)
    assert share_freedom(shares) == pytest.approx(exact_freedom(shares), rel=1e-12)


def test_counts_stand_for_repeated_shares():
    shares = np.array([0.2, 0.05, 0.1])
    counts = np.array([3, 4, 2])
    expected = exact_freedom(np.repeat(shares, counts))
    assert share_freedom(shares, counts) == pytest.approx(expected, rel=1e-12)
