import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.execution.workspace import Workspace
from tests.support import row, sales, warned


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def table(data, uses, **spec):
    plan = didspec.load(
        {"formula": f"{uses[0]} ~ did({uses[0]}) + {' + '.join(uses)}", **spec}, data
    )
    columns = Workspace.open(plan.compiled).table.columns
    return pd.DataFrame(
        {
            name: [np.nan if np.isnan(v) else columns[name].plain(v) for v in columns[name].values]
            for name in uses
        }
    )


def same(ours, theirs):
    pd.testing.assert_frame_equal(
        ours, theirs[list(ours)].reset_index(drop=True), check_dtype=False
    )


def test_a_join_equals_pandas_and_names_what_it_misses():
    frame = sales()
    other = (
        frame.groupby(["tract", "year"], as_index=False)
        .x.mean()
        .rename(columns={"x": "income"})
        .query("tract > 1")
    )
    other.assign(GEOID=other.tract.map("{:05d}".format)).drop(columns="tract").to_csv(
        "tracts.csv", index=False
    )
    join = [{"path": "tracts.csv", "by": {"tract": "GEOID", "year": "year"}}]
    same(table(frame, ["y", "income"], join=join), frame.merge(other, how="left"))
    plan = didspec.load({"formula": "y ~ did(after) + income", "join": join}, frame)
    result = plan.run()["model"]
    assert warned(result, f"{(frame.tract < 2).sum()} rows find no match in tracts.csv")
    assert "join_unmatched" in result.warning_codes
    assert "leading zeros match" in plan.explain() and "400 rows in, 400 out" in plan.explain()


@pytest.mark.parametrize(
    ("other", "words"),
    [
        (
            "tract,z\n1,1\n1,2\n",
            r"would repeat rows: tract = 1 is on 2 rows \(rows 2, 3\) of b.csv",
        ),
        ("tract,z\n777,1\n", "no key matches"),
        ("tract,zz\n1,1\n", "no column named 'z'"),
    ],
)
def test_a_bad_join(tmp_path, other, words):
    (tmp_path / "b.csv").write_text(other)
    with pytest.raises(didspec.DidspecError, match=words) as caught:
        table(sales(), ["y", "z"], join={"path": "b.csv", "by": "tract"})
    assert caught.value.place


def test_a_stack_equals_pandas_and_errors_name_the_wide_line():
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(
        rng.random((5, 4)), columns=["price_2001", "price_2002", "rent2001", "rent2002"]
    ).assign(id=range(5))
    wide.loc[3, "price_2002"] = 0
    wide.to_csv("wide.csv", index=False)
    stack = [
        {"columns": "price_*", "into": "price", "names": "year"},
        {"columns": ["rent2001", "rent2002"], "into": "rent", "names": "year"},
    ]
    theirs = (
        pd.wide_to_long(wide, ["price_", "rent"], "id", "year")
        .sort_index()
        .reset_index()
        .rename(columns={"price_": "price"})
    )
    same(table("wide.csv", ["id", "year", "price", "rent"], stack=stack), theirs)
    with pytest.raises(didspec.DataError, match="row 5 of wide"), pytest.warns(UserWarning):
        didspec.load(
            {"data": "wide.csv", "stack": stack, "formula": "log(price) ~ did(rent)"}
        ).run()["model"]


