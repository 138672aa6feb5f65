"""Two writers and one folder. One is held at a chosen step while the other is let in."""

import errno
import os
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor, wait
from contextlib import contextmanager

import matplotlib
import pytest

import didspec
from didspec.report import figures
from didspec.report.storage import folder, outputs
from tests.support import sales, snapshot

MODELS = {"a": "y ~ did(after) + x", "b": "y ~ did(x) | year", "c": "y ~ did(after)"}
FIRST = {"a.txt": b"first", "b.txt": b"first", "figures/first.png": b"first"}
SECOND = {"a.txt": b"second", "b.txt": b"second", "tables/second.csv": b"second"}
# Time for a writer that nothing holds back to finish.
HEAD_START = 0.5


def estimated(models=None, **more):
    return didspec.load({"models": MODELS, **more}, data=sales(), models=models).run()


def overlap(monkeypatch, owner, step, call, first, second):
    """Runs `second` while `first` stands before its `call`th use of `step`. Gives both futures."""
    real = getattr(owner, step)
    calls = iter(range(10_000))
    reached = threading.Event()
    go_on = threading.Event()

    def pausing(*arguments):
        if next(calls) == call:
            reached.set()
            go_on.wait(60)
        return real(*arguments)

    monkeypatch.setattr(owner, step, pausing)
    with ThreadPoolExecutor(2) as threads:
        held = threads.submit(first)
        assert reached.wait(60)
        let_in = threads.submit(second)
        wait([let_in], HEAD_START)
        go_on.set()
    return held, let_in


def assert_holds_only(out, files):
    found = snapshot(out)
    assert found.pop(folder.MANIFEST).decode().split() == sorted(files)
    assert found == files
    assert [path.name for path in out.glob(".*")] == [folder.MANIFEST]


@contextmanager
def stalled_writer(out, step, call):
    """A process that has stopped in the middle of writing FIRST, until a line comes in."""
    code = f"""if True:
        import itertools, os, pathlib
        from didspec.report.storage import folder
        real = os.{step}
        calls = itertools.count()
        def pausing(*arguments):
            if next(calls) == {call}:
                input("stalled\\n")
            return real(*arguments)
        os.{step} = pausing
        folder.replace_files(pathlib.Path({str(out)!r}), {FIRST!r})"""
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE}
    with subprocess.Popen([sys.executable, "-c", code], text=True, **pipes) as process:
        try:
            assert process.stdout.readline() == "stalled\n"
            yield process
        finally:
            process.kill()


@pytest.mark.parametrize("call", [0, 2, 4])
def test_the_later_of_two_threads_wins_whole(tmp_path, monkeypatch, call):
    def first():
        folder.replace_files(tmp_path, FIRST)

    def second():
        folder.replace_files(tmp_path, SECOND)

    for future in overlap(monkeypatch, os, "replace", call, first, second):
        future.result()
    assert_holds_only(tmp_path, SECOND)


def test_a_run_that_is_starting_does_not_undo_a_swap_under_way(tmp_path):
    with stalled_writer(tmp_path, "replace", 3) as process, ThreadPoolExecutor(1) as threads:
        checked = threads.submit(outputs.check_outputs, tmp_path, partial=False)
        wait([checked], HEAD_START)
        process.communicate("\n", timeout=60)
        checked.result()
    assert_holds_only(tmp_path, FIRST)


def test_many_writers_of_a_new_folder(tmp_path):
    out = tmp_path / "new/out"
    with ThreadPoolExecutor(8) as threads:
        list(threads.map(folder.replace_files, [out] * 40, [FIRST, SECOND] * 20))
    assert_holds_only(out, FIRST if (out / "a.txt").read_bytes() == b"first" else SECOND)


def test_two_runs_of_one_model_each_both_stay(tmp_path, monkeypatch):
    estimated().write(tmp_path)
    of_a = estimated("a", where="year > 2000")
    of_b = estimated("b", where="year > 2000")
    writers = [lambda: of_a.write(tmp_path), lambda: of_b.write(tmp_path)]
    for future in overlap(monkeypatch, outputs, "with_stored", 0, *writers):
        future.result()
    later_rows = (sales().year > 2000).sum()
    assert list(didspec.read_results(tmp_path).tidy().n) == [later_rows, later_rows, 400]


def test_a_simulation_is_refused_where_a_run_has_written_meanwhile(cli, monkeypatch):
    from didspec.studies import simulation

    real = simulation.run_study
    written = {}

    def overtaken(*arguments):
        written.update(snapshot(estimated().write("out")))
        return real(*arguments)

    monkeypatch.setattr(simulation, "run_study", overtaken)
    spec = "data: {simulate: states}\nformula: y ~ did(d) | state + year"
    done = cli("simulate", "spec.yaml", "--draws", 2, "--out", "out", spec=spec)
    assert done.status == 2
    assert "holds results.json, from another command" in done.err
    assert snapshot("out") == written


def test_a_run_is_refused_where_a_simulation_has_written_meanwhile(tmp_path, monkeypatch):
    simulated = {outputs.SIMULATION_FILE: b"", "report.html": b"simulation"}
    results = estimated()
    writers = [lambda: results.write(tmp_path), lambda: folder.replace_files(tmp_path, simulated)]
    run, _ = overlap(monkeypatch, outputs, "content_files", 0, *writers)
    with pytest.raises(didspec.OutputError, match="from another command"):
        run.result()
    assert_holds_only(tmp_path, simulated)


@pytest.mark.parametrize(("step", "call"), [("fsync", 1), ("replace", 3)])
def test_a_killed_writer_blocks_nothing_and_its_remains_go(tmp_path, step, call):
    with stalled_writer(tmp_path, step, call):
        pass
    folder.replace_files(tmp_path, SECOND)
    assert_holds_only(tmp_path, SECOND)


def test_a_writer_that_never_finishes_gets_the_next_refused(cli, tmp_path, monkeypatch):
    monkeypatch.setattr("didspec.report.storage.lock._PATIENCE_SECONDS", 0.2)
    with stalled_writer(tmp_path / "out", "replace", 3) as process:
        spec = "data: sales.csv\nformula: y ~ did(after)"
        done = cli("run", "spec.yaml", "--out", "out", spec=spec)
        process.communicate("\n", timeout=60)
    assert done.status == 2
    assert "another run is still writing to out" in done.err
    assert_holds_only(tmp_path / "out", FIRST)


def test_a_disk_without_locks_is_still_written_to(tmp_path, monkeypatch):
    def unsupported(*arguments):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", unsupported)
    folder.replace_files(tmp_path, FIRST)
    assert_holds_only(tmp_path, FIRST)


@pytest.mark.draws
def test_two_threads_draw_what_each_would_alone(monkeypatch):
    chart = next(iter(estimated("a")["a"].charts.values()))
    alone = figures.render(chart)
    fonts = matplotlib.rcParams["font.family"]
    first_is_drawn = threading.Event()

    def first():
        files = figures.render(chart)
        first_is_drawn.set()
        return files

    def second():
        with figures.styled():
            first_is_drawn.wait(60)
            return matplotlib.rcParams["font.family"]

    drawn, fonts_of_second = overlap(monkeypatch, figures, "_fill", 0, first, second)
    assert drawn.result() == alone
    assert "STIXGeneral" in fonts_of_second.result()
    assert matplotlib.rcParams["font.family"] == fonts
