import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.tilting.designs import Confounded
from didspec.backends.tilting.numerics import local_tilting, strips
from tests.support import drawn


@pytest.mark.parametrize(
    ("options", "roles"),
    [("bw=0.4", {}), ("bw=40, distance_unit=km", {"weights": "w"}), ("bw=0.4", {"cluster": "area", "weights": "w"})],
)
def test_strips_give_the_numbers_of_whole_arrays(monkeypatch, options, roles):
    rng = np.random.default_rng(2)
    frame = drawn(Confounded(n=6_000)).assign(w=rng.uniform(1, 3, 6_000), area=rng.integers(0, 90, 6_000))

    def fit():
        return didspec.fit(f"y ~ gipt(x, loc=[l1, l2], targets=40, {options})", frame, treat="d", **roles)

    whole, answers, effects = fit(), [], strips.effects
    monkeypatch.setattr(local_tilting, "_MANY_ROWS", 0)
    monkeypatch.setattr(
        strips, "effects", lambda *given, **named: answers.append(effects(*given, **named)) or answers[-1]
    )
    striped = fit()
    assert answers and all(answers)
    assert list(striped.tidy().estimate) == pytest.approx(list(whole.tidy().estimate), abs=1e-9)
    pd.testing.assert_frame_equal(striped.tidy(), whole.tidy(), rtol=1e-5)
    for name, table in whole.tables.items():
        pd.testing.assert_frame_equal(striped.tables[name], table, rtol=1e-4)
