import numpy as np
import pandas as pd
import pytest

import didspec
from tests.support import dropped, row, sales, warned


def numbers(estimate):
    return estimate.estimate, estimate.std_error


def test_linden_rockoff_with_fixed_effects(linden):
    result = didspec.fit(
        "log_price ~ rings(miles, 0.1, 0.3) | srn^sale_year",
        linden,
        post="post_move",
        cluster="neighborhood",
    )
    assert numbers(row(result)) == pytest.approx((-0.05603602982, 0.02389965740), rel=1e-8)
    assert result.n == 7534


def test_linden_rockoff_plain(linden):
    result = didspec.fit("log_price ~ rings(miles, 0.1, 0.3)", linden, post="post_move")
    assert numbers(row(result)) == pytest.approx((-0.12501739236, 0.03502462289), rel=1e-8)
    assert result.n == 7607


def test_linden_rockoff_curve(linden):
    result = didspec.fit("log_price ~ curve(miles, 0.3)", linden, post="post_move")
    assert (result.diagnostics["rings"], result.n) == (23, 7607)
    assert list(result.tables["curve"]["to"][:2]) == pytest.approx([0.052917, 0.075953], abs=5e-7)
    assert numbers(row(result, "ring", 1)) == pytest.approx(
        (-0.23057118822, 0.08589149596), rel=1e-8
    )
    assert numbers(row(result, "ring", 2)) == pytest.approx(
        (-0.16524359593, 0.08249213198), rel=1e-8
    )


@pytest.mark.parametrize(("vcov", "error"), [("iid", 7456.646173), ("robust", 8635.585272)])
def test_kielmc(vcov, error):
    spec = {
        "data": {"example": "kielmc"},
        "formula": "rprice ~ rings(dist, 15840, 40000, post=y81)",
        "inference": {"vcov": vcov},
    }
    result = didspec.load(spec).run()["model"]
    assert numbers(row(result)) == pytest.approx((-11863.903252, error), rel=1e-8)
    assert result.n == 321


def test_gentzkow_two_way_fixed_effects(shared):
    result = didspec.fit(
        "prestout ~ did(numdailies) | cnty90 + year",
        shared("gentzkowetal_didtextbook.dta"),
        cluster="cnty90",
    )
    assert numbers(row(result)) == pytest.approx((0.00293933351, 0.00156954634), rel=1e-8)
    assert result.n == 16872
    assert warned(result, "negative weight")


def panel(seed=0):
    """Unbalanced: some units are seen on one side only."""
    rng = np.random.default_rng(seed)
    units = sales(200, seed)[["dist", "tract", "w"]].rename_axis("id").reset_index()
    frame = units.merge(pd.DataFrame({"year": range(4)}), how="cross").sample(
        frac=0.6, random_state=seed
    )
    frame["after"] = (frame.year >= 2).astype(int)
    frame["x"] = rng.normal(size=len(frame))
    return frame.assign(
        y=frame.id / 50 + frame.x + frame.after * (frame.dist <= 0.4) + rng.normal(size=len(frame))
    )


def test_a_single_date_of_treatment_raises_no_warning():
    assert not didspec.fit(
        "y ~ did((dist <= 0.4) * after) | id + year", panel(), cluster="id"
    ).warnings


def test_a_panel_is_differenced():
    frame = panel()
    result = didspec.fit(
        "y ~ rings(dist, 0.4, 2)", frame, post="after", unit="id", weights="w", cluster="tract"
    )
    means = frame.pivot_table("y", ["id", "dist", "w", "tract"], "after")
    changes = (means[1] - means[0]).dropna().rename("change").reset_index()
    by_hand = didspec.fit("change ~ rings(dist, 0.4, 2)", changes, weights="w", cluster="tract")
    assert numbers(row(result)) == pytest.approx(numbers(row(by_hand)), rel=1e-12)
    near, far = (
        np.average(part.change, weights=part.w) for _, part in changes.groupby(changes.dist > 0.4)
    )
    assert row(result).estimate == pytest.approx(near - far)
    assert (result.n, result.n_counts) == (len(changes), "units")
    assert dropped(result) == {
        "in a unit seen only before or only after": (~frame.id.isin(changes.id)).sum()
    }
    assert warned(by_hand, "read as a change")
    assert "read_as_change" in by_hand.warning_codes


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_panel_with_covariates_keeps_its_rows():
    import pyfixest

    frame = panel().assign(effect=lambda f: f.after * (f.dist <= 0.4))
    result = didspec.fit("y ~ rings(dist, 0.4, 2) + x", frame, post="after", unit="id")
    theirs = pyfixest.feols("y ~ effect + after + x | id", frame, vcov={"CRV1": "id"})
    assert numbers(row(result)) == pytest.approx(
        (theirs.coef()["effect"], theirs.se()["effect"]), rel=1e-8
    )


def test_a_covariate_does_not_flatten_the_curve_of_a_panel():
    spec = {"data": {"simulate": "rings", "panel": True}, "design": {"post": "post", "unit": "id"}}
    models = {"plain": "y ~ curve(dist, 1.5)", "adjusted": "y ~ curve(dist, 1.5) + I(east * post)"}
    plain, adjusted = (
        r.diagnostics["rings"] for r in didspec.load({**spec, "models": models}).run().values()
    )
    assert plain > 20
    assert abs(adjusted - plain) <= 1


def test_distance_must_be_constant_in_a_unit():
    with pytest.raises(didspec.DataError, match="distance must be constant within a unit"):
        didspec.fit("y ~ rings(dist + year, 2, 9)", panel(), post="after", unit="id")


