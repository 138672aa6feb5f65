import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.inference import conley, sandwich
from tests.reference.spatial import direct_conley
from tests.support import row, sales, warned


def spatial(formula, frame, cutoff, kernel, **options):
    vcov = {
        "conley": {"loc": ["lat", "lon"], "cutoff": cutoff, "distance_unit": "km", "kernel": kernel}
    }
    return didspec.fit(formula, frame, vcov=vcov, weights="w", **options)


@pytest.mark.parametrize("kernel", ["bartlett", "uniform"])
@pytest.mark.parametrize(
    ("formula", "columns"),
    [
        ("y ~ did(x)", ["x"]),
        ("y ~ rings(dist, 0.4, 2, post=after) + x", ["x", "near", "after", "effect"]),
    ],
)
def test_conley_equals_the_direct_sum(monkeypatch, formula, columns, kernel):
    monkeypatch.setattr(conley, "_NEIGHBOURS_AT_ONCE", 50)
    rng = np.random.default_rng(0)
    frame = sales().assign(
        lat=rng.uniform(60, 61, 400).round(1),
        lon=(rng.uniform(179, 181, 400).round(1) + 180) % 360 - 180,
    )
    frame = frame.assign(near=(frame.dist <= 0.4) * 1, effect=(frame.dist <= 0.4) * frame.after)
    expected = np.sqrt(direct_conley(frame, columns, 15, kernel)[-1, -1])
    assert row(spatial(formula, frame, 15, kernel)).std_error == pytest.approx(expected, rel=1e-9)


def test_an_indefinite_conley_matrix_is_repaired_and_reported():
    # Along a line, neighbours' scores alternate in sign, so the uniform kernel's sum is negative.
    index = np.arange(40)
    frame = pd.DataFrame(
        {
            "lat": index * 0.009,
            "lon": 0.0,
            "x": index % 2,
            "y": np.where(index < 20, 1.0, -1.0),
            "w": 1.0,
        }
    )
    assert direct_conley(frame, ["x"], 1.5, "uniform")[1, 1] < 0
    result = spatial("y ~ did(x)", frame, 1.5, "uniform")
    assert warned(result, "not positive definite")
    assert "indefinite_covariance" in result.warning_codes
    assert row(result).std_error == pytest.approx(row(didspec.fit("y ~ did(x)", frame)).std_error)


@pytest.mark.parametrize(("cutoff", "too_wide"), [(5, False), (50, True)])
def test_a_cutoff_that_holds_many_pairs_is_reported(cutoff, too_wide):
    frame = sales().assign(lat=np.linspace(0, 1, 400), lon=0.0)
    result = spatial("y ~ did(x)", frame, cutoff, "bartlett")
    assert ("wide_conley_cutoff" in result.warning_codes) == too_wide


def test_the_repair_keeps_the_sound_directions():
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(3, 3)))[0]
    repaired, count = sandwich.repair(rotation * [5, -1, 3] @ rotation.T, 2 * np.eye(3))
    np.testing.assert_allclose(repaired, rotation * [5, 2, 3] @ rotation.T, atol=1e-8)
    assert count == 1
