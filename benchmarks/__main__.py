"""Runs the jobs named on the command line, or all of them, and prints a Markdown table.

Each side runs in a process of its own, so that its peak memory, data included, is its own too.
"""

from __future__ import annotations

import io
import json
import os
import platform
import subprocess
import sys
import tarfile
import tempfile
from pathlib import Path
from typing import Any

from benchmarks.jobs import JOBS, Job
from benchmarks.slow_paths import REFERENCE_DATA
from benchmarks.timing import measure

RELEASE = "4ae8ad6"
ROOT = Path(__file__).parents[1]


def in_own_process(
    *arguments: str, module: str = "benchmarks", folder: Path = ROOT
) -> dict[str, Any]:
    """The package is imported from `folder`."""
    command = [sys.executable, "-m", module, *arguments]
    environment = {**os.environ, "PYTHONPATH": str(ROOT)}
    done = subprocess.run(
        command, stdout=subprocess.PIPE, text=True, check=True, cwd=folder, env=environment
    )
    return json.loads(done.stdout.splitlines()[-1])


def other_side(name: str, job: Job, folder: str) -> dict[str, Any] | None:
    if job.theirs:
        return in_own_process("--side", name, "theirs", folder)
    if not job.released:
        return None
    archive = subprocess.run(
        ["git", "archive", RELEASE, "didspec", "grammars"],
        cwd=ROOT,
        capture_output=True,
        check=True,
    )
    with tarfile.open(fileobj=io.BytesIO(archive.stdout)) as files:
        files.extractall(folder, filter="data")
    return in_own_process(job.released, module="benchmarks.slow_paths", folder=Path(folder))


def report(name: str, job: Job) -> bool:
    with tempfile.TemporaryDirectory() as folder:
        if job.prepare:
            in_own_process("--side", name, "prepare", folder)
        ours = in_own_process("--side", name, "ours", folder)
        theirs = other_side(name, job, folder)
    holds = ours["gb"] <= job.most_gb and ours["seconds"] <= job.most_seconds
    targets = [f"under {job.most_gb:g} GB"] if job.most_gb < float("inf") else []
    targets += [f"under {job.most_seconds:g} s"] if job.most_seconds < float("inf") else []
    other = ""
    ratio = ""
    agreement = ""
    if theirs:
        speedup = theirs["seconds"] / ours["seconds"]
        other = f"{job.against}: {theirs['seconds']:.3g} s, {theirs['gb']:.2f} GB"
        ratio = f"{speedup:,.1f}× faster" if speedup >= 1.1 else f"{1 / speedup:.2f}× as long"
        if job.speedup:
            targets.insert(
                0,
                f"{job.speedup:g}× faster"
                if job.speedup >= 1
                else f"at most {1 / job.speedup:.3g}×",
            )
        holds &= speedup >= job.speedup
        if job.tolerance is not None:
            gap = max(
                abs(a - b) / abs(b) for a, b in zip(ours["values"], theirs["values"], strict=True)
            )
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
    if arguments[:1] == ["r"]:
        from benchmarks import against_r

        return against_r.main(arguments[1:])
    if arguments[:1] == ["--side"]:
        name, side, folder = arguments[1:]
        work = getattr(JOBS[name], side)(Path(folder))
        print(json.dumps(None if side == "prepare" else measure(work)))
        return 0
    if unknown := set(arguments) - set(JOBS):
        sys.exit(f"unknown jobs: {', '.join(sorted(unknown))}. The jobs are: {', '.join(JOBS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}\n")
    print("| Job | didspec | Against | Ratio | Largest relative gap | Target | Met |")
    print("|---|---|---|---|---|---|---|")
    results = []
    for name in arguments or JOBS:
        if JOBS[name].needs and not (REFERENCE_DATA / JOBS[name].needs).exists():
            reason = f"{JOBS[name].needs} is not in DIDSPEC_REFERENCE_DATA"
            print(f"| {JOBS[name].title} | skipped: {reason} | | | | | |")
        else:
            results.append(report(name, JOBS[name]))
    return 0 if all(results) else 1


if __name__ == "__main__":
    sys.exit(main(sys.argv[1:]))
