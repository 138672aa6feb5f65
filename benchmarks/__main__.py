"""Runs the jobs named on the command line, or all of them, and prints a Markdown table.

Each side runs in a process of its own, so that its peak memory, data included, is its own too.
"""

from __future__ import annotations

import json
import os
import platform
import resource
import subprocess
import sys
import tempfile
import time
import warnings
from pathlib import Path
from typing import Any

from benchmarks.jobs import JOBS, REFERENCE_DATA, Job

_REPEAT_SECONDS = 6
_MOST_REPEATS = 6


def measure(job: Job, side: str, folder: Path) -> dict[str, Any]:
    """The least time of several runs. A quick job is run often enough to be warm; a slow one, once."""
    warnings.simplefilter("ignore")
    work, times = getattr(job, side)(folder), []
    while len(times) < _MOST_REPEATS and (sum(times) < _REPEAT_SECONDS or (len(times) < 2 and times[0] < 30)):
        started = time.perf_counter()
        values = work()
        times.append(time.perf_counter() - started)
    peak = max(resource.getrusage(who).ru_maxrss for who in (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return {
        "seconds": min(times),
        "gb": peak / (1e9 if sys.platform == "darwin" else 1e6),
        "values": list(map(float, values)),
    }


def in_own_process(name: str, side: str, folder: str) -> dict[str, Any]:
    command = [sys.executable, "-m", "benchmarks", "--side", name, side, folder]
    return json.loads(subprocess.run(command, stdout=subprocess.PIPE, text=True, check=True).stdout.splitlines()[-1])


def report(name: str, job: Job) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        if job.prepare:
            in_own_process(name, "prepare", folder)
        ours = in_own_process(name, "ours", folder)
        theirs = in_own_process(name, "theirs", folder) if job.theirs else None
    holds = ours["gb"] <= job.most_gb and ours["seconds"] <= job.most_seconds
    targets = [f"under {job.most_gb:g} GB"] if job.most_gb < float("inf") else []
    targets += [f"under {job.most_seconds:g} s"] if job.most_seconds < float("inf") else []
    other, ratio, agreement = "", "", ""
    if theirs:
        speedup = theirs["seconds"] / ours["seconds"]
        other = f"{job.against}: {theirs['seconds']:.3g} s, {theirs['gb']:.2f} GB"
        ratio = f"{speedup:,.1f}× faster" if job.speedup >= 1 else f"{1 / speedup:.2f}× as long"
        targets.insert(0, f"{job.speedup:g}× faster" if job.speedup >= 1 else f"at most {1 / job.speedup:.3g}×")
        holds &= speedup >= job.speedup
        if job.tolerance is not None:
            gap = max(abs(a - b) / abs(b) for a, b in zip(ours["values"], theirs["values"], strict=True))
            agreement = f"{gap:.0e}" if gap <= job.tolerance else f"DIFFER by {gap:.0e}"
            holds &= gap <= job.tolerance
    cells = [
        job.title,
        f"{ours['seconds']:.3g} s, {ours['gb']:.2f} GB",
        other,
        ratio,
        agreement,
        ", ".join(targets),
        "yes" if holds else "NO",
    ]
    print(f"| {' | '.join(cells)} |", flush=True)
    return bool(holds)


def main(arguments: list[str]) -> int:
    if arguments[:1] == ["coverage"]:
        from benchmarks import coverage

        return coverage.main(arguments[1:])
    if arguments == ["audit"]:
        from benchmarks import audit

        return audit.main()
    if arguments[:1] == ["--side"]:
        name, side, folder = arguments[1:]
        found = JOBS[name].prepare(Path(folder)) if side == "prepare" else measure(JOBS[name], side, Path(folder))
        print(json.dumps(found))
        return 0
    if unknown := set(arguments) - set(JOBS):
        sys.exit(f"unknown jobs: {', '.join(sorted(unknown))}. The jobs are: {', '.join(JOBS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Job | didspec | Against | Ratio | Largest relative gap | Target | Met |\n|---|---|---|---|---|---|---|")
    results = []
    for name in arguments or JOBS:
        if JOBS[name].needs and not (REFERENCE_DATA / JOBS[name].needs).exists():
            print(f"| {JOBS[name].title} | skipped: {JOBS[name].needs} is not in DIDSPEC_REFERENCE_DATA | | | | | |")
        else:
            results.append(report(name, JOBS[name]))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
