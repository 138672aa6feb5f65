"""A parent that is killed outright has no chance to stop its workers or remove its files."""

import os
import subprocess
import sys
import time
from contextlib import suppress

import psutil
import pytest

PARENT = """
import os, sys, time
from didspec.parallel.pool import open_workers

def stall():
    print("ready", flush=True)
    time.sleep(600)

def spin(shared, piece):
    print("ready", flush=True)
    while True:
        pass

def nothing(shared, piece):
    pass

class SlowToSave:
    def __reduce__(self):
        stall()

moment = sys.argv[1]
with open_workers(2) as workers:
    shared = SlowToSave() if moment == "saving" else "private data"
    results = workers.spread(spin if moment == "busy" else nothing, shared, range(4), "")
    if moment == "starting":
        import multiprocessing, threading
        threading.Thread(target=list, args=[results]).start()
        while len(multiprocessing.active_children()) < 2:
            time.sleep(0.001)
        stall()
    list(results)
    if moment == "idle":
        stall()
stall()
"""


def is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    return False


@pytest.mark.parametrize("moment", ["saving", "starting", "busy", "idle", "after the run"])
def test_no_worker_and_no_data_outlive_it(tmp_path, moment):
    temporary = {"TMPDIR": str(tmp_path), "JOBLIB_TEMP_FOLDER": str(tmp_path)}
    command = [sys.executable, "-c", PARENT, moment]
    children = []
    with subprocess.Popen(command, stdout=subprocess.PIPE, env=os.environ | temporary) as parent:
        try:
            assert parent.stdout.readline().startswith(b"ready")
            children = psutil.Process(parent.pid).children(recursive=True)
            parent.kill()
            deadline = time.monotonic() + 20
            while any(map(is_alive, children)) and time.monotonic() < deadline:
                time.sleep(0.05)
            assert list(filter(is_alive, children)) == []
        finally:
            parent.kill()
            for child in filter(is_alive, children):
                child.terminate()
    assert list(tmp_path.iterdir()) == []
