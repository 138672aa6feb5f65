import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.backends.distance.fitting.summed_rings import SummedRings


@pytest.mark.parametrize("fixed", ["", " | block"])
@pytest.mark.parametrize("weights", [None, "w"])
def test_edges_from_sums_equal_edges_from_rows(monkeypatch, fixed, weights):
    rng = np.random.default_rng(3)
    frame = pd.DataFrame(rng.random((20_000, 4)), columns=["y", "dist", "w", "when"])
    frame["block"] = rng.integers(0, 400, len(frame))
    roles = {"post": "when > 0.5", "cluster": "floor(block / 2)", "weights": weights}

    def edges():
        return didspec.fit(f"y ~ rings(dist, 0.33, 0.6, 1){fixed}", frame, **roles).tables[
            "edge_sensitivity"
        ]

    answers = []
    effects_at = SummedRings.effects_at

    def recorded(*given):
        answers.append(effects_at(*given))
        return answers[-1]

    monkeypatch.setattr(SummedRings, "effects_at", recorded)
    summed = edges()
    assert len(answers) > 3 and all(answers)
    monkeypatch.setattr(SummedRings, "of", lambda *given: None)
    pd.testing.assert_frame_equal(summed, edges(), rtol=1e-9)
