"""Files as people save them give the values of a clean one, or an error that names the fix."""

import datetime
import gzip
import sys
import zipfile

import numpy as np
import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest

import didspec
from didspec.data.dataset import Reading
from didspec.data.files import read_file
from didspec.data.source import Read
from tests.support import dropped, row, sales

CLEAN = (
    "price,dist,sold,town,new\n"
    "1250.5,0.25,2020-03-14,Köln,1\n"
    "-30,1.5,2019-12-01,Bonn,0\n"
    ",2,2021-01-02,Köln,1\n"
)
EXPECTED = {
    "price": [1250.5, -30, None],
    "dist": [0.25, 1.5, 2],
    "sold": ["2020-03-14", "2019-12-01", "2021-01-02"],
    "town": ["Köln", "Bonn", "Köln"],
    "new": [1, 0, 1],
}


@pytest.fixture
def read(tmp_path):
    def values(content, names=EXPECTED, name="f.csv", **options):
        if content is not None:
            (tmp_path / name).write_bytes(
                content if isinstance(content, bytes) else content.encode()
            )
        columns = read_file(tmp_path / name, Reading(dict.fromkeys(names), **options)).columns
        return {
            key: [None if np.isnan(v) else column.plain(v) for v in column.values]
            for key, column in columns.items()
        }

    return values


def swapped(*pairs):
    text = CLEAN
    for old, new in zip(pairs[::2], pairs[1::2], strict=True):
        text = text.replace(old, new)
    return text


def dated(*spellings):
    return swapped(
        *(word for pair in zip(EXPECTED["sold"], spellings, strict=True) for word in pair)
    )


LINES = CLEAN.splitlines()
SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252")
    },
    "separate accents": swapped("ö", "o\u0308"),
    "a stray byte in UTF-8": b"Title \xe9\n" + CLEAN.encode(),
    "crlf": swapped("\n", "\r\n"),
    "cr": swapped("\n", "\r"),
    "no last newline": CLEAN.rstrip(),
    "tabs": swapped(",", "\t"),
    "sep line": "sep=;\n" + swapped(",", ";"),
    "decimal commas": swapped(",", ";", ".", ",", "1250", "1.250"),
    "space thousands": swapped(",", ";", ".", ",", "1250", "1\u00a0250"),
    "currency": swapped("1250.5", '"$1,250.50"', "-30", "($30.00)"),
    "minus sign": swapped("-30", "−30"),
    "percent": swapped("0.25", "25%", ",1.5", ",150%", ",2,", ",200 %,"),
    "titles": "Home sales\nExported, by hand\n\n" + CLEAN,
    "empty rows and columns": "\n".join(
        [
            ",,,,,,",
            *(f",{line}," for line in LINES[:2]),
            "",
            ",,,,,,",
            *(f",{line}," for line in LINES[2:]),
            ",,,,,,",
        ]
    ),
    "footnote and total": CLEAN + "Total,3.75,,,2\n\nSource: the county\n",
    "write.csv": "\n".join(f'"{index or ""}",{line}' for index, line in enumerate(LINES)),
    "write.table": "\n".join(
        (f'"{index}" ' if index else "") + line.replace(",", " ")
        for index, line in enumerate(swapped("\n,", "\nNA,").splitlines())
    ),
    "trailing delimiter": "\n".join([LINES[0], *(f"{line}," for line in LINES[1:])]),
    "padded": swapped(",", " , ", "Bonn", '"Bonn"').replace('" ,', '",'),
    "headers": swapped("price,dist", " Price ,DIST"),
    "yes and no": swapped(",1\n", ",YES\n", ",0\n", ",no\n"),
    "true and false": swapped(",1\n", ",True\n", ",0\n", ",FALSE\n"),
    **{
        f"missing as {word}": swapped("\n,", f"\n{word},")
        for word in ("NA", ".", "#N/A", "n/a", "NULL", ".a", "-")
    },
    "us dates": dated("3/14/2020", "12/1/2019", "1/2/2021"),
    "european dates": dated("14.03.2020", "01.12.2019", "02.01.2021"),
    "short years": dated("14/03/20", "01/12/19", "02/01/21"),
    "named months": dated("14mar2020", '"December 1, 2019"', "2-Jan-21"),
    "with times": dated("2020-03-14T00:00:00Z", "2019/12/01 12:00 AM", "2021-01-02 00:00"),
    "a date that lost its format": dated("2020-03-14", "43800", "2021-01-02"),
}


