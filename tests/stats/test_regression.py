"""The regression engine against pyfixest, and against least squares on dense dummies."""

import numpy as np
import pandas as pd
import pytest

import didspec
from tests.support import dropped, row, sales, warned

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def messy(seed):
    """Unbalanced, with ties, singletons, and fixed effects both within and across the clusters."""
    rng = np.random.default_rng(seed)
    frame = sales(900, seed).query("dist <= 1").reset_index(drop=True)
    frame["block"] = frame.tract * 100 + rng.geometric(0.4, len(frame))
    frame["seller"] = rng.geometric(0.02, len(frame))
    for name, low, high in (("r1", -1, 0.2), ("r2", 0.2, 0.4), ("r3", 0.4, 0.7)):
        frame[name] = ((frame.dist > low) & (frame.dist <= high)).astype(float)
        frame[f"{name}p"] = frame[name] * frame.after
    return frame


@pytest.mark.parametrize("errors", ["iid", "robust", "cluster"])
@pytest.mark.parametrize("weights", [None, "w"])
@pytest.mark.parametrize(
    ("seed", "rest"),
    list(
        enumerate(
            [
                "",
                "+ x + C(kind)",
                "| block",
                "+ x | block + seller",
                "| tract^year",
                "+ x | tract + block + year",
                "| seller + year + kind",
            ]
        )
    ),
)
def test_rings_and_did_equal_pyfixest(seed, rest, weights, errors):
    import pyfixest

    frame = messy(seed)
    ours = {"cluster": "tract", "vcov": "robust"} if errors == "cluster" else {"vcov": errors}
    vcov = {"iid": "iid", "robust": "HC1", "cluster": {"CRV1": "tract"}}[errors]
    models = [
        (
            "rings(dist, 0.2, 0.4, 0.7, 1, post=after, sensitivity=false)",
            "r1 + r2 + r3 + after + r1p + r2p + r3p",
            ["r1p", "r2p", "r3p"],
        ),
        ("did(r1p) + after", "r1p + after", ["r1p"]),
    ]
    for term, columns, effects in models:
        result = didspec.fit(f"y ~ {term} {rest}", frame, weights=weights, **ours)
        theirs = pyfixest.feols(
            f"y ~ {columns} {rest}",
            frame,
            vcov=vcov,
            weights=weights,
            demeaner=pyfixest.MapDemeaner(fixef_tol=1e-13),
        )
        table = result.tidy()[["estimate", "std_error", "p_value", "conf_low", "conf_high"]]
        expected = theirs.tidy().loc[
            effects, ["Estimate", "Std. Error", "Pr(>|t|)", "2.5%", "97.5%"]
        ]
        np.testing.assert_allclose(table, expected, rtol=1e-8, atol=1e-12)
        assert result.n == theirs._N
        if "x" in rest:
            x = result.tables["covariates"].set_index("covariate").loc["x"]
            np.testing.assert_allclose(x, [theirs.coef()["x"], theirs.se()["x"]], rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_equals_least_squares_on_dense_dummies(seed):
    frame = messy(seed)
    result = didspec.fit(
        "y ~ rings(dist, 0.2, 1, post=after) + x | tract + year", frame, weights="w"
    )
    dummies = pd.get_dummies(frame[["tract", "year"]].astype(str), drop_first=True)
    design = np.column_stack(
        [frame[["r1p", "r1", "after", "x"]], np.ones(len(frame)), dummies]
    ).astype(float)
    weighted = design * frame.w.to_numpy()[:, None]
    bread = np.linalg.inv(weighted.T @ design)
    coefficients = bread @ weighted.T @ frame.y.to_numpy()
    influence = (weighted @ bread)[:, 0] * (frame.y - design @ coefficients)
    error = np.sqrt((influence**2).sum() * len(frame) / (len(frame) - design.shape[1]))
    assert (row(result).estimate, row(result).std_error) == pytest.approx(
        (coefficients[0], error), rel=1e-10
    )


def test_a_long_chain_of_fixed_effects_converges():
    rng = np.random.default_rng(0)
    a = np.repeat(np.arange(300), 6)
    frame = pd.DataFrame(
        {
            "a": a,
            "b": a + np.tile([0, 1], 900),
            "d": rng.normal(size=1800) + a,
            "y": rng.normal(size=1800),
        }
    )
    design = np.column_stack([frame.d, pd.get_dummies(frame[["a", "b"]].astype(str))]).astype(float)
    expected = np.linalg.lstsq(design, frame.y)[0][0]
    assert row(didspec.fit("y ~ did(d) | a + b", frame)).estimate == pytest.approx(
        expected, rel=1e-8
    )


def test_singletons_are_dropped_until_none_is_left():
    frame = pd.concat([sales(), sales(2, 1).assign(tract=[0, 99], year=1900)])
    assert dropped(didspec.fit("y ~ did(x) | tract + year", frame)) == {
        "alone in a fixed effect": 2
    }


def test_collinear_covariates_are_named_and_change_nothing():
    frame = sales()
    formula = "y ~ rings(dist, 0.4, 1, post=after) + {} | tract"
    result = didspec.fit(formula.format("I(after + 1) + x + I(2 * x) + I(tract / 7) + w"), frame)
    plain = didspec.fit(formula.format("x + w"), frame)
    assert warned(result, "I(after + 1), I(2 * x), I(tract / 7)")
    assert row(result).std_error == pytest.approx(row(plain).std_error, rel=1e-10)
    pd.testing.assert_frame_equal(result.tables["covariates"], plain.tables["covariates"])


@pytest.mark.parametrize(
    "formula",
    ["y ~ did(x) + I(3 * x)", "y ~ rings(dist, 0.4, 1, post=after) + I((dist <= 0.4) * after)"],
)
def test_a_covariate_that_repeats_the_effect_is_an_error(formula):
    with pytest.raises(didspec.EstimationError, match="absorbed"):
        didspec.fit(formula, sales())


def test_scale_and_origin_of_columns_do_not_matter():
    frame = sales()
    near = didspec.fit("y ~ did(after) + I(year - 2003) + I((year - 2003)**2) + x", frame)
    far = didspec.fit("y + 1e6 ~ did(after) + year + I(year**2) + I(x * 1e-12)", frame)
    assert (row(far).estimate, row(far).std_error) == pytest.approx(
        (row(near).estimate, row(near).std_error), rel=1e-8
    )


def test_an_error_that_is_zero_by_construction_is_refused():
    with pytest.raises(didspec.EstimationError, match="zero by construction"):
        didspec.fit("y ~ rings(dist, 0.4, 1, post=after)", sales(), cluster="dist <= 0.4")