def test_a_collapse_fills_only_the_cells_that_can_exist():
    frame = sales(300).assign(county=lambda f: f.tract // 10)
    collapse = {
        "by": ["county", "tract", "kind", "year"],
        "columns": {"n": "count()", "m": "mean(y)", "half": "sum(x) / 2"},
    }
    ours = table(
        frame,
        ["county", "tract", "kind", "year", "n", "m", "half"],
        collapse=collapse,
        where="dist < 1",
    )
    kept = frame.query("dist < 1")
    keys = ["tract", "kind", "year"]
    theirs = kept.groupby(keys).agg(
        n=("y", "size"), m=("y", "mean"), half=("x", lambda x: x.sum() / 2)
    )
    theirs = (
        theirs.reindex(pd.MultiIndex.from_product(theirs.index.levels))
        .fillna({"n": 0, "half": 0})
        .reset_index()
    )
    same(ours, theirs.assign(county=theirs.tract // 10))


def test_incidents_become_counts_whose_empty_cells_keep_their_distance_and_timing():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "x": 10 * rng.integers(0, 6, 400) + rng.random(400),
            "z": 0,
            "month": rng.integers(1, 25, 400),
        }
    )
    pd.DataFrame({"x": 10 * np.arange(6), "z": 0, "opened": 8 + 2 * np.arange(6)}).to_csv(
        "s.csv", index=False
    )
    spec = {
        "sites": {"path": "s.csv", "loc": ["x", "z"], "date": "opened", "distance_unit": "planar"},
        "design": {"time": "month"},
        "derive": {"ring": "cut(dist, [0.5, 1])", "since": "floor(event_time / 6)"},
        "collapse": {
            "by": ["site", "ring", "month"],
            "columns": {"thefts": "count()", "dist": "mean(dist)"},
        },
    }
    cells = table(frame, ["site", "ring", "month", "thefts", "dist", "post", "since"], **spec)
    assert len(cells) == 6 * 2 * 24 and cells.thefts.sum() == 400 and (cells.thefts == 0).any()
    assert ((cells.dist > 0.5) + 1 == cells.ring).all() and (
        cells.post == (cells.month >= 6 + 2 * cells.site)
    ).all()
    assert (cells.since == (cells.month - 6 - 2 * cells.site) // 6).all()
    assert didspec.load({**spec, "formula": "thefts ~ rings(dist, 0.5, 1)"}, frame).run()[
        "model"
    ].n == len(cells)
    with pytest.raises(didspec.DataError, match="x varies within the cells"):
        table(frame, ["x"], **spec)


def test_a_reshape_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr("didspec.limits.RESHAPED_ROWS", 100)
    with pytest.raises(didspec.DataError, match="past the limit of 100"):
        table(sales(), ["n"], collapse={"by": ["tract", "year"], "columns": {"n": "count()"}})
    with pytest.raises(didspec.DataError, match="past the limit of 100"):
        table(sales(), ["v"], stack={"columns": ["x", "y"], "into": "v", "names": "k"})


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ("mean(x", "mean"),
        ("sum(x", lambda x: x.sum(min_count=1)),
        ("count(x", "count"),
        ("least(x", "min"),
        ("greatest(x", "max"),
        ("sd(x", "std"),
        ("quantile(x, 0.3", lambda x: x.quantile(0.3)),
    ],
)
def test_group_functions_equal_pandas(ours, theirs):
    frame = sales().assign(x=lambda f: f.x.where(f.w < 1.7))
    expected = frame.assign(v=frame.groupby(["tract", "kind"]).x.transform(theirs))
    same(table(frame, ["v"], derive={"v": f"{ours}, by=[tract, kind])"}), expected)


@pytest.mark.parametrize(
    "times",
    [
        [2000, 2004, 2012],
        ["2010q4", "2011q1", "2011q3"],
        pd.to_datetime(["2010-01-31", "2010-02-28", "2010-04-30"]),
    ],
)
def test_lags_and_leads_respect_units_and_gaps(times):
    frame = pd.DataFrame({"id": [1, 1, 1, 2, 2, 2], "t": list(times) * 2, "x": np.arange(6.0)})[
        ::-1
    ]
    found = table(
        frame,
        ["a", "b"],
        derive={"a": "lag(x)", "b": "lead(x, 2, by=id, time=t)"},
        design={"unit": "id", "time": "t"},
    )
    same(
        found,
        pd.DataFrame(
            {
                "a": [np.nan, 0, np.nan, np.nan, 3, np.nan],
                "b": [np.nan, 2, np.nan, np.nan, 5, np.nan],
            }
        )[::-1],
    )


def test_patterns_and_partitioned_folders_read_as_one_table():
    frame = sales().assign(tract=lambda f: f.tract.map("{:02d}".format))
    formula = "y ~ did(after) + x | tract + year"
    frame.to_parquet("folder", partition_cols=["year"])
    for year, part in frame.groupby("year"):
        part.to_csv(f"sales_{year}.csv", index=False)
    expected = row(didspec.fit(formula, frame)).estimate
    for data in ("folder", "sales_*.csv"):
        assert row(didspec.fit(formula, data)).estimate == pytest.approx(expected)
    with pytest.raises(didspec.DataError, match="of sales_2000"):
        didspec.fit("log(x) ~ did(after)", "sales_*.csv")
    assert (
        "data sales_2003.csv_sha256"
        in didspec.load({"data": "sales_*.csv", "formula": formula}).run().run.data
    )


def test_r_files_keep_dates_and_factors(shared):
    import rdata

    rdata.write_rds("a.rds", pd.DataFrame({"kind": pd.Categorical(["b", "a"]), "y": [1.5, 2]}))
    same(table("a.rds", ["y", "kind"]), pd.DataFrame({"y": [1.5, 2], "kind": ["b", "a"]}))
    assert table(shared("seattle_sales.rda"), ["sale_date"]).sale_date[0] == "2013-02-06"
