import numpy as np
import pytest
from scipy import optimize

import didspec
from didspec.backends.tilting.designs import (
    Area,
    AreaOverTime,
    Neighbourhoods,
    TreatedNeighbourhoods,
)
from tests.reference.tilting import kernel_around
from tests.support import drawn, row, warned

GIPT = "y ~ gipt(x, loc=[l1, l2], bw={}, targets={})"


def slow_arm(t, y, a, in_arm):
    """δ, π, and each row's influence on the arm's mean, corrected for leverage. a sums to 1."""

    def tilted(delta):
        return a * in_arm * (1 + np.exp(-t @ delta))

    def imbalance(delta):
        return (tilted(delta) - a) @ t

    delta = optimize.fsolve(imbalance, np.zeros(t.shape[1]), xtol=1e-13)
    pi = tilted(delta)
    excess = (pi - a) * in_arm
    fitted = t @ np.linalg.solve((t.T * excess) @ t, t.T @ (excess * y))
    inverse = np.linalg.inv((t.T * pi) @ t)
    leverage = pi * np.vecdot(t @ inverse, t)
    influence = pi * (y - fitted) / (1 - leverage) + a * (fitted - pi @ y)
    return delta, pi, influence


def slow_target(frame, kernel, shares):
    """The estimate, its corrected error and freedom, and the treated arm's coefficients.

    The location is balanced.
    """
    t = np.column_stack([frame.x**0, frame.x, frame.x**2, frame.l1, frame.l2])
    y = frame.y.to_numpy()
    d = frame.d.to_numpy(int)
    area = frame.area.to_numpy(int)
    a = kernel / kernel.sum()
    _, control_pi, control_influence = slow_arm(t, y, a, d == 0)
    delta, treated_pi, treated_influence = slow_arm(t, y, a, d == 1)
    estimate = treated_pi @ y - control_pi @ y
    influence = treated_influence - control_influence
    if shares is None:
        return estimate, np.linalg.norm(influence), None, delta
    weights_by_arm = (control_pi, treated_pi) if shares == "arm" else (a, a)
    cluster_shares = np.array([np.bincount(area, weights) for weights in weights_by_arm])
    influence /= 1 - cluster_shares[d, area]
    freedom = min(1 / np.vecdot(cluster_shares, cluster_shares))
    if shares == "pooled":
        freedom -= 1
    return estimate, np.linalg.norm(np.bincount(area, influence)), freedom, delta


@pytest.mark.parametrize("shares", [None, "arm", "pooled"])
def test_the_default_equals_a_slow_version(shares):
    frame = drawn(Neighbourhoods(n=700, slope=1, shock=0.3))
    formula = GIPT.format(0.4, "4, shares=pooled" if shares == "pooled" else 4)
    result = didspec.fit(formula, frame, treat="d", cluster="area" if shares else None)
    coefficients = result.tables["target_coefficients"].filter(like="treated_").to_numpy()
    for target in result.tables["targets"].itertuples():
        kernel = kernel_around(target, frame, 0.4)
        estimate, error, freedom, delta = slow_target(frame, kernel, shares)
        assert (target.estimate, target.std_error) == pytest.approx((estimate, error), rel=1e-6)
        np.testing.assert_allclose(coefficients[target.Index], delta, atol=1e-5)
        assert row(result, "ate", target.target).df == pytest.approx(freedom)


def test_a_few_treated_clusters_set_the_freedom():
    frame = drawn(TreatedNeighbourhoods(shock=0.5, treated=4))
    default = row(didspec.fit("y ~ ipt(x)", frame, treat="d", cluster="area"))
    pooled = row(didspec.fit("y ~ ipt(x, shares=pooled)", frame, treat="d", cluster="area"))
    assert 3.5 < default.df <= 4 and pooled.df > 30
    assert default.std_error > 1.1 * pooled.std_error


