"""Real processes, and a real scheduler with workers, all on loopback."""

import json
import os
import re
import signal
import socket
import subprocess
import sys
import threading
import time
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import psutil
import pytest

import didspec
from didspec.parallel.pool import open_workers
from tests.support import ROOT, snapshot, warned

SPEC = """
data: {simulate: gipt_confounded, n: 3000}
design: {treat: d, time: floor(l1 * 2)}
inference: {reps: 400}
models:
  grid: {formula: "y ~ rings(l1, $e, 2, post=d) + x", grid: {e: [0.5, 1]}}
  fails: y ~ did(d) | d
  local: y ~ gipt(x, loc=[l1, l2], bw=auto, targets=1200)
  fuzzy: y ~ fuzzy(d, group=l2 > 1, time=x > 0, numerator=true) + l1
  bounds: y ~ bracket(floor(l2 * 1.5), treated=0, a=1, b=2, start=2)
"""
LONG = {
    "data": {"simulate": "fuzzy", "n": 20_000},
    "formula": "y ~ fuzzy(d, group=g, time=t)",
    "inference": {"reps": 3000},
}


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


@contextmanager
def started_cluster(folder, threads):
    """A client and the scheduler's process. The workers' folder holds none of the test's files."""
    from distributed import Client

    port = free_port()
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL, "cwd": folder}
    address = f"tcp://127.0.0.1:{port}"
    common = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    commands = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--no-nanny", "--nthreads", str(n)] for n in threads],
    ]
    # Two BLAS threads, as a user's workers may have: the results must not depend on it.
    environment = {**os.environ, "OPENBLAS_NUM_THREADS": "2"}
    processes = [
        subprocess.Popen(
            [sys.executable, "-m", "dask", *command, *common], env=environment, **quiet
        )
        for command in commands
    ]
    try:
        with Client(address, timeout=90, set_as_default=False) as client:
            client.wait_for_workers(len(threads), timeout=90)
            yield client, processes[0]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    with started_cluster(tmp_path_factory.mktemp("dask"), (1, 1, 2)) as (client, _):
        yield client


def test_one_job_two_jobs_and_a_cluster_give_the_same_bytes(cli, cluster):
    simulation = ["simulate", ROOT / "specs/simulations/sites.yaml", "--draws", 11]
    for name, options in (
        ("one", []),
        ("two", ["--jobs", 2]),
        ("dask", ["--scheduler", cluster.scheduler.address]),
    ):
        assert cli("run", "spec.yaml", "--out", f"{name}/run", *options, spec=SPEC).status == 1
        assert cli(*simulation, "--out", f"{name}/simulation", *options).status == 0
    assert b"wald_tc" in snapshot("one")["run/estimates.csv"]
    assert snapshot("one") == snapshot("two") == snapshot("dask")


def wait_until(condition, seconds=60):
    deadline = time.monotonic() + seconds
    while not (found := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.02)
    return found


def test_a_cluster_worker_killed_during_a_run_changes_no_number(cluster):
    pids = cluster.run(os.getpid)
    killed = []

    def kill_a_busy_worker():
        busy = wait_until(
            lambda: [
                worker
                for worker, tasks in cluster.processing().items()
                if any("_run_from" in task for task in tasks)
            ]
        )
        os.kill(pids[busy[0]], signal.SIGKILL)
        killed.append(busy[0])

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    results = didspec.load(LONG).run(scheduler=cluster.scheduler.address)
    killer.join()
    assert killed
    assert results["model"].estimates == didspec.load(LONG).run()["model"].estimates


def die_once(marker, piece):
    if piece == 5 and not marker.exists():
        marker.touch()
        os._exit(1)
    return piece


def test_a_local_worker_that_dies_loses_no_piece(tmp_path):
    import cloudpickle

    cloudpickle.register_pickle_by_value(sys.modules[__name__])
    with open_workers(2) as workers:
        assert list(workers.spread(die_once, tmp_path / "died", range(12), "")) == list(range(12))
    assert (tmp_path / "died").exists()


def test_a_scheduler_that_is_not_there(cli):
    done = cli("run", "spec.yaml", "--scheduler", f"tcp://127.0.0.1:{free_port()}", spec=SPEC)
    assert done.status == 2
    assert "no Dask scheduler answers" in done.err


@pytest.mark.parametrize(
    ("where", "stop"), [("processes", "ctrl-c"), ("processes", "kill"), ("cluster", "ctrl-c")]
)
def test_a_stopped_run_leaves_no_workers_or_data_and_keeps_the_earlier_results(
    cli, request, tmp_path, where, stop
):
    spec = (
        "data: {simulate: fuzzy, n: 200000}\n"
        "formula: y ~ fuzzy(d, group=g, time=t)\n"
        "inference: {reps: 0}"
    )
    cli("run", "spec.yaml", spec=spec)
    before = snapshot("results")
    client = request.getfixturevalue("cluster") if where == "cluster" else None
    options = ["--scheduler", client.scheduler.address] if client else ["--jobs", "2"]
    command = [
        sys.executable,
        "-m",
        "didspec",
        "run",
        "spec.yaml",
        "--set",
        "inference.reps=100000",
        *options,
    ]
    process = subprocess.Popen(
        command,
        stderr=subprocess.PIPE,
        text=True,
        env={**os.environ, "TMPDIR": str(tmp_path)},
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.default_int_handler),
    )

    def busy():
        if client:
            return any(client.processing().values())
        return [
            child
            for child in psutil.Process(process.pid).children()
            if child.is_running() and child.cpu_times().user > 1.5
        ]

    try:
        children = wait_until(busy)
        if stop == "ctrl-c":
            os.killpg(process.pid, signal.SIGINT)
        else:
            process.terminate()
        error = process.communicate(timeout=60)[1]
    finally:
        process.kill()
    expected = (
        (130, "Interrupted. Earlier results are unchanged.\n") if stop == "ctrl-c" else (143, "")
    )
    assert (process.returncode, error) == expected
    assert not list(tmp_path.glob("didspec-*"))
    wait_until(lambda: not busy() if client else not any(child.is_running() for child in children))
    assert snapshot(Path("results")) == before


def test_a_worker_with_another_numpy_is_recorded_and_warned_of(cluster):
    def pretend(number):
        from didspec.version import versions

        versions()["numpy"] = number

    cluster.run(pretend, "1.0")
    try:
        results = didspec.load({**LONG, "inference": {"reps": 200}}).run(
            scheduler=cluster.scheduler.address
        )
    finally:
        cluster.run(pretend, np.__version__)
    assert (results.run.versions["numpy"], results.run.versions["numpy on workers"]) == (
        np.__version__,
        "1.0",
    )
    assert warned(results["model"], "Workers ran numpy 1.0")
    assert "worker_versions" in results["model"].warning_codes


def test_losing_the_scheduler_gives_one_plain_error(tmp_path):
    (tmp_path / "spec.yaml").write_text(json.dumps({**LONG, "inference": {"reps": 100_000}}))
    with started_cluster(tmp_path, (1,)) as (client, scheduler):
        command = [
            sys.executable,
            "-m",
            "didspec",
            "run",
            "spec.yaml",
            "--scheduler",
            client.scheduler.address,
        ]
        process = subprocess.Popen(command, cwd=tmp_path, stderr=subprocess.PIPE, text=True)
        try:
            wait_until(lambda: any(client.processing().values()))
            client.close()
            scheduler.kill()
            error = process.communicate(timeout=90)[1]
        finally:
            process.kill()
    assert process.returncode == 2
    assert re.fullmatch(r"error: the cluster at \S+ failed: .+\n  hint: .+\n", error), error