@pytest.mark.parametrize("how", SAVED)
def test_a_saved_file_reads_as_the_clean_one(read, how):
    assert read(SAVED[how]) == EXPECTED


@pytest.mark.parametrize(
    "how", [how for how in SAVED if isinstance(SAVED[how], str) and "ö" in SAVED[how]]
)
def test_the_same_when_the_file_is_mapped(read, how, monkeypatch):
    monkeypatch.setattr("didspec.data.files._MAPPED_BYTES", 0)
    assert read(SAVED[how].replace("ö", "o")) == {**EXPECTED, "town": ["Koln", "Bonn", "Koln"]}


@pytest.mark.parametrize(
    ("content", "words", "options", "expected"),
    [
        ('a\n"1,234"\n"5,678"\n', "decimal", {"decimal": ","}, [1.234, 5.678]),
        ("a;b\n1.234;1\n5.678;2\n", "decimal", {"decimal": ","}, [1234, 5678]),
        (
            "a\n03/04/2020\n05/06/2020\n",
            "date_order",
            {"date_order": "dmy"},
            ["2020-04-03", "2020-06-05"],
        ),
        (
            "a\n1\n2\nsee note\n4\n",
            "'see note' on row 4",
            {"missing": ["see note", "4"]},
            [1, 2, None, None],
        ),
        ("a\n1\n2\nA3\n", "text: [a]", {"text": ["a"]}, ["1", "2", "A3"]),
    ],
)
def test_an_ambiguous_column_names_the_option_that_settles_it(
    read, content, words, options, expected
):
    with pytest.raises(didspec.DataError) as caught:
        read(content, ["a"])
    assert "column 'a'" in str(caught.value)
    assert words in str(caught.value)
    assert read(content, ["a"], **options) == {"a": expected}


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("Ab,AB\n1,2\n", "write the one that you mean exactly: AB or Ab"),
        ("ab,ab\n1,2\n", "columns 1, 2 are all named"),
        ('ab,c\n1,"x\n2,y\n3,z\n', "quote on line 2"),
        ("ab,c\n1,2\n1,2,3\n1,2\n", "line 3 has 3 cells"),
        ("ab,c\n$1,1\n€2,1\n", "mixes currencies"),
        ("ab,c\n5%,1\n6%,1\n0.07,1\n", "'0.07' on row 4"),
        ("ab;c\n1,5;1\n2,5;1\n3.5;1\n", "'3.5' on row 4"),
        ("ab,c\n2020-01-01,1\n2020-02-30,1\n2020-01-03,1\n", "'2020-02-30' on row 3"),
        ("ab,c\n", "no rows"),
        ("", "empty"),
        (b"PAR1\0\0\x15\x04" + b"\x15" * 40, "not a text file"),
    ],
)
def test_faults_are_named(read, content, words):
    with pytest.raises(didspec.DataError) as caught:
        read(content, ["ab"])
    assert words in str(caught.value)


@pytest.mark.parametrize(
    ("content", "code"),
    [
        (b"a,b\nK\xf6ln,1\nBonn,2\n", "encoding_guessed"),
        (b"a,b,c\n1,2\n3,4,5\n", "short_lines"),
        (b"a,b\n1,2\n3,4\nTotal,6\n", "summary_row"),
        (b"a,A\n1,2\n3,4\n", "similar_headers"),
        (b"a,b\n5%,1\n6%,2\n", "percentages"),
        (b"a;b\n1.234;1,5\n5.678;2,5\n", "point_as_thousands"),
        (b"a,b\n14/03/20,1\n15/03/20,2\n", "two_digit_years"),
    ],
)
def test_a_doubtful_reading_carries_its_code(tmp_path, content, code):
    (tmp_path / "f.csv").write_bytes(content)
    (caution,) = read_file(tmp_path / "f.csv", Reading({"a": None})).log.warnings
    assert caution.code == code


def test_a_warning_about_one_of_several_files_keeps_its_code(tmp_path):
    (tmp_path / "1.csv").write_text("a,b\n0.05,1\n")
    (tmp_path / "2.csv").write_text("a,b\n6%,1\n")
    (caution,) = Read(reading=Reading({"a": None}), path=tmp_path / "*.csv").load().log.warnings
    assert caution.code == "percentages"
    assert caution.text.startswith("2.csv: ")


def test_labels_that_look_alike_carry_their_code():
    frame = pd.DataFrame({"state": ["GA", "Ga"]})
    (caution,) = Read(reading=Reading({"state": None}), frame=frame).load().log.warnings
    assert caution.code == "similar_labels"


