"""Reading files, and whole commands."""

from __future__ import annotations

import subprocess
import sys

import numpy as np
import pandas as pd

import didspec
from benchmarks.regressions import homes

USED = ("y", "dist", "post", "block", "tract", "kind")


def write_csv(folder):
    frame = homes(1_000_000)
    frame["kind"] = np.array(["flat", "house", "farm"])[frame.block % 3]
    frame.to_csv(folder / "narrow.csv", index=False)
    frame.join(frame.add_prefix("second_")).join(frame.add_prefix("third_")).to_csv(folder / "wide.csv", index=False)


def read(folder, name: str):
    """With the file's hash, as a run reads it."""
    from didspec.data.dataset import Reading
    from didspec.data.files import read_file

    return lambda: [read_file(folder / name, Reading(dict.fromkeys(USED))).columns["dist"].values.sum()]


def read_pandas(folder, name: str):
    return lambda: [pd.read_csv(folder / name).dist.sum()]


def _command(*arguments):
    return lambda: [subprocess.run([sys.executable, *arguments], check=True, capture_output=True).returncode]


def python(code: str):
    return lambda folder: _command("-c", code)


def show_help(folder):
    return _command("-m", "didspec", "--help")


def small_run(folder):
    homes(5_000, 100).to_csv(folder / "homes.csv")
    (folder / "spec.yaml").write_text(
        "data: homes.csv\nformula: y ~ rings(dist, 0.4, 1, post=post, cluster=block) | block"
    )
    return _command("-m", "didspec", "run", folder / "spec.yaml")


def write_parquet(folder):
    for rows in (10**6, 10**7):
        homes(rows).to_parquet(folder / f"{rows}.parquet")


def from_parquet(folder, rows: int):
    models = {"rings": "y ~ rings(dist, 0.4, 1) | block", "curve": "y ~ curve(dist, 1) | block"}
    spec = {"data": folder / f"{rows}.parquet", "design": {"post": "post", "cluster": "tract"}, "models": models}

    def work():
        results = didspec.load(spec).run()
        return [results[name].n for name in models]

    return work
