"""Counts that are blown up into incidents and collapsed again must come back whole."""

import itertools
import re
import warnings

import numpy as np
import pandas as pd
import pytest
import yaml

import didspec

PANEL = {"unit": "id", "time": "t"}
FORMULA = "n ~ did(d) | id + t"


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def grid(**axes):
    return pd.MultiIndex.from_product(axes.values(), names=list(axes)).to_frame(index=False)


def with_counts(cells, mean=1.5, seed=0):
    return cells.assign(n=np.random.default_rng(seed).poisson(mean, len(cells)))


def counts(mean=1.5, seed=0):
    cells = grid(id=range(30), t=range(2010, 2020))
    cells["start"] = np.array([2013, 2016, 2030])[cells.id % 3]
    cells["d"] = 1 * (cells.t >= cells.start)
    return with_counts(cells, mean * np.where(cells.d, 0.6, 1), seed)


def incidents(cells):
    return cells.loc[cells.index.repeat(cells.n)].drop(columns="n").sample(frac=1, random_state=0)


def plan(rows, by, formula=FORMULA, fill=True, columns=None, **spec):
    collapse = {"by": list(by), "columns": {"n": "count()", **(columns or {})}, "fill": fill}
    return didspec.load({"formula": formula, "collapse": collapse, **spec}, rows)


def result(*arguments, **options):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the model 'model' was not estimated")
        return plan(*arguments, **options).run()["model"]


def table(rows, by, uses=(), **options):
    """The cells, and the codes of the warnings."""
    formula = " + ".join(["n ~ did(n)", *uses])
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        cells = plan(rows, by, formula, **options).data()
    return cells, [re.search(r"\[(\w+)\]$", str(warning.message))[1] for warning in caught]


def assert_same_cells(ours, expected, keys):
    columns = [name for name in ours if name in expected]
    pd.testing.assert_frame_equal(
        ours.sort_values(keys, ignore_index=True)[columns],
        expected.sort_values(keys, ignore_index=True)[columns],
        check_dtype=False,
    )


def assert_same_estimate(ours, cells, formula=FORMULA):
    (theirs,) = didspec.fit(formula, cells).estimates
    assert ours.estimates[0].estimate == pytest.approx(theirs.estimate, abs=1e-9)
    assert ours.estimates[0].std_error == pytest.approx(theirs.std_error, abs=1e-9)


@pytest.mark.parametrize(
    "by", list(itertools.permutations(["id", "t", "d", "start"])), ids="-".join
)
@pytest.mark.parametrize("known", ["derived", "joined"])
@pytest.mark.parametrize("design", [PANEL, {}], ids=["roles", "no roles"])
def test_every_order_of_the_keys_gives_the_estimate_of_the_counts(by, known, design):
    cells = counts(seed=sum(map(ord, by[0] + by[1])))
    cells[["id", "t", "d"]].to_csv("laws.csv", index=False)
    spec = {"derive": {"d": "t >= start"}}
    if known == "joined":
        spec = {"join": {"path": "laws.csv", "by": ["id", "t"]}}
    ours = result(incidents(cells).drop(columns="d"), by, design=design, **spec)
    assert_same_estimate(ours, cells)
    assert ours.warning_codes == ["staggered_timing"]


@pytest.mark.parametrize("by", list(itertools.permutations("uwdk")), ids="".join)
def test_keys_whose_names_and_values_say_nothing(by):
    cells = with_counts(grid(u=range(20), w=range(6), k=["a", "b"]), mean=30)
    cells["d"] = 1 * (cells.u < 10) * (cells.w > 2)
    ours, codes = table(incidents(cells), by)
    assert_same_cells(ours, cells, ["u", "w", "k"])
    assert not codes


@pytest.mark.parametrize("names", [("year", "month"), ("yr", "mo")])
@pytest.mark.parametrize("order", list(itertools.permutations(range(3))))
def test_no_period_is_invented(names, order):
    cells = grid(id=range(10), year=range(2010, 2013), month=range(1, 13))
    cells = with_counts(cells[(100 * cells.year + cells.month).between(201007, 201206)])
    cells = cells.rename(columns=dict(zip(["year", "month"], names, strict=True)))
    keys = ["id", *names]
    ours, codes = table(incidents(cells), [keys[position] for position in order])
    assert_same_cells(ours, cells, keys)
    assert not codes


