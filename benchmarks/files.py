"""Reading files, and whole commands."""

from __future__ import annotations

import subprocess
import sys

import numpy as np
import pandas as pd

import didspec
from benchmarks.regressions import homes

USED = ("y", "dist", "post", "block", "tract", "kind")
_SALES = {"lat": "float64", "lon": "float64", "year": "int16", "y": "float32"}


def write_csv(folder):
    frame = homes(1_000_000)
    frame["kind"] = np.array(["flat", "house", "farm"])[frame.block % 3]
    frame.to_csv(folder / "narrow.csv", index=False)
    frame.join(frame.add_prefix("second_")).join(frame.add_prefix("third_")).to_csv(
        folder / "wide.csv", index=False
    )


def read(folder, name: str):
    """With the file's hash, as a run reads it."""
    from didspec.data.dataset import Reading
    from didspec.data.files import read_file

    return lambda: [
        read_file(folder / name, Reading(dict.fromkeys(USED))).columns["dist"].values.sum()
    ]


def read_pandas(folder, name: str):
    return lambda: [pd.read_csv(folder / name).dist.sum()]


def _command(*arguments):
    return lambda: [
        subprocess.run([sys.executable, *arguments], check=True, capture_output=True).returncode
    ]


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
    spec = {
        "data": folder / f"{rows}.parquet",
        "design": {"post": "post", "cluster": "tract"},
        "models": models,
    }

    def work():
        results = didspec.load(spec).run()
        return [results[name].n for name in models]

    return work


def write_country(folder):
    """Sales over a box the size of the United States, in files of ten million.

    About 3% are within 4 km of a site.
    """
    import pyarrow as pa
    import pyarrow.parquet

    rng = np.random.default_rng(0)

    def places(rows):
        return {"lat": rng.uniform(30, 48, rows), "lon": rng.uniform(-122, -75, rows)}

    pd.DataFrame({**places(5_000), "opened": rng.integers(2004, 2016, 5_000)}).to_csv(
        folder / "sites.csv"
    )
    for part in range(10):
        with pyarrow.parquet.ParquetWriter(
            folder / f"sales{part}.parquet", pa.schema(_SALES), compression=None
        ) as file:
            for _ in range(20):
                columns = {"year": rng.integers(2000, 2020, 500_000), "y": rng.normal(size=500_000)}
                file.write_table(pa.table({**places(500_000), **columns}, pa.schema(_SALES)))


def country(folder, files: str = "sales*.parquet"):
    spec = {
        "data": folder / files,
        "sites": {
            "path": folder / "sites.csv",
            "loc": ["lat", "lon"],
            "date": "opened",
            "distance_unit": "km",
        },
        "formula": "y ~ rings(dist, 2, 4)",
        "design": {"time": "year"},
    }
    return lambda: [didspec.load(spec).run()["model"].n]


def country_arrow(folder):
    import pyarrow.dataset

    sales = pyarrow.dataset.dataset(sorted(folder.glob("sales*.parquet")))
    return lambda: [sum(map(len, sales.to_batches()))]
