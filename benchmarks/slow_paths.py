"""Jobs that are set against the first release. They use only the interface that both have."""

from __future__ import annotations

import json
import os
import sys
from pathlib import Path

import numpy as np
import pandas as pd

import didspec
from benchmarks.timing import measure

REFERENCE_DATA = Path(
    os.environ.get("DIDSPEC_REFERENCE_DATA", Path(__file__).parents[2] / "shared" / "data")
)
GENTZKOW = "gentzkowetal_didtextbook.dta"


def points(rows: int, seed: int = 0) -> pd.DataFrame:
    rng = np.random.default_rng(seed)
    places = {"lat": rng.uniform(35, 36, rows), "lon": rng.uniform(-81, -80, rows)}
    return pd.DataFrame({**places, "post": rng.integers(0, 2, rows), "y": rng.normal(size=rows)})


def conley(folder):
    frame = points(200_000)
    vcov = {"conley": {"loc": ["lat", "lon"], "cutoff": 3.2, "distance_unit": "km"}}
    return lambda: [didspec.fit("y ~ did(post) + lat", frame, vcov=vcov).estimates[0].std_error]


def gipt(folder, options: str = "", vcov: str = "robust"):
    spec = {
        "data": {"simulate": "gipt_confounded", "n": 1_000_000},
        "formula": f"y ~ gipt(x, loc=[l1, l2], bw=0.3, treat=d{options})",
        "inference": {"vcov": vcov},
    }
    return lambda: np.ravel(
        didspec.load(spec).run()["model"].tables["targets"][["estimate", "std_error"]]
    )


def fuzzy(folder):
    spec = {
        "data": {"simulate": "fuzzy", "n": 1_000_000},
        "formula": "y ~ fuzzy(d, group=g, time=t)",
    }
    return lambda: [row.std_error for row in didspec.load(spec).run()["model"].estimates[:3]]


def fuzzy_covariates(folder):
    frame = pd.read_stata(REFERENCE_DATA / GENTZKOW)
    frame["x"] = np.random.default_rng(0).normal(size=len(frame))
    term = "fuzzy(numdailies, categories=[0, 1, 2, 45], switch=sign(changedailies))"
    formula = f"prestout ~ {term} + x + C(st)"

    def work():
        rows = didspec.fit(formula, frame, group="cnty90", time="year", reps=200).estimates[:2]
        return [value for row in rows for value in (row.estimate, row.std_error)]

    return work


if __name__ == "__main__":
    print(json.dumps(measure(globals()[sys.argv[1]](None))))