def test_a_part_of_time_under_another_name_is_warned_of_and_the_fix_works():
    cells = grid(id=range(10), year=range(2010, 2013), mes=range(1, 13))
    cells = with_counts(cells[(100 * cells.year + cells.mes).between(201007, 201206)], 5)
    keys = ["id", "year", "mes"]
    with pytest.warns(UserWarning, match="cells_may_not_exist") as caught:
        plan(incidents(cells), keys, "n ~ did(n)").data()
    fix = re.search(r"and (fill: \S.*?) that they cannot", str(caught[0].message))[1]
    ours, codes = table(incidents(cells), keys, **yaml.safe_load(fix))
    assert_same_cells(ours, cells, keys)
    assert not codes


@pytest.mark.parametrize("key", ["cohort", "rel_year", "post"])
def test_a_key_that_only_looks_like_time_is_not_a_period(key):
    cells = counts(mean=30)
    cells[key] = {"cohort": cells.start, "rel_year": cells.t - cells.start, "post": cells.d}[key]
    for design in (PANEL, {}):
        ours, _ = table(incidents(cells), ["id", "t", key], design=design)
        assert_same_cells(ours, cells, ["id", "t"])


def test_nested_codes_keep_their_pairs_and_kinds_are_crossed():
    counties = grid(state=range(4), county=range(6)).query("county < 3 + state")
    cells = with_counts(counties.merge(grid(t=range(8)), how="cross"), 20)
    ours, codes = table(incidents(cells), ["state", "county", "t"])
    assert_same_cells(ours, cells, ["state", "county", "t"])
    assert codes == ["places_without_rows"]
    assert (
        table(incidents(cells), ["state", "county", "t"], fill=[["state", "county"], "t"])[1] == []
    )
    crossed, _ = table(incidents(cells), ["state", "county", "t"], fill=["state", "county", "t"])
    assert len(crossed) == 4 * 6 * 8

    cells = grid(tract=range(30), kind=["common", "rare"], t=range(8))
    cells = with_counts(cells, np.where(cells.kind == "rare", 0.2, 3))
    assert (cells.groupby(["tract", "kind"]).n.sum() == 0).any()
    ours, codes = table(incidents(cells), ["tract", "kind", "t"])
    assert_same_cells(ours, cells, ["tract", "kind", "t"])
    assert codes == ["places_without_rows"]


