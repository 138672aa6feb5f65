import json
from pathlib import Path

import pytest

from tests.support import ROOT, sales, snapshot

TWO = "data: sales.csv\nmodels:\n  a: y ~ did(after) + x\n  b: y ~ did(x) | year\n"


def test_verify_says_what_changed(cli):
    cli("run", "spec.yaml", spec=TWO)
    before = snapshot(".")
    done = cli("verify", "spec.yaml")
    assert (done.status, done.out.count("unchanged")) == (0, 3)
    assert snapshot(".") == before

    done = cli("verify", "spec.yaml", "--set", "inference.level=0.9")
    assert done.status == 1
    assert all(
        words in done.out
        for words in (
            "inference.level: was 0.95, is 0.9",
            "data: unchanged",
            "a: effect, conf_low: was",
        )
    )
    assert "std_error" not in done.out

    sales().assign(w=1).to_csv("sales.csv", index=False)
    done = cli("verify", "spec.yaml")
    assert done.status == 1
    assert all(
        words in done.out for words in ("spec: unchanged", "data: changed", "numbers: unchanged")
    )


@pytest.mark.parametrize(("factor", "status"), [(1 + 1e-10, 0), (1 + 1e-5, 1)])
def test_verify_allows_for_rounding_only(cli, factor, status):
    cli("run", "spec.yaml", spec=TWO)
    path = Path("results/spec/results.json")
    stored = json.loads(path.read_text())
    stored["models"][1]["estimates"][0]["estimate"] *= factor
    path.write_text(json.dumps(stored))
    assert cli("verify", "spec.yaml").status == status


@pytest.mark.parametrize(
    ("path", "words"),
    [
        (
            ("tables", "curve", "columns", "band_low", 1),
            "the table curve, band_low, row 2: was -99",
        ),
        (("tables", "cells", "columns", "before", 0), "the table cells, before, row 1: was -99"),
        (("diagnostics", "flatness_p"), "the diagnostic flatness_p: was -99"),
        (
            ("figures", "curve", "panels", 0, "layers", 1, "low", 0),
            "the figure curve, low of layer 2, row 1: was -99",
        ),
        (("dropped", 0, "rows"), "rows_used: was 499"),
    ],
)
def test_verify_reads_every_stored_number(cli, path, words):
    cli("run", "spec.yaml", spec="data: sales.csv\nformula: y ~ curve(dist, 1, bins=5, post=after)")
    file = Path("results/spec/results.json")
    stored = json.loads(file.read_text())
    holder = stored["models"][0]
    for key in path[:-1]:
        holder = holder[key]
    holder[path[-1]] = -99
    file.write_text(json.dumps(stored))
    done = cli("verify", "spec.yaml")
    assert done.status == 1
    assert words in done.out


def test_verify_names_the_default_that_changed_since_a_release(cli):
    """The folder holds what the first release wrote for this spec."""
    kept = ROOT / "tests/report/released/format_1_defaults"
    done = cli("verify", kept / "spec.yaml", "--out", kept)
    assert done.status == 1
    assert "spec: unchanged" in done.out
    assert "panel: did clusters a panel" in done.out
    assert "few: vcov: auto uses CR2" in done.out
    restored = cli("verify", kept / "spec.yaml", "--out", kept, "--set", "inference.vcov=robust")
    assert restored.status == 0, restored.out


def test_results_stored_without_warning_codes_still_verify(cli):
    """The folder holds what release 0.3 wrote for six families, on data that raise a warning."""
    kept = ROOT / "tests/report/released/format_1_uncoded"
    stored = json.loads((kept / "results.json").read_text("utf-8"))
    assert stored["data"]["warnings"]
    assert "warning_codes" not in stored["data"]
    done = cli("verify", kept / "spec.yaml", "--out", kept)
    assert (done.status, done.out.count("unchanged")) == (0, 3), done.out
