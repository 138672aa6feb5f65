import numpy as np
import pandas as pd
import pytest
from scipy import optimize

import didspec
from didspec.backends.tilting.designs import Confounded, wave_effect
from didspec.backends.tilting.numerics import tilting
from didspec.backends.tilting.numerics.arm import Arm
from didspec.backends.tilting.numerics.moments import moment_basis
from tests.reference.tilting import kernel_around, stacked_gmm
from tests.support import ROOT, drawn, row, warned


def numbers(estimate):
    return estimate.estimate, estimate.std_error


@pytest.fixture(scope="module")
def ames(shared):
    return didspec.load(ROOT / "specs/replications/ames.yaml", data=shared("ames.csv")).run()


@pytest.mark.parametrize(
    ("model", "expected"),
    [
        ("regression", (0.12988908748, 0.00880696623)),
        # Snapshots: no other software was found, so these come from a separate coding of the
        # same formulas.
        ("one_moment", (0.13771723381, 0.01122222763)),
        ("two_moments", (0.14361939424, 0.01235908825)),
        ("local", (0.13128625, 0.01444807)),
        ("local_printed", (0.30360149, 0.01237455)),
    ],
)
def test_ames(ames, model, expected):
    assert numbers(row(ames[model])) == pytest.approx(expected, rel=1e-6)


def test_ames_average_equals_its_snapshot(ames):
    assert row(ames["local"], "aate").estimate == pytest.approx(0.14354300, rel=1e-6)
    assert ames["local"].diagnostics["solved"] == 2930
    assert warned(ames["local_printed"], "does not balance")
    assert "printed_form" in ames["local_printed"].warning_codes


def confounded(seed=0, n=500):
    rng = np.random.default_rng([seed, 1])
    frame = drawn(Confounded(n=n), seed)
    return frame.assign(
        w=rng.uniform(0.5, 2, n),
        c=rng.integers(0, 40, n),
        kind=rng.choice(list("abc"), n),
        lat=frame.l1,
        lon=frame.l2,
    )


def fit(call, frame, **options):
    return didspec.fit(f"y ~ {call}", frame, **{"treat": "d", **options})


def row_weights(frame, options):
    return frame.w.to_numpy() if "weights" in options else np.ones(len(frame))


@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "c"}])
def test_ipt_equals_a_stacked_gmm(options):
    frame = confounded().eval("x = x + 1")
    moments = [frame.x**0, frame.x, frame.x**2, frame.kind == "b", frame.kind == "c"]
    t = np.column_stack(moments).astype(float)
    weights = row_weights(frame, options)
    theta, influence = stacked_gmm(frame, t, weights, weights, frame.c if options else None)
    result = fit("ipt(x) + kind", frame, vcov="robust", **options)
    effect = theta[-2] - theta[-1]
    error = np.linalg.norm(influence[:, -2] - influence[:, -1])
    assert numbers(row(result)) == pytest.approx((effect, error), rel=1e-8)
    table = result.tables["coefficients"]
    np.testing.assert_allclose([*table.treated, *-table.control], theta[:-2], rtol=1e-6)
    np.testing.assert_allclose(
        [*table.treated_std_error, *table.control_std_error],
        np.linalg.norm(influence, axis=0)[:-2],
        rtol=1e-6,
    )


@pytest.mark.parametrize("form", ["default", "printed"])
@pytest.mark.parametrize("options", [{}, {"weights": "w", "cluster": "c"}])
def test_gipt_equals_a_stacked_gmm_at_each_target(form, options):
    frame = confounded(1)
    call = f"gipt(x, loc=[l1, l2], bw=0.6, targets=5, form={form}, balance_location=false)"
    result = fit(call, frame, vcov="robust", **options)
    weights = row_weights(frame, options)
    clusters = frame.c if options else None
    influences = []
    for target in result.tables["targets"].itertuples():
        kernel = kernel_around(target, frame, 0.6)
        a = kernel * weights
        b = a if form == "default" else weights
        x = frame.x if form == "default" else frame.x * kernel
        theta, influence = stacked_gmm(frame, np.vander(x, 3), a, b, clusters)
        effect = theta[-2] - theta[-1]
        on_effect = influence[:, -2] - influence[:, -1]
        assert numbers(target) == pytest.approx((effect, np.linalg.norm(on_effect)), rel=1e-7)
        influences.append(on_effect)
    average_error = np.linalg.norm(np.mean(influences, axis=0))
    assert row(result, "aate").std_error == pytest.approx(average_error, rel=1e-7)


def positive_weights_exist(arm, a, wanted):
    """By a linear programme: whether the rows that have weight can sum to `wanted`."""
    terms = arm.terms[a > 0]
    if not len(terms):
        return False
    costs = np.zeros(len(terms))
    return optimize.linprog(costs, A_eq=terms.T, b_eq=wanted, bounds=(1e-6, None)).success


