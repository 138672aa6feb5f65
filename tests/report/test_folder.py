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
    before, calls, real = snapshot(out), iter(range(99)), getattr(os, function)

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
    assert "kept from an earlier run" in didspec.read_results("results/spec")["b"].warnings[0]
    assert "b: where: was null" in cli("verify", "spec.yaml", "--set", "where=year > 2000").out
    assert "did you mean 'a'" in cli("run", "spec.yaml", "--model", "aa").err


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('{"format_version": 1, "mod', "damaged"),
        ("[]", "damaged"),
        (
            '{"format_version": 1, "models": [{"status": "estimated", "tables": 1, "figures": 1, "diagnostics": 1}]}',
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
    assert again["models"] == stored["models"]