def test_excel_date_numbers_by_option(read):
    assert read("a\n43904\n61\n", ["a"], dates=["a"]) == {"a": ["2020-03-14", "1900-03-01"]}


def test_ids_stay_distinct(read):
    ids = {"zip": ["01001", "1001", None], "long": ["9007199254740993", "9007199254740992", "1"]}
    assert read("zip,long\n01001,9007199254740993\n1001,9007199254740992\nNA,1\n", ids) == ids


@pytest.mark.parametrize(
    ("last", "expected"),
    [("007", "007"), ("4294967296", 2**32), ("-3", -3), ("", None), ("2.5", 2.5)],
)
def test_a_late_cell_among_whole_numbers(read, last, expected):
    content = "id,y\n" + "".join(f"{number},1\n" for number in range(1000)) + f"{last},1\n"
    assert read(content, ["id", "y"])["id"][-1] == expected


@pytest.mark.parametrize(
    ("cells", "words"),
    [(["1", "0xFFFFF"], "'0xFFFFF' on row 3"), (["inf", "inf", "inf", "none given"], "on row 5")],
)
def test_the_quick_ways_do_not_hide_a_stray_cell(read, cells, words):
    with pytest.raises(didspec.DataError, match=words):
        read("x,y\n" + "".join(f"{cell},1\n" for cell in cells), ["x", "y"])


def test_only_the_columns_in_use_are_read(read):
    assert read("a,b\n1,5\n2,6\n3,oops\n", ["a"]) == {"a": [1, 2, 3]}


def write_zip(frame, path):
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("data/f.csv", CLEAN)
        archive.writestr("__MACOSX/data/._f.csv", "\0")


