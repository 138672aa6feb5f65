import numpy as np
import pytest

from didspec.backends.base.context import Context
from didspec.inference.bootstrap import Resampling
from didspec.stats.factors import factorize


@pytest.mark.parametrize("seed", [(0,), (0, 2**60), (1, 2**60, 0, 0)])
def test_no_purpose_shares_a_stream_with_another_or_with_a_bootstrap_draw(seed):
    context = Context(seed=seed)
    drawn = Resampling.of(factorize(np.arange(50))).counts(seed, range(3))
    as_draws = [
        np.bincount((context.rng(purpose).random(50) * 50).astype(int), minlength=50)
        for purpose in range(6)
    ]
    assert len(np.unique([*drawn, *as_draws], axis=0)) == 9
