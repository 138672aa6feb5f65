import csv
import io
import json
import re
import unicodedata
import zipfile
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from matplotlib.text import Text

import didspec
from didspec.report.formats.controls import without_controls
from didspec.report.formats.exports import to_csv
from didspec.results import Table
from tests.support import sales

pytestmark = pytest.mark.draws
OVERRIDES = "\u202a\u202b\u202c\u202d\u202e\u2066\u2067\u2068\u2069"
CONTROLS = "\x00\x07\x08\t\x0b\x0c\r\x1b\x1f\x7f\x85\x9b" + OVERRIDES
ODD = f"a{CONTROLS}z"


def controls_in(text):
    found = {letter for letter in text if unicodedata.category(letter) == "Cc"}
    return (found | set(text) & set(OVERRIDES)) - {"\n"}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    """A run with controls in its title, labels, model names, categories and sites' names."""
    plants = tmp_path_factory.mktemp("data") / "plants.parquet"
    names = [f"{ODD}{number}" for number in range(3)]
    pd.DataFrame({"plant": names, "lat": [35.0, 35.1, 35.2], "lon": -80.0}).to_parquet(plants)
    rng = np.random.default_rng(0)
    frame = sales(900).drop(columns="dist")
    frame["kind"] = frame.kind.replace("farm", f"z{ODD}")
    frame["lat"] = rng.choice([35.0, 35.1, 35.2], 900) + rng.uniform(-0.01, 0.01, 900)
    frame["lon"] = rng.uniform(-80.01, -79.99, 900)
    spec = {
        "title": ODD,
        "labels": {"y": ODD, "dist": ODD, "tract": ODD},
        "sites": {"path": str(plants), "loc": ["lat", "lon"], "id": "plant", "distance_unit": "mi"},
        "design": {"post": "after"},
        "models": {
            ODD: "y ~ rings(dist, 0.4, 1) + kind",
            "parts": {"formula": "y ~ did(after)", "by": "kind"},
            f"fails {ODD}": "y ~ did(year) | year",
        },
    }
    with pytest.warns(UserWarning, match="not estimated"):
        return didspec.load(spec, data=frame).run()


@pytest.fixture(scope="module")
def written(results, tmp_path_factory):
    return results.write(tmp_path_factory.mktemp("out"))


@pytest.mark.parametrize(
    ("name", "stand_in"), [("report.html", "a�"), ("report.md", "a�"), ("table.tex", "U+001B")]
)
def test_pages_show_a_mark_in_their_place(written, name, stand_in):
    text = (written / name).read_bytes().decode()
    assert controls_in(text) == set()
    assert stand_in in text


def test_the_pages_hover_text_names_the_sites(written):
    assert re.search('data-values="[^"]*a�', (written / "report.html").read_text("utf-8"))


def test_word_gets_valid_xml(written):
    with zipfile.ZipFile(written / "tables.docx") as archive:
        text = "".join(ElementTree.fromstring(archive.read("word/document.xml")).itertext())
    assert controls_in(text) == set()
    assert "a�" in text


def test_a_maps_properties_hold_none_once_decoded(written):
    texts = []
    for path in written.glob("maps/*.geojson"):
        for feature in json.loads(path.read_bytes())["features"]:
            texts += [f"{name} {value}" for name, value in feature["properties"].items()]
    assert controls_in("".join(texts)) == set()
    assert "a�" in "".join(texts)


def test_figures_and_notebooks_hold_none(results):
    shown = results._repr_html_() + results.summary()
    for result in results.values():
        for name in result.charts:
            figure = result.plot(name)
            shown += "".join(text.get_text() for text in figure.findobj(Text))
            pyplot.close(figure)
    assert controls_in(shown) == set()


def test_file_names_hold_none_and_the_data_files_keep_the_text(written):
    assert controls_in("".join(map(str, written.rglob("*")))) == set()
    assert ODD in didspec.read_results(written)
    with (written / "estimates.csv").open(encoding="utf-8", newline="") as file:
        assert next(csv.DictReader(file))["model"] == ODD


def test_a_carriage_return_does_not_end_a_row_of_csv():
    text = to_csv(Table(title="", columns={"name": ["a\rb", "c\r\nd"], "n": [1, 2]})).decode()
    rows = list(csv.reader(io.StringIO(text, newline="")))
    assert rows == [["name", "n"], ["a\rb", "1"], ["c\r\nd", "2"]]


def test_what_a_script_needs_stays():
    writing = "می\u200cخواهم שלום\u200f 10\u00a0km 👩\u200d🔬\n"
    assert without_controls(writing) == writing
    assert without_controls("a\tb\x1bc\u202ed\udc80") == "a b�c�d�"
