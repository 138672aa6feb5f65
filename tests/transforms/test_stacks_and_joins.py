"""No column is lost or renamed by accident, and a key means the same on both sides."""

import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import didspec
from tests.pieces import codes_of, prepared, values_of


@pytest.fixture(autouse=True)
def in_own_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def stacked(header, columns, **more):
    """One row, whose cells count from 0."""
    cells = ",".join(map(str, range(len(header.split(",")))))
    Path("a.csv").write_text(f"{header},id\n{cells},7\n")
    stack = {"columns": columns, "into": "p", "names": "t"}
    return prepared("p", **{"data": "a.csv", "stack": stack, **more})


@pytest.mark.parametrize(
    ("header", "columns", "names", "corrected"),
    [
        ("1910,1920,2010,2020", ["19*", "20*"], [1910, 1920, 2010, 2020], True),
        ("y1990,y2000", ["y19*", "y20*"], [1990, 2000], True),
        ("y_2000,y_1990", ["y_19*", "y_2000"], [2000, 1990], True),
        ("price_1,prix_2", ["price_*", "prix_*"], [1, 2], False),
        ("y_2008,y_2009", "y_20*", [8, 9], False),
        ("y_1,y_2", ["y_*", "Y_2"], [1, 2], False),
        ("y_pre,y_post", None, ["pre", "post"], True),
        ("pre,post", None, ["pre", "post"], True),
        ("yPrice,yProfit", None, ["Price", "Profit"], True),
        ("ybefore,yafter", None, ["before", "after"], False),
        ("rent2001,rent2002", None, [2001, 2002], False),
        ("d_0.25,d_0.5", None, ["0.25", "0.5"], True),
        ("e_-2,e_-1", None, [-2, -1], True),
        ("y,yy", None, ["y", "yy"], True),
    ],
)
def test_the_names_of_a_stack(header, columns, names, corrected):
    table = stacked(header, columns or header.split(","))
    assert values_of(table, "t") == names
    assert values_of(table, "p") == list(range(len(names)))
    assert bool(table.changed_defaults) == corrected
    expected = ["stack_splits_number"] if columns == "y_20*" else []
    assert [caution.code for caution in table.warnings] == expected


@pytest.mark.parametrize(
    ("header", "columns", "words"),
    [
        ("a_1,b_1", ["a_*", "b_*"], "'a_1' and 'b_1' would both"),
        ("a_1,a_01", "a_*", "'a_1' and 'a_01' would both"),
        ("a_1,A_1", "a_*", "'a_1' and 'A_1' would both"),
        ("a_1,a_1,a_2", "a_*", "2 columns .* are named 'a_1'"),
    ],
)
def test_a_stack_that_would_lose_a_column_is_refused(header, columns, words):
    with pytest.raises(didspec.DataError, match=words) as caught:
        stacked(header, columns)
    assert caught.value.place


def test_a_stack_does_not_replace_a_column_in_silence():
    assert codes_of(stacked("a1,a2,t", "a*")) == ["stack_column_clash"]
    with pytest.raises(didspec.SpecError, match="into and names are both 'p'"):
        stacked("a1,a2", "a*", stack={"columns": "a*", "into": "p", "names": "p"})


@pytest.mark.parametrize(
    ("header", "first", "second"),
    [("incm,incf,popm,popf", ["incm", "incf"], ["popm", "popf"]), ("a1,a2,b01,b02", "a*", "b*")],
)
def test_two_stacks_line_up(header, first, second):
    stacks = [
        {"columns": first, "into": "p", "names": "t"},
        {"columns": second, "into": "q", "names": "t"},
    ]
    table = stacked(header, None, stack=stacks)
    assert values_of(table, "p") == [0, 1]
    assert values_of(table, "q") == [2, 3]


def test_stacks_that_never_meet_are_warned_of():
    stacks = [{"columns": f"{name}*", "into": name * 2, "names": "p"} for name in "ab"]
    assert codes_of(stacked("a_1,b1", None, stack=stacks)) == ["stacks_apart"]


def test_a_wide_column_stays_if_it_is_used():
    table = stacked("a_1,a_2,a_3", "a_*", derive={"gain": "p - a_2 + A_1"})
    assert sorted(values_of(table, "gain")) == [-1, 0, 1]
    assert "a_3" not in table.columns


def test_the_memory_of_a_stack_grows_with_its_cells():
    def peak(columns):
        wide = pd.DataFrame(np.ones((200, columns))).add_prefix("p_")
        tracemalloc.start()
        prepared("p", wide, stack={"columns": "p_*", "into": "p", "names": "t"})
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return most

    peak(3)
    assert peak(300) < 20 * peak(30)


