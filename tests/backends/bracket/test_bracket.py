import math

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import didspec
from didspec.backends.shared import resampled
from tests.reference.bracket import SIDE, all_combinations
from tests.support import ROOT, dropped, row, warned

CALL = 'y ~ bracket(g, treated=["GA"], a=["AL", "TN"], b="NC", start={start}{more})'


def states(seed=0, periods=6, units=120, slopes=(0, 0.3, 0.2, -0.3, 0)):
    """An unbalanced, weighted panel. TX belongs to no group."""
    rng = np.random.default_rng(seed)
    unit, t = np.divmod(np.arange(units * periods), periods)
    frame = pd.DataFrame(
        {
            "id": unit,
            "t": t + 2000,
            "g": np.array([*SIDE, "TX"])[unit % 5],
            "w": rng.uniform(0.5, 2, len(t)),
        }
    )
    trends = np.array(slopes)[unit % 5] * t
    levels = rng.normal(size=units)[unit]
    frame["y"] = trends + levels + rng.normal(size=len(t))
    return frame[rng.random(len(t)) < 0.9].reset_index(drop=True)


def fit(frame, start=2003, more="", **options):
    return didspec.fit(CALL.format(start=start, more=more), frame, time="t", **options)


@pytest.mark.parametrize("seed", range(3))
def test_bounds_equal_a_listing_of_all_combinations(seed):
    frame = states(seed, periods=9)
    result = fit(frame, weights="w", reps=0)
    for year in range(2003, 2009):
        listed = all_combinations(frame, frame.w, year)
        assert (
            row(result, "lower", year).estimate,
            row(result, "upper", year).estimate,
        ) == pytest.approx((min(listed), max(listed)))
    assert dropped(result) == {"in none of the three groups": (frame.g == "TX").sum()}


@pytest.mark.parametrize(
    "options", [{}, {"cluster": "id", "weights": "w"}, {"cluster": "floor(id / 3)"}]
)
def test_intervals_equal_a_slow_bootstrap_on_the_same_draws(monkeypatch, options):
    reps = 90
    seen = []
    draw = resampled.draw

    def recorded(*arguments):
        seen.append(arguments)
        return draw(*arguments)

    monkeypatch.setattr(resampled, "draw", recorded)
    result = fit(states(), reps=reps, vcov="robust", **options)
    _, resampling, _, context = seen[0]
    frame = states().iloc[result.rows]
    weights = frame.w if "weights" in options else frame.w**0
    counts = resampling.counts(context.seed, range(reps))[:, resampling.unit_of_row]
    if not options:
        assert (frame.assign(n=counts[0] - 1).groupby([frame.g.map(SIDE), "t"]).n.sum() == 0).all()
    listed = np.array(all_combinations(frame, weights, 2005))
    drawn = np.array([all_combinations(frame, weights * times, 2005) for times in counts])
    lower = listed.min()
    upper = listed.max()

    def c_l(p):
        return np.sort(drawn.min(axis=1) - lower)[math.ceil(reps * p) - 1]

    def c_u(p):
        return np.sort(drawn.max(axis=1) - upper)[max(math.floor(reps * p), 1) - 1]

    width = max(0, upper - c_u(0.5) - lower + c_l(0.5))
    spread = max(c_l(0.75) - c_l(0.25), c_u(0.75) - c_u(0.25))
    p = 1 - stats.norm.cdf(width / math.log(len(frame)) / spread) * 0.05
    medians = [row(result, f"{end}_median", 2005).estimate for end in ("lower", "upper")]
    assert medians == pytest.approx([lower - c_l(0.5), upper - c_u(0.5)])
    last_period = result.tables["comparison"].query("period == 2005")
    table = last_period.set_index("method")[["conf_low", "conf_high"]]
    margins = stats.norm.ppf(0.975) * drawn.std(axis=0, ddof=1)
    expected = {
        "set": (lower - c_l(0.975), upper - c_u(0.025)),
        "att": (lower - c_l(p), upper - c_u(1 - p)),
        "percentile": (
            np.quantile(drawn.min(axis=1), 0.025, method="inverted_cdf"),
            np.quantile(drawn.max(axis=1), 0.975, method="inverted_cdf"),
        ),
        "intersection-union": ((listed - margins).min(), (listed + margins).max()),
        "DID against a": (listed[0] - margins[0], listed[0] + margins[0]),
    }
    np.testing.assert_allclose(table.loc[list(expected)], list(expected.values()), rtol=1e-9)
    effect = row(result, "att", 2005)
    assert (effect.conf_low, effect.conf_high) == pytest.approx(expected["att"])


@pytest.mark.parametrize(
    ("case", "lengths", "coverage"),
    [
        (1, [0.483, 0.478, 0.583, 0.575, 0.672, 0.661], 0.976),
        (2, [1.455, 1.404, 4.562, 4.472, 4.633, 4.542], 0.974),
    ],
)
def test_a_short_monte_carlo_matches_the_authors_table(case, lengths, coverage):
    formula = 'y ~ bracket(g, treated="treated", a="a", b="b", start=2, time=t)'

    def intervals(seed):
        spec = {
            "formula": formula,
            "data": {"simulate": "bracket", "case": case, "seed": seed},
            "inference": {"reps": 300, "seed": seed},
        }
        rows = didspec.load(spec).run()["model"].estimates
        return [(line.conf_low, line.conf_high) for line in rows if line.conf_low is not None]

    ends = np.array([intervals(seed) for seed in range(150)])
    truth = np.repeat([2, 3, 1], 2)
    covered = (ends[..., 0] <= truth) & (truth <= ends[..., 1])
    assert np.diff(ends).mean(axis=0).ravel() == pytest.approx(lengths, rel=0.03)
    assert covered.mean() == pytest.approx(coverage, abs=0.02)