@pytest.mark.parametrize("role", ["unit", "time"])
def test_levels_are_never_compared(role):
    with pytest.raises(didspec.SpecError, match="would compare levels"):
        didspec.fit("y ~ rings(dist, 0.4, 2)", panel(), **{role: "id"})


def test_edges_inner_and_gap():
    frame = sales()
    result = didspec.fit("y ~ rings(dist, 0.4, 1, inner=0.1, gap=[0.4, 0.6])", frame, post="after")
    near = frame[frame.dist.between(0.1, 0.4)]
    far = frame[(frame.dist > 0.6) & (frame.dist <= 1)]
    change = [part.groupby("after").y.mean().diff()[1] for part in (near, far)]
    assert row(result).estimate == pytest.approx(change[0] - change[1])
    assert result.n == len(near) + len(far) == 400 - sum(dropped(result).values())
    assert list(result.tables["cells"]["from"]) == [0.1, 0.6]


def test_a_single_precision_distance_on_an_edge_stays_inside():
    frame = sales()
    formula = "y ~ rings(dist, 0.4, 1.1, post=after)"
    narrow = didspec.fit(formula, frame.astype({"dist": "float32"}))
    assert row(narrow).estimate == row(didspec.fit(formula, frame)).estimate


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "tract"}, {"cluster": "tract", "weights": "w"}]
)
@pytest.mark.parametrize("rest", ["", "| tract", "| year + tract", "+ x | tract"])
def test_each_row_of_the_sensitivity_table_is_that_model(rest, options):
    frame = sales(4000)
    formula = "y ~ rings(dist, {}, 1, post=after, sensitivity={}) " + rest
    table = didspec.fit(formula.format(0.45, "true"), frame, **options).tables["edge_sensitivity"]
    assert len(table) == 10
    for line in table.itertuples():
        expected = row(didspec.fit(formula.format(line.edge, "false"), frame, **options))
        assert (line.estimate, line.std_error, line.conf_low) == pytest.approx(
            (*numbers(expected), expected.conf_low), rel=1e-9
        )


def test_words_for_before_and_after():
    frame = sales()
    expected = row(didspec.fit("y ~ rings(dist, 0.4, 1)", frame, post="after")).estimate
    for before, after in (("pre", "post"), ("Before", "After"), (1978, 1981), ("no", "YES")):
        recoded = frame.assign(after=frame.after.map({0: before, 1: after}))
        assert (
            row(didspec.fit("y ~ rings(dist, 0.4, 1)", recoded, post="after")).estimate == expected
        )
    with pytest.raises(didspec.DataError, match="not known which"):
        didspec.fit(
            "y ~ rings(dist, 0.4, 1)",
            frame.assign(after=frame.after.map({0: "old", 1: "new"})),
            post="after",
        )


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_the_curves_average_band_and_flatness_test():
    import pyfixest

    frame = sales(2000).query("dist <= 1")
    result = didspec.fit("y ~ curve(dist, 1, bins=8, within=0.4) | year", frame, post="after")
    table = result.tables["curve"]
    ring = np.searchsorted(table["to"], frame.dist)
    frame = frame.assign(ring=ring, **{f"e{k}": (ring == k) * frame.after for k in range(7)})
    theirs = pyfixest.feols(
        "y ~ e0 + e1 + e2 + e3 + e4 + e5 + e6 + after + C(ring) | year", frame, vcov="HC1"
    )
    effects = theirs.coef().to_numpy()[:7]
    covariance = theirs._vcov[:7, :7]
    shares = np.bincount(ring)[:7] * (table["to"].to_numpy() <= 0.4)
    shares = shares / shares.sum()
    assert numbers(row(result, "average")) == pytest.approx(
        (shares @ effects, np.sqrt(shares @ covariance @ shares)), rel=1e-8
    )
    assert result.diagnostics["flatness_f"] == pytest.approx(
        effects[4:] @ np.linalg.solve(covariance[4:, 4:], effects[4:]) / 3
    )
    assert 2.4 < result.diagnostics["uniform_critical_value"] < 2.7  # Bonferroni's is 2.69
    assert (table.band_low < table.conf_low).all()


def test_a_ring_with_one_side_empty_merges():
    frame = sales().query("dist > 0.35 or after == 1")
    result = didspec.fit("y ~ curve(dist, 1, bins=10)", frame, post="after")
    assert warned(result, "merged")
    assert "rings_merged" in result.warning_codes
    assert result.tables["cells"][["before", "after"]].to_numpy().all()


def test_few_distances_get_a_ring_each_and_few_rows_get_few_rings():
    result = didspec.fit("y ~ curve(round(dist, 1), 1)", sales(2000), post="after")
    assert result.diagnostics["rings"] == 11
    result = didspec.fit("y ~ curve(dist, 1)", sales(24).assign(after=[0, 1] * 12), post="after")
    assert result.diagnostics["rings"] == 3
    assert warned(result, "too few")
    assert {"ring_count_not_chosen", "small_ring_cell"} <= set(result.warning_codes)


@pytest.mark.parametrize("options", [{}, {"cluster": "tract"}])
def test_errors_do_not_depend_on_the_blocks_of_rows(options, monkeypatch):
    def fitted():
        formula = "y ~ rings(dist, 0.4, 1) + x | year"
        return numbers(row(didspec.fit(formula, sales(), post="after", weights="w", **options)))

    whole = fitted()
    for name in ("_BLOCK_CELLS", "_CACHED_CELLS"):
        monkeypatch.setattr(f"didspec.inference.sandwich.{name}", 37)
    assert fitted() == pytest.approx(whole, rel=1e-12)