WRITERS = {
    "f.csv.gz": lambda frame, path: path.write_bytes(gzip.compress(CLEAN.encode())),
    "f.tsv": lambda frame, path: frame.to_csv(path, sep="\t"),
    "f.zip": write_zip,
    "f.parquet": pd.DataFrame.to_parquet,
    "f.feather": pd.DataFrame.to_feather,
    "f.dta": lambda frame, path: frame.to_stata(path, version=118, convert_dates={"sold": "td"}),
    "f.XLSX": lambda frame, path: frame.to_excel(path, engine="openpyxl", startrow=2, startcol=1),
    "f.sav": pyreadstat.write_sav,
    "f.xpt": pyreadstat.write_xport,
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format(read, tmp_path, name):
    WRITERS[name](pd.DataFrame(EXPECTED).astype({"sold": "datetime64[ns]"}), tmp_path / name)
    assert read(None, name=name) == EXPECTED


@pytest.mark.parametrize(
    "suffix", ["parquet", "feather", "dta", "xlsx", "sav", "sas7bdat", "zip", "csv.gz", "pkl"]
)
def test_a_damaged_file_is_a_clear_error(read, suffix):
    with pytest.raises(didspec.DataError, match=f"cannot read .*f.{suffix}"):
        read(b"not what it says" * 50, name=f"f.{suffix}")


def test_sheets(read, tmp_path, monkeypatch):
    with pd.ExcelWriter(tmp_path / "f.xlsx") as book:
        pd.DataFrame({"about": ["notes"]}).to_excel(book, sheet_name="Read me")
        pd.DataFrame(
            {"a": [1.234, 2], "b": ["1,5", "2,5"], "c": [datetime.date(2020, 1, 2)] * 2}
        ).to_excel(book, sheet_name="2019")
        pd.DataFrame({"a": [7]}).to_excel(book, sheet_name="2020")
    assert read(None, ["a", "b", "c"], "f.xlsx") == {
        "a": [1.234, 2],
        "b": [1.5, 2.5],
        "c": ["2020-01-02"] * 2,
    }
    with pytest.raises(didspec.DataError, match="add sheet: 2019"):
        read(None, ["a"], "f.xlsx")
    assert read(None, ["a"], "f.xlsx", sheet="2020") == {"a": [7]}
    monkeypatch.setitem(sys.modules, "python_calamine", None)
    with pytest.raises(didspec.DataError, match="pip install"):
        read(None, ["a"], "f.xlsx")


FORMULA = "y ~ rings(dist, 0.4, 1, post=after) + x + kind"


def estimate(frame, formula=FORMULA, **options):
    found = row(didspec.fit(formula, frame, **{"cluster": "tract", **options}))
    return pytest.approx((found.estimate, found.std_error), rel=1e-11)


def same(a, b):
    return a.expected == b


def test_repeated_index_labels_and_missing_values():
    frame = sales().assign(x=lambda f: f.x.mask(f.index % 7 == 0))
    assert same(estimate(frame.set_axis(frame.index % 5)), estimate(frame.dropna()))


def test_odd_column_names():
    frame = sales().rename(columns={"y": "sale price", "x": "lot-size"})
    assert same(
        estimate(frame, "`sale price` ~ rings(dist, 0.4, 1, post=after) + `lot-size` + kind"),
        estimate(sales()),
    )
    with pytest.raises(didspec.SpecError, match="`lot-size`"):
        didspec.fit("lot-size ~ did(after)", frame)


def test_missing_values_in_a_text_cluster():
    frame = sales().assign(tract=lambda f: ("t" + f.tract.astype(str)).mask(f.index < 9))
    assert dropped(didspec.fit(FORMULA, frame, cluster="tract"))["missing tract"] == 9
    assert same(estimate(frame), estimate(sales()[9:]))


@pytest.mark.parametrize("twin", ["bad ems", "Bad Ems.", "Bad\xa0Ems", "\uff22ad Ems"])
def test_labels_that_look_alike_are_warned_of(tmp_path, twin):
    frame = sales()
    frame.assign(town=np.resize(["Bad Ems", "Bonn", twin], len(frame))).to_csv(tmp_path / "f.csv")

    def warned(**options):
        spec = {"data": {"path": tmp_path / "f.csv", **options}, "formula": "y ~ did(after) | town"}
        return [
            text
            for text in didspec.load(spec).run()["model"].warnings
            if "count as different" in text
        ]

    (warning,) = warned()
    assert repr(twin) in warning and "'Bad Ems'" in warning
    assert not warned(text=["town"])


def test_padded_and_long_ids_as_clusters_and_labels(tmp_path):
    frame = sales()
    frame.assign(tract=[f"{'0' * (t % 2)}{1000 + t // 2}" for t in frame.tract]).to_csv(
        tmp_path / "f.csv"
    )
    assert same(
        estimate(tmp_path / "f.csv", where="tract != 01001"), estimate(frame, where="tract != 3")
    )
    assert same(
        estimate(frame.assign(tract=frame.tract + 2**60), where=f"tract != {2**60 + 3}"),
        estimate(frame, where="tract != 3"),
    )


def test_nullable_and_categorical_columns():
    frame = sales().assign(y=lambda f: f.y.mask(f.index < 4))
    typed = frame.convert_dtypes().astype(
        {
            "after": "boolean",
            "kind": pd.CategoricalDtype(["unused", "house", "flat", "farm"]),
            "year": "category",
        }
    )
    assert same(estimate(typed, FORMULA + " + year"), estimate(frame, FORMULA + " + C(year)"))


def test_polars_and_arrow():
    import polars

    table = pa.Table.from_pandas(sales())
    for other in (
        table,
        polars.from_arrow(table).with_columns(polars.col("kind").cast(polars.Categorical)),
    ):
        assert same(estimate(other), estimate(sales()))


def test_a_stata_file_with_labels_dates_and_extended_missing_values(tmp_path):
    frame = sales()
    saved = frame.assign(
        x=frame.x.astype(object).mask(frame.index < 3, "a"),
        day=[datetime.date(year, 6, 1) for year in frame.year],
        code=frame.tract % 3,
    )
    labels = {
        "code": {0: "rural", 1: "urban", 2: "urban"},
        "tract": {t: f"Tract {t % 5}" for t in range(40)},
    }
    pyreadstat.write_dta(
        saved, tmp_path / "f.dta", variable_value_labels=labels, missing_user_values={"x": ["a"]}
    )
    expected = estimate(frame[3:].query("tract % 3 > 0 and year > 2000"))
    assert same(
        estimate(tmp_path / "f.dta", where="code == 'urban' and day > '2001-01-01'"), expected
    )
    with pytest.raises(didspec.DataError, match="did you mean 'urban'"):
        didspec.fit(FORMULA, tmp_path / "f.dta", where="code == 'urbn'")


def test_explain_shows_what_was_detected(tmp_path):
    sales().to_csv(tmp_path / "f.csv", sep=";", decimal=",", encoding="utf-16")
    text = didspec.load({"formula": FORMULA}, data=tmp_path / "f.csv").explain()
    assert all(
        words in text for words in ("semicolons", "utf-16", "decimal mark ','", "kind (text)")
    )