@pytest.mark.parametrize(
    ("slopes", "least", "most"),
    [((0, 0, 0, -3, 0), 0, 0.09), ((0, 0, 0, 0, 0), 0, 0.09), ((2, 0.3, 0.2, -0.3, 0), 0.95, 1)],
)
def test_size_and_power_of_the_falsification_test(slopes, least, most):
    """On the edge of the bracket, under parallel trends, and well outside.

    0.09 is 5% plus two Monte Carlo errors.
    """
    p_values = [
        fit(states(seed, 4, 300, slopes), unit="id", reps=199).diagnostics["falsification_p"]
        for seed in range(120)
    ]
    assert least <= np.mean(np.array(p_values) < 0.05) <= most


def test_slack_and_its_breakdown_value():
    frame = states().eval("y = y + 4 * (g == 'GA') * (t >= 2003)")
    plain = fit(frame, unit="id")
    breakdown = plain.tables["sensitivity"].breakdown_slack[1]
    slackened = fit(frame, more=f", slack={breakdown}", unit="id")
    assert breakdown > 0
    assert row(slackened, "att", 2004).conf_low == pytest.approx(0, abs=1e-12)
    assert row(slackened, "upper", 2005).estimate == pytest.approx(
        row(plain, "upper", 2005).estimate + 3 * breakdown
    )


def test_automatic_controls_split_by_factor_loading():
    rng = np.random.default_rng(0)
    loadings = {"a1": 2.0, "b1": 0.2, "a2": 1.6, "b2": -0.5, "T": 1.0}
    factor = rng.normal(size=8)
    frame = pd.DataFrame(
        [
            (g, t, loading * factor[t] + rng.normal(0, 0.05))
            for g, loading in loadings.items()
            for t in range(8)
        ],
        columns=["g", "t", "y"],
    )
    result = didspec.fit(
        'y ~ bracket(g, treated="T", controls=auto, start=6)', frame, time="t", unit="g"
    )
    assert list(result.tables["groups"]["labels"]) == ["T", "a1, a2", "b1, b2"]
    assert any("in-sample" in note for note in result.notes)
    assert warned(result, "only 2 labels in a")
    assert "few_chosen_controls" in result.warning_codes
    with pytest.raises(didspec.EstimationError, match="side empty"):
        didspec.fit('y ~ bracket(g, treated="a1", controls=auto, start=6)', frame, time="t")


def test_one_row_in_each_cell_gives_no_interval():
    means = states().groupby(["g", "t"], as_index=False).y.mean()
    frame = means.replace("TN", "TX")
    frame.loc[0, "g"] = "TN"
    result = fit(frame)
    assert {estimate.term for estimate in result.estimates} == {"lower", "upper"}
    assert warned(result, "no intervals")
    assert set(result.warning_codes) == {"few_rows_in_group", "no_interval"}


def test_dates_and_numeric_labels():
    frame = states()
    dated = frame.assign(
        t=pd.to_datetime(frame.t.astype(str)),
        g=frame.g.map({"GA": 13, "AL": 1, "TN": 47, "NC": 37, "TX": 48}),
    )
    result = didspec.fit(
        'y ~ bracket(g, treated=13, a=[1, 47], b=37, start="2003-01-01")', dated, time="t"
    )
    assert row(result).at == "2003-01-01"
    np.testing.assert_array_equal(result.tidy().conf_low, fit(frame).tidy().conf_low)


def test_forty_periods():
    result = fit(states(periods=43), unit="id")
    assert len(result.estimates) == 40 * 6
    assert (result.tables["comparison"].method == "intersection-union").sum() == 12


def test_castle(cli, tmp_path):
    run = cli("run", ROOT / "specs/castle.yaml", "--out", "out")
    assert run.status == 0
    assert "2010: upper bound" in run.out
    assert {path.stem for path in (tmp_path / "out/figures").glob("*.png")} == {
        f"bounds-{name}" for name in ("bounds", "trends", "gaps", "slack")
    }


@pytest.mark.parametrize(
    ("old", "new", "change", "words"),
    [
        ('"GA"', '"GE"', None, "did you mean 'GA'"),
        ('"GA"', "GA", None, 'quotes: "GA"'),
        ('b="NC"', 'b="TN"', None, '"TN" is in both a and b'),
        ("2003", "2000", None, "is the first period"),
        ("2003", "2030", None, "not a period"),
        (
            "",
            "",
            lambda f: f.query("g != 'NC' or t != 2001"),
            "group b (NC) has no rows at t = 2001",
        ),
        ("", "", lambda f: f.assign(g=f.g.mask(f.index == 0, "NC")), "id = 0 changes group"),
        ("2003)", "2003) | id", None, "takes no fixed effects"),
        (
            'a=["AL", "TN"], b="NC"',
            "controls=auto",
            None,
            "needs 4 periods before start, and there are 3",
        ),
        (', b="NC"', "", None, "two control groups"),
    ],
)
def test_bad_input(old, new, change, words):
    formula = CALL.format(start=2003, more="").replace(old, new)
    frame = change(states()) if change else states()
    with pytest.raises(didspec.DidspecError) as caught:
        didspec.fit(formula, frame, time="t", unit="id")
    assert words in str(caught.value)