@pytest.mark.parametrize(
    ("cells", "values"),
    [
        ("Y,Y\nN,U", ["Y", "Y", "N", "U"]),
        ("Y,Y\nN,Y", [1, 1, 0, 1]),
        ("1,-\n2,-", [1, None, 2, None]),
    ],
)
def test_stacked_columns_mean_the_same(cells, values):
    Path("a.csv").write_text(f"f1,f2\n{cells}\n")
    table = prepared("p", "a.csv", stack={"columns": "f*", "into": "p", "names": "t"})
    assert values_of(table, "p") == values


def joined(uses, **join):
    Path("a.csv").write_text("k,Population,note\n1,100,a\n2,200,b\n")
    Path("b.csv").write_text("k,Population,note,fips\n2,90,c,2\n1,40,d,1\n")
    return prepared(uses, "a.csv", join={"path": "b.csv", "by": "k", **join})


def test_a_join_renames():
    table = joined("women + population", rename={"Population": "women"})
    assert values_of(table, "women") == [40, 90]
    assert values_of(table, "population") == [100, 200]
    assert table.joined_by == {"women": "join 1"}
    assert not table.warnings


@pytest.mark.parametrize("key", ["fips", "id"])
def test_a_renamed_key_goes_by_either_name(key):
    table = joined("women", by={"k": key}, rename={"fips": "id", "Population": "women", "k": "j"})
    assert values_of(table, "women") == [40, 90]
    assert not table.warnings


def test_a_column_that_is_left_out_is_said():
    table = joined("Population")
    assert values_of(table, "Population") == [100, 200]
    assert codes_of(table) == ["join_column_clash"]
    assert "rename: {Population: " in table.warnings[0].text
    assert "Left out of b.csv, since both tables have them: note." in table.notes


def test_a_clash_with_a_stacked_column_is_said():
    Path("b.csv").write_text("id,p\n7,1\n")
    table = stacked("a1,a2", "a*", join={"path": "b.csv", "by": "id"})
    assert codes_of(table) == ["join_column_clash"]


@pytest.mark.parametrize(
    ("rename", "words"),
    [
        ({"Populaton": "women"}, "did you mean 'Population'"),
        ({"women": "Population"}, "own name comes first"),
        ({"Population": "note"}, "already has a column named 'note'"),
        ({"Population": "a", "note": "a"}, "both renamed to 'a'"),
    ],
)
def test_a_bad_rename(rename, words):
    with pytest.raises(didspec.SpecError, match=words) as caught:
        joined("k", rename=rename)
    assert caught.value.place


def test_a_join_of_the_sites_renames():
    Path("s.csv").write_text("name,x,y,size\na,0,0,1\nb,9,0,2\n")
    Path("more.csv").write_text("name,size\nb,20\na,10\n")
    join = {"path": "more.csv", "by": "name", "rename": {"size": "jobs"}}
    sites = {"path": "s.csv", "loc": ["x", "y"], "distance_unit": "planar", "join": join}
    table = prepared("site_jobs + site_size", {"x": [8, 1], "y": [1, 1]}, sites=sites)
    assert values_of(table, "site_jobs") == [20, 10]
    assert values_of(table, "site_size") == [2, 1]
    assert not table.warnings


def by_labelled_key(labels):
    pd.DataFrame({"k": [1, 2]}).to_stata("a.dta", value_labels={"k": {1: "AL", 2: "GA"}})
    pd.DataFrame({"k": [1, 2, 3], "z": [10, 20, 30]}).to_stata("b.dta", value_labels={"k": labels})
    return prepared("z", "a.dta", join={"path": "b.dta", "by": "k"})


def test_labelled_keys():
    recoded = by_labelled_key({1: "AK", 2: "AL", 3: "GA"})
    assert values_of(recoded, "z") == [20, 30]
    assert recoded.changed_defaults
    reworded = by_labelled_key({1: "Alabama", 2: "Georgia"})
    assert values_of(reworded, "z") == [10, 20]
    assert codes_of(reworded) == ["join_labels_differ"]
    assert not by_labelled_key({1: "al", 2: "GA", 3: "TX"}).warnings
    with pytest.raises(didspec.DataError, match="not every code has a label"):
        by_labelled_key({1: "AK", 2: "AL"})


def test_a_key_of_yes_and_no_meets_a_third_code():
    Path("b.csv").write_text("f,z\nU,1\nN,2\nY,3\n")
    table = prepared("z", {"f": ["Y", "N"]}, join={"path": "b.csv", "by": "f"})
    assert values_of(table, "z") == [3, 2]
