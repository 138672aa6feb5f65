"""A paper's tables show an interval wherever the standard error does not imply it."""

import io
import zipfile

import numpy as np
import pandas as pd
import pytest

import didspec
from didspec.report.contents import formatting
from didspec.report.contents.paper_inference import in_brackets
from didspec.report.formats.latex import escape
from didspec.results import Estimate


def written(folder, vcov, **model):
    rng = np.random.default_rng(1)
    data = pd.MultiIndex.from_product([range(30), range(6)], names=["id", "t"]).to_frame(False)
    data = data.assign(d=1 * ((data.id < 8) & (data.t >= 3)), y=rng.normal(size=180))
    data["odd"] = data.id % 2
    spec = {
        "models": {"m": {"formula": "y ~ did(d) | id + t", **model}},
        "design": {"unit": "id", "time": "t"},
        "inference": {"vcov": vcov},
        "decimals": 3,
    }
    results = didspec.load(spec, data=data).run()
    out = results.write(folder / "out")
    with zipfile.ZipFile(io.BytesIO((out / "tables.docx").read_bytes())) as archive:
        word = archive.read("word/document.xml").decode()
    return results, (out / "table.tex").read_text("utf-8"), word


@pytest.mark.parametrize("vcov", ["wild", "placebo"])
@pytest.mark.parametrize(("name", "model"), [("m", {}), ("m[odd=0]", {"by": "odd"})])
def test_an_interval_of_its_own_is_shown(tmp_path, vcov, name, model):
    results, latex, word = written(tmp_path, vcov, **model)
    interval = formatting.interval(results[name].estimates[0], 3)
    assert escape(interval) in latex
    assert interval in word
    assert "95% intervals in brackets" in word


@pytest.mark.parametrize("vcov", ["auto", "robust", "jackknife", "iid"])
def test_an_interval_that_follows_from_the_error_is_not(tmp_path, vcov):
    _, latex, _ = written(tmp_path, vcov)
    assert "{[}" not in latex
    assert "brackets" not in latex


@pytest.mark.parametrize(
    ("measures", "shown"),
    [
        ({"std_error": 1.0, "conf_low": -0.5, "conf_high": 3.5}, "[−0.5, 3.5]"),
        ({"conf_low": -0.5, "conf_high": 3.5}, "[−0.5, 3.5]"),
        ({"std_error": 1.0, "p_value": 0.25}, "[p = 0.250]"),
        ({}, ""),
    ],
)
def test_what_stands_in_brackets(measures, shown):
    assert in_brackets(Estimate("effect", estimate=1.0, **measures), 0.95, 1) == shown