@pytest.mark.parametrize("seed", range(5))
def test_weights_balance_every_moment_or_are_not_returned(seed):
    frame = confounded(seed, 120)
    rng = np.random.default_rng(seed)
    basis = moment_basis(frame[["x", "l1"]].to_numpy(), np.array([True, True]), 3).values
    a = rng.random((60, 120))
    share_with_weight = np.linspace(0.1, 1, 60)[:, None]
    a *= rng.random((60, 120)) < share_with_weight
    sides = [frame.d.to_numpy() == side for side in (0, 1)]
    arms = [Arm.of(basis[rows], frame.y.to_numpy()[rows], batched=True) for rows in sides]
    a_by_arm = [a[:, rows] for rows in sides]
    tilted = tilting.effects(arms, a_by_arm, a_by_arm)
    solved = tilted.solved
    assert 0 < solved.sum() < 60
    wanted = a @ np.column_stack([np.ones(120), basis])
    for arm, pi in zip(arms, tilted.weights, strict=True):
        reached = pi @ arm.terms
        np.testing.assert_allclose(reached[solved], wanted[solved], atol=1e-8, rtol=0)
        assert not pi[~solved].any()
    control, treated = arms
    for target in np.flatnonzero(~solved):
        control_a = a_by_arm[0][target]
        treated_a = a_by_arm[1][target]
        control_can = positive_weights_exist(control, control_a, treated_a @ treated.terms)
        treated_can = positive_weights_exist(treated, treated_a, control_a @ control.terms)
        assert not (control_can and treated_can)


@pytest.mark.parametrize("form", ["default", "printed"])
def test_a_very_large_bandwidth_gives_ipt(form):
    frame = confounded()
    expected = numbers(row(fit("ipt(x, kind)", frame)))
    call = f"gipt(x, kind, loc=[l1, l2], bw=1e6, targets=3, form={form}, balance_location=false)"
    for estimate in fit(call, frame).estimates:
        assert numbers(estimate) == pytest.approx(expected, rel=1e-8)


def test_scale_and_origin_of_covariates_do_not_matter():
    frame = confounded()
    call = "gipt({}, loc=[l1, l2], bw=0.4, moments=3, targets=20)"
    expected = fit(call.format("x"), frame).tidy()
    for changed in ("x * 1e6 + 5e6", "x + 2000"):
        pd.testing.assert_frame_equal(fit(call.format(changed), frame).tidy(), expected, rtol=1e-7)


def test_the_designs_example_runs_as_written():
    frame = confounded(n=1500).eval("lat = 42 + l1 / 10").eval("lon = -93 + l2 / 10")
    spec = {"design": {"treat": "d"}, "formula": "y ~ gipt(x, loc=[lat,lon], bw=0.03)"}
    result = didspec.load(spec, data=frame).run()["model"]
    assert np.corrcoef(result.tables["targets"].estimate, frame.true_effect)[0, 1] > 0.8


def test_great_circle_distance_across_the_date_line():
    frame = confounded().eval("lat = (l1 - 1) / 100").eval("lon = (l2 / 100 + 359.99) % 360 - 180")
    flat = fit("gipt(x, loc=[l1, l2], bw=0.4, targets=grid(5))", frame)
    sphere = fit(
        f"gipt(x, loc=[lat, lon], bw={0.4 * 1.11195080}, distance_unit=km, targets=grid(5))", frame
    )
    np.testing.assert_allclose(sphere.tidy().estimate, flat.tidy().estimate, rtol=1e-6)


def test_far_rows_are_skipped_without_changing_a_number():
    near = confounded()
    both = pd.concat([near, confounded(1).eval("l1 = l1 + 100")])
    call = "gipt(x, loc=[l1, l2], bw=0.4)"
    alone = fit(call, near).tidy()[:500]
    together = fit(call, both).tidy()[:500]
    np.testing.assert_allclose(
        together[["estimate", "std_error"]], alone[["estimate", "std_error"]], rtol=1e-8
    )


def test_targets_from_a_file_and_their_status(tmp_path):
    (tmp_path / "where.csv").write_text("L1;L2\n1,0;1,0\n2,9;1,0\n50,0;1,0\n")
    result = fit(f'gipt(x, loc=[l1, l2], bw=0.4, targets="{tmp_path / "where.csv"}")', confounded())
    table = result.tables["targets"]
    assert [status.partition(":")[0] for status in table.status] == ["ok", "borrowed", "unsolved"]
    assert row(result, "ate", 3).estimate is None
    assert row(result, "aate").estimate == pytest.approx(table.estimate[:2].mean())
    assert warned(result, "1 of the 3 targets have no estimate")
    assert {"unsolved_targets", "borrowed_targets"} <= set(result.warning_codes)


def test_a_small_arm_is_warned_of():
    assert "few_effective_rows" in fit("ipt(x)", confounded(n=80)).warning_codes
    assert "few_effective_rows" not in fit("ipt(x)", confounded()).warning_codes


def test_a_grid_is_clipped_to_the_data():
    frame = confounded(n=2000).query("l1 < 1 or l2 < 1")
    table = fit("gipt(x, loc=[l1, l2], bw=0.5, targets=grid(11))", frame).tables["targets"]
    assert 80 < len(table) < 121
    assert not ((table.at_l1 > 1.25) & (table.at_l2 > 1.25)).any()