@pytest.mark.parametrize("areas", [2, 4])
def test_only_an_arm_of_one_or_two_clusters_is_warned_of(areas):
    frame = drawn(TreatedNeighbourhoods(shock=0.5, treated=areas))
    result = didspec.fit("y ~ ipt(x)", frame, treat="d", cluster="area")
    assert bool(warned(result, "One arm lies in only")) == (areas == 2)
    assert ("few_treated_clusters" in result.warning_codes) == (areas == 2)


def test_a_target_within_one_cluster_is_warned_of():
    frame = drawn(Neighbourhoods(shock=0.3))
    frame["quarter"] = 2 * (frame.l1 > 1) + (frame.l2 > 1)
    narrow = didspec.fit(GIPT.format(0.15, 30), frame, treat="d", cluster="quarter")
    wide = didspec.fit(GIPT.format(1, 30), frame, treat="d", cluster="quarter")
    assert warned(narrow, "weight is in one cluster")
    assert "target_in_one_cluster" in narrow.warning_codes
    assert not warned(wide, "weight is in one cluster")


def test_a_target_whose_location_cannot_be_balanced_falls_back():
    frame = drawn(Area())
    result = didspec.fit(GIPT.format(0.6, "grid(5)"), frame, treat="d")
    plain = didspec.fit(GIPT.format(0.6, "grid(5), balance_location=false"), frame, treat="d")
    fell = result.tables["targets"].status.str.startswith("unbalanced")
    assert fell.any() and warned(result, "location cannot be balanced")
    assert "location_unbalanced" in result.warning_codes
    np.testing.assert_allclose(
        result.tables["targets"].estimate[fell], plain.tables["targets"].estimate[fell]
    )
    assert result.tables["target_coefficients"].treated_l1[fell].isna().all()


def test_variation_over_space_is_found_where_it_is():
    flat = didspec.fit(GIPT.format(0.3, 60), drawn(Neighbourhoods(wave=False)), treat="d")
    wavy = didspec.fit(GIPT.format(0.3, 60), drawn(Neighbourhoods(wave=True)), treat="d")
    assert "is not shown to vary" in flat.finding and "The effect varies over space" in wavy.finding
    table = flat.tables["targets"]
    assert ((table.band_high - table.estimate) / table.std_error > 2.3).all()


def test_the_local_did_is_inside_less_outside():
    frame = drawn(AreaOverTime())
    inside = didspec.fit(GIPT.format(0.3, "grid(4)"), frame.query("inside == 1"), treat="post")
    outside = row(didspec.fit("y ~ ipt(x)", frame.query("inside == 0"), treat="post"))
    result = didspec.fit(GIPT.format(0.3, "grid(4)"), frame, group="inside", post="post")
    np.testing.assert_allclose(result.tidy().estimate, inside.tidy().estimate - outside.estimate)
    np.testing.assert_allclose(
        result.tidy().std_error, np.hypot(inside.tidy().std_error, outside.std_error)
    )
    overall = row(didspec.fit("y ~ ipt(x)", frame, group="inside", post="post"))
    assert result.n == len(frame) and abs(overall.estimate) < 3 * overall.std_error
    product = didspec.fit("y ~ ipt(x)", frame, treat="both", derive={"both": "inside * post"})
    assert warned(product, "group and post")
    assert "area_by_period" in product.warning_codes


def test_quasi_did_and_the_descriptives_equal_statsmodels_and_pandas():
    import statsmodels.formula.api as smf

    frame = drawn(Neighbourhoods(n=400)).eval("x = x + 3")
    result = didspec.fit("y ~ ipt(x)", frame, treat="d")
    theirs = smf.ols("y ~ x + I(x**2) + d", frame).fit(cov_type="HC1")
    np.testing.assert_allclose(
        result.tables["quasi_did"][["estimate", "std_error"]].T, [theirs.params[1:], theirs.bse[1:]]
    )
    assert result.diagnostics["quasi_did_r_squared"] == pytest.approx(theirs.rsquared)
    np.testing.assert_allclose(
        result.tables["descriptives"].standard_deviation[:2], frame.groupby("d").y.std()
    )
