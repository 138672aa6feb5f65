import errno
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import didspec
from didspec.report.storage import folder
from tests.support import ROOT, snapshot

OLD = {"a.txt": b"old a", "figures/stale.png": b"old figure", "tables/t.csv": b"old table"}
NEW = {"a.txt": b"new a", "b.txt": b"new b", "tables/t.csv": b"new table"}
TWO = "data: sales.csv\nmodels:\n  a: y ~ did(after) + x\n  b: y ~ did(x) | year\n"
UNCODED = ROOT / "tests/report/released/format_1_uncoded"


@pytest.fixture
def out(tmp_path):
    folder.replace_files(tmp_path / "out", OLD)
    (tmp_path / "out/tables/mine.csv").write_bytes(b"mine")
    return tmp_path / "out"


def test_stale_files_go_and_a_users_stay(out):
    folder.replace_files(out, NEW)
    assert {
        name: content for name, content in snapshot(out).items() if name != folder.MANIFEST
    } == {
        **NEW,
        "tables/mine.csv": b"mine",
    }


def test_a_users_file_is_never_overwritten(out):
    before = snapshot(out)
    with pytest.raises(didspec.OutputError, match="didspec did not write it"):
        folder.replace_files(out, {**NEW, "tables/mine.csv": b"ours"})
    assert snapshot(out) == before


def test_an_edited_manifest_cannot_reach_outside(out):
    (out.parent / "thesis.tex").write_text("mine")
    (out / folder.MANIFEST).write_text(
        f"../thesis.tex\n{out.parent}/thesis.tex\ntables/../../thesis.tex\n"
    )
    folder.replace_files(out, {"c.txt": b""})
    assert (out.parent / "thesis.tex").exists()


@pytest.mark.parametrize(
    "failure", [OSError(errno.ENOSPC, "No space left on device"), KeyboardInterrupt()]
)
@pytest.mark.parametrize(
    ("function", "call"),
    [*(("fsync", call) for call in range(5)), *(("replace", call) for call in range(9))],
)
def test_a_failure_at_any_step_leaves_the_earlier_files(out, monkeypatch, function, call, failure):
    before = snapshot(out)
    calls = iter(range(99))
    real = getattr(os, function)

    def failing(*arguments):
        if next(calls) == call:
            raise failure
        return real(*arguments)

    monkeypatch.setattr(os, function, failing)
    with pytest.raises((didspec.OutputError, KeyboardInterrupt)):
        folder.replace_files(out, NEW)
    assert snapshot(out) == before


def test_the_next_run_undoes_a_swap_that_was_killed(out):
    before = snapshot(out)
    code = f"""if True:
        import os, pathlib
        from didspec.report.storage import folder
        real = os.replace
        os.replace = lambda a, b: os._exit(9) if str(b).endswith("t.csv") else real(a, b)
        folder.replace_files(pathlib.Path({str(out)!r}), {NEW!r})"""
    assert subprocess.run([sys.executable, "-c", code]).returncode == 9
    assert (out / "a.txt").read_bytes() == b"new a"
    folder.check_folder(out, ())
    assert snapshot(out) == before


def test_an_unwritable_folder_is_reported_before_any_estimation(cli, monkeypatch):
    monkeypatch.setattr("didspec.execution.run.run_plan", pytest.fail)
    done = cli("run", "spec.yaml", "--out", "sales.csv/out", spec=TWO)
    assert done.status == 2
    assert "cannot write to sales.csv/out" in done.err


@pytest.mark.draws
def test_two_folders_give_the_same_bytes(cli, tmp_path):
    cli(
        "run",
        "spec.yaml",
        spec=TWO + "  c: y ~ fuzzy(x > 0, group=dist < 0.5, time=after, numerator=true)",
    )
    elsewhere = tmp_path / "other place"
    elsewhere.mkdir()
    for name in ("spec.yaml", "sales.csv"):
        shutil.copy(name, elsewhere)
    command = [
        sys.executable,
        "-m",
        "didspec",
        "run",
        elsewhere / "spec.yaml",
        "--data",
        elsewhere / "sales.csv",
        "--quiet",
    ]
    subprocess.run(command, cwd=ROOT, check=True)
    assert snapshot(elsewhere / "results/spec") == snapshot("results/spec")