def test_many_rows_default_to_a_sample_of_targets():
    spec = {
        "data": {"simulate": "gipt", "n": 20_001},
        "formula": "y ~ gipt(x, loc=[l1, l2], bw=1, treat=d)",
    }
    assert "sample of 2,000" in " ".join(didspec.load(spec).explain().split())


def test_the_smallest_bandwidth_and_the_one_suggested():
    frame = confounded(n=200)
    smallest = fit("gipt(x, loc=[l1, l2], bw=smallest)", frame).diagnostics
    assert smallest["solved"] == 200
    narrower = smallest["bandwidth"] / 1.2
    assert fit(f"gipt(x, loc=[l1, l2], bw={narrower})", frame).diagnostics["solved"] < 200
    with pytest.raises(didspec.EstimationError, match="no target solves") as caught:
        fit("gipt(x, loc=[l1, l2], bw=0.0001)", frame)
    suggested = caught.value.hint.split()[1]
    assert fit(f"gipt(x, loc=[l1, l2], {suggested})", frame).diagnostics["solved"] >= 190


def test_intervals_cover_the_smoothed_effect():
    covered = []
    for seed in range(150):
        frame = confounded(seed, 2000)
        table = fit("gipt(x, loc=[l1, l2], bw=0.3, targets=40)", frame).tables["targets"]
        targets = table[["at_l1", "at_l2"]].to_numpy()
        offsets = targets[:, None] - frame[["l1", "l2"]].to_numpy()
        kernel = np.exp(-np.square(offsets).sum(axis=2) / 4 / 0.3**2)
        smoothed = kernel @ frame.true_effect.to_numpy() / kernel.sum(axis=1)
        covered.append(abs(table.estimate - smoothed) <= 1.96 * table.std_error)
    assert 0.93 <= np.mean(covered) <= 0.97


def test_the_automatic_bandwidth_is_near_the_best():
    errors = dict.fromkeys(("auto", 0.1, 0.13, 0.16, 0.2, 0.25, 0.3), 0.0)
    for seed in range(15):
        frame = confounded(seed, 2000)
        for bw in errors:
            table = fit(f"gipt(x, loc=[l1, l2], bw={bw}, targets=150)", frame).tables["targets"]
            truth = wave_effect(table.at_l1, table.at_l2)
            errors[bw] += np.square(table.estimate - truth).mean()
    assert errors.pop("auto") <= 1.5 * min(errors.values())


def test_one_location_column_gives_a_line_and_three_say_which_are_shown():
    along = fit("gipt(x, loc=[l1], bw=0.4, targets=9)", confounded())
    layers = along.charts["map"].panels[0].layers
    table = along.tables["targets"].sort_values("at_l1")
    for layer, column in zip(layers[1:4], ("estimate", "band_low", "band_high"), strict=True):
        assert layer.kind == "line" and list(layer.y) == pytest.approx(list(table[column]))
    in_space = fit("gipt(x, loc=[l1, l2, w], bw=0.6, targets=9)", confounded())
    assert "l1 and l2 are shown" in in_space.charts["map"].caption


@pytest.mark.parametrize(
    ("call", "change", "words"),
    [
        ("ipt(w, x)", lambda f: f.eval("x = x + 20 * d"), "do not overlap in x (x runs from"),
        ("gipt(w, x, loc=[l1], bw=1)", lambda f: f.eval("x = x + 20 * d"), "do not overlap in x"),
        (
            "ipt(x, kind)",
            lambda f: f.query("kind != 'c' or d == 0"),
            "do not overlap in kind (kind[c] runs",
        ),
        ("ipt(l1, l2, moments=1)", lambda f: f.eval("d = l1 > l2"), "l2, jointly with l1"),
        ("ipt(x)", lambda f: f.eval("d = c"), "must be binary"),
        ("ipt(x)", lambda f: f.query("d == 0"), "treated arm is empty"),
        ("ipt(x, w, moments=6)", lambda f: f[:25], "too few to balance 12 moments"),
        ("ipt(x) | c", None, "no fixed effects"),
        ("ipt()", None, "needs a covariate"),
        ("gipt(x, loc=[l1, l2], bw=0)", None, "above 0"),
        ("gipt(x, loc=[l1, l2], bw=-1)", None, "above 0"),
        ("gipt(x, loc=[l1, l2], bw=1e-200, targets=9)", None, "no target solves"),
        ("gipt(x, bw=1)", None, "needs loc"),
        ("gipt(x, loc=[l1 + 100, l2], distance_unit=km)", None, "swapped"),
    ],
)
def test_bad_input(call, change, words):
    with pytest.raises(didspec.DidspecError) as caught:
        fit(call, change(confounded()) if change else confounded())
    assert words in str(caught.value)
    assert caught.value.place


def test_a_missing_role():
    with pytest.raises(didspec.SpecError, match="ipt needs the role treat"):
        didspec.fit("y ~ ipt(x)", confounded())