def test_a_place_is_not_lost_where_each_day_has_one_incident():
    rows = pd.DataFrame({"tract": np.arange(60) % 7, "day": np.arange(60)})
    ours, _ = table(rows.assign(county=rows.tract // 3), ["county", "tract", "day"])
    assert len(ours) == 7 * 60 and ours.n.sum() == 60 and (ours.county == ours.tract // 3).all()


@pytest.mark.parametrize(
    ("by", "formula", "columns", "unknown"),
    [
        (["id", "t"], FORMULA, None, "d"),
        (["id", "t", "d"], FORMULA, None, "d"),
        (["id", "t"], FORMULA, {"d": "greatest(d)"}, "greatest(d)"),
        (["id", "t"], "n ~ did(t >= start) + age | id + t", {"age": "mean(age)"}, "mean(age)"),
        (["id", "t"], "n / people ~ did(t >= start) | id + t", None, "people"),
        (["id", "t"], "n ~ did(t >= start, weights=people) | id + t", None, "people"),
    ],
)
def test_what_an_empty_cell_cannot_know_is_refused(by, formula, columns, unknown):
    cells = counts().assign(people=lambda frame: 100 + frame.index)
    rows = incidents(cells).assign(age=lambda frame: np.arange(len(frame)))
    cause = f"nothing says what {unknown} is in {(cells.n == 0).sum()} empty cells"
    with pytest.raises(didspec.DataError, match=re.escape(cause)):
        result(rows, by, formula, columns=columns)


def test_the_refusals_join_works_as_it_is_written():
    cells = counts()
    cells[["id", "t", "d"]].to_csv("laws.csv", index=False)
    with pytest.raises(didspec.DataError) as refusal:
        result(incidents(cells), ["id", "t"])
    join, derive = re.search(r"with (join: .*?}}) and (derive: .*?})", refusal.value.hint).groups()
    spec = yaml.safe_load(f"{join}\n{derive}".replace("FILE", "laws.csv"))
    assert_same_estimate(result(incidents(cells), ["id", "t"], **spec), cells)


def test_a_model_of_means_needs_nothing_in_the_empty_cells():
    rows = incidents(counts())
    rows["price"] = np.random.default_rng(1).normal(size=len(rows))
    means = rows.groupby(["id", "t", "d"], as_index=False).price.mean()
    formula = "price ~ did(d) | id + t"
    ours = result(rows, ["id", "t"], formula, columns={"price": "mean(price)"})
    assert_same_estimate(ours, means, formula)
    assert [(drop.reason, drop.rows) for drop in ours.dropped] == [
        ("missing price", 300 - len(means))
    ]


def test_chains_of_joins_and_of_columns_that_replace_themselves():
    cells = counts()
    cells[["id"]].drop_duplicates().assign(state=lambda f: f.id % 3).to_csv("a.csv", index=False)
    laws = cells.assign(state=cells.id % 3, law=np.where(cells.d, "on", "off"))
    laws[["state", "t", "law"]].drop_duplicates().to_csv("b.csv", index=False)
    ours = result(
        incidents(cells)[["id", "t"]],
        ["id", "t"],
        columns={"d": "mean(law)"},
        join=[{"path": "a.csv", "by": "id"}, {"path": "b.csv", "by": ["state", "t"]}],
        derive={"law": 'law == "on"'},
    )
    assert_same_estimate(ours, cells)


def test_a_join_that_lacks_an_empty_cell_is_warned_of():
    cells = counts()
    cells[cells.n > 0][["id", "t", "d"]].to_csv("laws.csv", index=False)
    join = {"path": "laws.csv", "by": ["id", "t"]}
    ours = result(incidents(cells).drop(columns="d"), ["id", "t"], join=join)
    assert "join_unmatched" in ours.warning_codes


def test_the_filter_rules_out_empty_cells_too():
    cells = counts()
    rows = incidents(cells).assign(size=lambda frame: np.arange(len(frame)) + 1)
    ours, _ = table(rows, ["id", "t"], where="size > 0 and (t >= start - 3 or start > 2020)")
    assert_same_cells(ours, cells.query("t >= start - 3 or start > 2020"), ["id", "t"])


@pytest.fixture
def dated():
    """Incidents by day around six sites, which open on the first of different months."""
    rng = np.random.default_rng(0)
    opened = pd.date_range("2010-06-01", periods=6, freq="2MS")
    pd.DataFrame({"x": 10 * np.arange(6), "z": 0, "opened": opened}).to_csv("s.csv", index=False)
    days = pd.date_range("2010-01-01", "2011-12-31")
    site = rng.integers(0, 6, 300)
    date = np.concatenate([days[[0, -1]], rng.choice(days, 298)])
    rows = pd.DataFrame({"x": 10 * site + rng.random(300), "z": 0, "date": date})
    sites = {"path": "s.csv", "loc": ["x", "z"], "date": "opened", "distance_unit": "planar"}
    return rows, {"sites": sites, "design": {"time": "date"}}, opened


def test_timing_by_day_reaches_empty_months(dated):
    rows, spec, opened = dated
    derive = {"ym": "12 * year(date) + month(date)", "ring": "cut(dist, [0.05, 1])"}
    cells, codes = table(rows, ["site", "ring", "ym"], ["post"], derive=derive, **spec)
    assert len(cells) == 6 * 2 * 24 and not codes
    first = (12 * opened.year + opened.month).to_numpy()[cells.site.astype(int) - 1]
    assert (cells.post == (cells.ym >= first)).all()


@pytest.mark.parametrize("most_slots", [5_000_000, 600])
def test_each_site_has_the_event_periods_of_the_datas_window(dated, monkeypatch, most_slots):
    monkeypatch.setattr("didspec.transforms.collapse.slots._MOST_TIMED_SLOTS", most_slots)
    rows, spec, opened = dated
    cells, _ = table(rows, ["site", "since"], derive={"since": "floor(event_time / 60)"}, **spec)
    for site, day in enumerate(opened, start=1):
        ends = [(end - day).days // 60 for end in (rows.date.min(), rows.date.max())]
        assert cells[cells.site == site].since.tolist() == list(range(ends[0], ends[1] + 1))
    assert cells.n.sum() == len(rows)


def test_a_start_within_a_period_splits_only_that_period():
    days = pd.date_range("2010-01-01", "2013-12-31", freq="5D")
    rows = grid(id=range(4), date=days).sample(frac=0.3, random_state=0)
    derive = {"year": "year(date)", "d": '(id < 2) * (date >= date("2012-07-01"))'}
    cells, _ = table(rows, ["id", "year", "d"], derive=derive)
    treated = [(2010, 0), (2011, 0), (2012, 0), (2012, 1), (2013, 1)]
    assert list(zip(cells[cells.id == 0].year, cells[cells.id == 0].d, strict=True)) == treated
    assert cells[cells.id == 3].d.tolist() == [0] * 4


def test_sums_of_unknown_amounts():
    rows = pd.DataFrame({"id": [1, 1, 1, 2], "t": [1, 1, 2, 1], "y": [2, np.nan, np.nan, 4]})
    cells, codes = table(rows, ["id", "t"], columns={"y": "sum(y)"})
    np.testing.assert_array_equal(cells.y, [2, np.nan, 4, 0])
    assert codes == ["sum_incomplete"]


def test_explain_gives_the_rule_and_what_empty_cells_hold():
    cells = counts()
    rows = incidents(cells).drop(columns="d")
    explained = plan(
        rows, ["id", "t"], FORMULA + " + start^t", derive={"d": "t >= start"}
    ).explain()
    text = " ".join(explained.split())
    assert f"make 300 cells, of which {(cells.n == 0).sum()} had no rows" in text
    assert "cross the values that occur: 30 of id, by 10 of t" in text
    assert "In an empty cell, d is derived; start is that of its id." in text


@pytest.mark.parametrize(
    ("fill", "message"),
    [
        (["id", "tt"], "not a key of the collapse"),
        (["id", ["t", "id"]], "twice"),
        ([], "empty list"),
        (["id"], "fill leaves out t"),
    ],
)
def test_a_bad_fill(fill, message):
    with pytest.raises(didspec.DidspecError, match=message):
        table(incidents(counts()), ["id", "t"], fill=fill)


@pytest.mark.parametrize("design", [{}, {"time": "ev"}, {"unit": "id", "time": "ev"}])
@pytest.mark.parametrize("time", ["t", "w"])
def test_an_event_period_gets_the_cells_of_its_places_window(design, time):
    cells = with_counts(grid(id=range(12), w=range(10))).rename(columns={"w": time})
    cells["ev"] = cells[time] - np.where(cells.id < 6, 3, 5)
    derive = {"ev": f"{time} - ifelse(id < 6, 3, 5)"}
    rows = incidents(cells).drop(columns="ev")
    ours, _ = table(rows, ["id", "ev"], derive=derive, design=design)
    assert_same_cells(ours, cells, ["id", "ev"])


def test_a_count_made_before_the_collapse_is_no_excuse():
    derive = {"d": "t >= start", "cell": "count(by=[id, t])"}
    with pytest.raises(didspec.DataError, match="nothing says what cell is"):
        result(incidents(counts()), ["id", "t"], "cell ~ did(d) | id + t", derive=derive)


def test_short_end_periods_are_warned_of_until_the_filter_removes_them(dated):
    rows, spec, _ = dated
    derive = {"since": "floor(event_time / 70)"}
    assert table(rows, ["site", "since"], derive=derive, **spec)[1] == ["partial_periods"]
    whole = "since >= -2 and since <= 2"
    assert table(rows, ["site", "since"], derive=derive, where=whole, **spec)[1] == []


def test_periods_with_no_row_are_warned_of_and_the_remedy_keeps_them():
    rows = incidents(counts()).assign(big=lambda frame: 1 * (frame.t != 2014))
    assert table(rows, ["id", "t"], where="big == 1")[1] == ["periods_without_rows"]
    cells, codes = table(rows, ["id", "t"], columns={"n": "sum(big == 1)"})
    assert len(cells) == 300 and not codes


def test_months_from_dates_with_sites_that_open_within_one(dated):
    rows, spec, opened = dated
    pd.read_csv("s.csv").assign(opened=opened + pd.Timedelta(days=9)).to_csv("s.csv", index=False)
    derive = {"m": "date(year(date), month(date), 1)", "ring": "cut(dist, [0.5, 1])"}
    options = {"columns": {"dist": "mean(dist)"}, "derive": derive, "sites": spec["sites"]}
    keys = ["site", "ring", "m"]
    with pytest.raises(didspec.DataError, match="Set the role time to the key"):
        result(rows, keys, "n ~ rings(dist, 0.5, 1)", design={"time": "date"}, **options)
    ours = result(rows, keys, "n ~ rings(dist, 0.5, 1)", design={"time": "m"}, **options)
    assert ours.n == 6 * 2 * 24 and "edge_within_cells" not in ours.warning_codes
    other = result(rows, keys, "n ~ rings(dist, 0.3, 1)", design={"time": "m"}, **options)
    assert "edge_within_cells" in other.warning_codes