def test_a_run_of_one_model_keeps_the_others(cli):
    cli("run", "spec.yaml", spec=TWO)
    whole = snapshot("results/spec")
    assert cli("run", "spec.yaml", "--model", "a").status == 0
    assert snapshot("results/spec") == whole
    cli("run", "spec.yaml", "--model", "a", "--set", "where=year > 2000")
    assert list(pd.read_csv("results/spec/estimates.csv").n < 400) == [True, False]
    carried = didspec.read_results("results/spec")["b"]
    assert "kept from an earlier run" in carried.warnings[0]
    assert carried.warning_codes == ["carried_over"]
    assert "b: where: was null" in cli("verify", "spec.yaml", "--set", "where=year > 2000").out
    assert "did you mean 'a'" in cli("run", "spec.yaml", "--model", "aa").err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format_version": 1, "mod', "damaged"),
        ("[]", "damaged"),
        (
            '{"format_version": 1, "models": '
            '[{"status": "estimated", "tables": 1, "figures": 1, "diagnostics": 1}]}',
            "damaged",
        ),
        ('{"format_version": 1}', "damaged"),
        ('{"format_version": 2}', "upgrade didspec"),
    ],
)
def test_stored_results_that_cannot_be_read(cli, content, words):
    Path("out").mkdir()
    Path("out/results.json").write_text(content)
    Path("out", folder.MANIFEST).write_text("results.json\n")
    for command in (["verify"], ["run", "--model", "a"]):
        done = cli(*command, "spec.yaml", "--out", "out", spec=TWO)
        assert (done.status, words in done.err) == (2, True)
    assert Path("out/results.json").read_text() == content


@pytest.mark.parametrize(
    "kept", sorted(ROOT.glob("tests/report/released/*")), ids=lambda path: path.name
)
def test_files_of_every_released_format_still_open(cli, kept):
    """These folders are never regenerated: a new format adds one."""
    earlier = ["--set", "inference.vcov=robust"] if "defaults" in kept.name else []
    assert "numbers: unchanged" in cli("verify", kept / "spec.yaml", "--out", kept, *earlier).out
    stored = json.loads((kept / "results.json").read_text("utf-8"))
    again = json.loads(
        (didspec.read_results(kept).write("out") / "results.json").read_text("utf-8")
    )
    for model in again["models"]:
        if model["status"] == "estimated":
            assert model.pop("warning_codes") == ["uncoded"] * len(model["warnings"])
    assert again["models"] == stored["models"]


@pytest.mark.parametrize("has_codes", [True, False])
def test_the_mark_of_a_carried_result_is_given_once_and_taken_off(cli, has_codes):
    file = Path("results/spec/results.json")

    def codes_after_running_a(*settings):
        if not has_codes:
            stored = json.loads(file.read_text("utf-8"))
            for model in stored["models"]:
                del model["warning_codes"]
            file.write_text(json.dumps(stored))
        assert cli("run", "spec.yaml", "--model", "a", *settings).status == 0
        return didspec.read_results(file)["b"].warning_codes

    cli("run", "spec.yaml", spec=TWO)
    assert codes_after_running_a("--set", "where=year > 2000") == ["carried_over"]
    assert codes_after_running_a("--set", "where=year > 2001") == ["carried_over"]
    assert codes_after_running_a() == []


def test_results_without_codes_open_with_every_warning_uncoded():
    results = didspec.read_results(UNCODED)
    assert results["did"].warning_codes == ["uncoded"] * 3
    assert results["did"].error_description is None
    assert results.run.data["warning_codes"] == ["uncoded"]
    assert results.summary().count("count as different values") == 1


def test_a_run_of_one_model_joins_results_without_codes(cli):
    shutil.copytree(UNCODED, "kept")
    stored = didspec.read_results("kept")
    assert cli("run", "kept/spec.yaml", "--out", "kept", "--model", "did").status == 0
    joined = didspec.read_results("kept")
    assert "low_freedom" in joined["did"].warning_codes
    assert joined["fuzzy"].warnings == stored["fuzzy"].warnings
    assert joined["fuzzy"].warning_codes == ["uncoded"] * 3
    assert joined.summary().count("count as different values") == 1
    assert cli("verify", "kept/spec.yaml", "--out", "kept").status == 0


def test_every_warning_has_its_code_wherever_a_result_comes_from(tmp_path):
    shops = UNCODED / "shops.csv"
    fitted = didspec.fit(
        "y ~ did(d) | shop + year", shops, unit="shop", time="year", cluster="state"
    )
    results = didspec.load(UNCODED / "spec.yaml", models="did").run()
    read_back = didspec.read_results(results.write(tmp_path))
    codes = fitted.warning_codes
    assert "low_freedom" in codes and "uncoded" not in codes
    for result in (fitted, results["did"], read_back["did"]):
        assert isinstance(result, didspec.Result)
        assert type(result.warnings) is list
        assert type(result.warning_codes) is list
        assert [type(warning) for warning in result.warnings] == [str] * len(codes)
        assert result.warning_codes == codes
    assert read_back["did"].error_description == fitted.error_description
    stored = json.loads((tmp_path / "results.json").read_text("utf-8"))
    assert stored["models"][0]["warning_codes"] == codes
    assert stored["data"]["warning_codes"] == codes[:1]
