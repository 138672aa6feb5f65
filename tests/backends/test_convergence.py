"""Models whose fits are hard to reach, or rest on rounding."""

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.stats.factors import factorize
from didspec.stats.imputation import impute_counts
from tests.support import row, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")
ROBUST = {"vcov": "robust"}


def fit(formula, data, **keys):
    spec = {"design": {"unit": "id", "time": "t"}, "formula": formula, **keys}
    return didspec.load(spec, data=data).run()["model"]


def grid(units, periods):
    return pd.MultiIndex.from_product([range(units), periods], names=["id", "t"]).to_frame(False)


@pytest.mark.parametrize(
    ("covariates", "estimate", "error"),
    [
        ("black + married", 6.357228, 387.17031),
        ("age + educ + black + married + nodegree + hisp + re74", -871.32715, 396.02109),
    ],
)
def test_nsw_equals_drdid(shared, covariates, estimate, error):
    spec = {
        "data": str(shared("studies/nsw_long.rda")),
        "where": "treated == 0 or sample == 2",
        "design": {"unit": "id", "time": "year"},
        "derive": {"d": "experimental == 1 and year == 1978"},
        "formula": f"re ~ staggered(d) + {covariates}",
        "inference": ROBUST,
    }
    result = didspec.load(spec).run()["model"]
    assert row(result).estimate == pytest.approx(estimate, abs=1e-5)
    assert row(result).std_error == pytest.approx(error, abs=1e-5)
    assert not result.warnings


def test_a_rare_treatment_with_a_strong_predictor():
    frame = grid(1000, [0, 1])
    frame["x"] = (frame.id >= 980) * 1
    frame["d"] = frame.t * ((frame.id < 5) | (frame.id >= 990))
    frame["y"] = frame.d + frame.t * (2 * frame.x + frame.id % 5)
    assert row(fit("y ~ staggered(d) + x", frame)).estimate == pytest.approx(1)


def sparse_counts(seed):
    rng = np.random.default_rng(seed)
    frame = grid(30, range(8))
    frame["d"] = ((frame.id >= 15) & (frame.t >= 4)) * 1
    frame["y"] = rng.poisson(np.exp(2 * rng.normal(size=30)[frame.id] - 2 + 0.3 * frame.d))
    return frame


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("origin", [2000, 201001])
@pytest.mark.parametrize("trends", ["C(id):t | id + t", "C(id) * t | t"])
def test_poisson_trends_ignore_the_origin_of_time(seed, origin, trends):
    frame = sparse_counts(seed)
    formula = f"y ~ did(d, family=poisson) + {trends}"
    centred = fit(formula, frame, inference=ROBUST)
    calendar = fit(formula, frame.assign(t=frame.t + origin), inference=ROBUST)
    assert row(calendar).estimate == pytest.approx(row(centred).estimate, abs=1e-7)
    assert row(calendar).std_error == pytest.approx(row(centred).std_error, rel=1e-6)
    assert calendar.n == centred.n


@pytest.mark.parametrize("seed", range(3))
def test_poisson_imputation_ignores_the_origin_of_time(seed):
    frame = sparse_counts(seed)
    fixed = [factorize(frame.id.to_numpy()), factorize(frame.t.to_numpy())]
    counts = frame.y.to_numpy(float)
    untreated = frame.d.to_numpy() == 0
    fits = []
    for origin in (0, 2000):
        trends = np.eye(30)[frame.id] * (frame.t.to_numpy() + origin)[:, None]
        fits.append(impute_counts(counts, np.zeros(240), trends, fixed, None, untreated))
    centred, calendar = fits
    assert np.array_equal(calendar.identified, centred.identified)
    assert calendar.weights == pytest.approx(centred.weights, rel=1e-6)


def log_population():
    frame = grid(6, range(3))
    frame["x"] = np.log((15000 + 1000 * frame.id) * 1.02**frame.t)
    frame["y"] = np.random.default_rng(0).normal(size=18)
    return frame


@pytest.mark.parametrize(
    "stored",
    [
        lambda x: x.astype("float32"),
        lambda x: x.astype("float32").astype(float),
        lambda x: x.map("{:.6g}".format).astype(float),
    ],
)
def test_a_treatment_absorbed_but_for_rounding_is_named(stored):
    frame = log_population()
    result = fit("y ~ did(x) | id + t", frame.assign(x=stored(frame.x)))
    assert warned(result, "x is all but absorbed")


@pytest.mark.parametrize(("origin", "noise"), [(0, 0.001), (1e9, 1)])
def test_real_variation_is_not_put_down_to_rounding(origin, noise):
    frame = log_population()
    frame["x"] += origin + noise * np.random.default_rng(1).normal(size=18)
    assert not warned(fit("y ~ did(x) | id + t", frame), "absorbed")
