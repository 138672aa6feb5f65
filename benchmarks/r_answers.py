"""One model's rows from didspec and from R, in one form, and the gap between them."""

from __future__ import annotations

import subprocess
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pandas as pd

import didspec
from benchmarks.awkward_panels import Case, Model

SCRIPT = Path(__file__).with_name("against_r.R")
VALUES = ["estimate", "std_error"]

# Outcomes and errors are of the order of 1, and R's logit stops at about 1e-8 in its deviance.
TOLERANCE = 1e-6


def formula_of(model: Model) -> str:
    covariates = f" + {model.covariates}" if model.covariates else ""
    if model.term == "staggered":
        options = f"control={model.control}, base={model.base}, anticipation={model.anticipation}"
        return f"y ~ staggered(start=g, {options}, relative=[]){covariates}"
    family = ", family=poisson" if model.term == "poisson" else ""
    exposure = f", exposure={model.exposure}" if model.exposure else ""
    trends = f" + C({model.trends}):t" if model.trends else ""
    return f"y ~ did(d{family}{exposure}){covariates}{trends} | {model.effects}"


def ask_didspec(case: Case) -> didspec.Result:
    model = case.model
    roles: dict[str, str | list[str]] = {}
    if model.term == "staggered":
        roles["time"] = "t"
        roles["unit" if model.follows_units else "group"] = "id"
    if model.weights:
        roles["weights"] = model.weights
    if model.cluster:
        ways = model.cluster.split(" + ")
        roles["cluster"] = ways if len(ways) > 1 else model.cluster
    return didspec.fit(formula_of(model), case.data, vcov="robust", **roles)


def ask_r(cases: Sequence[Case], rscript: str, folder: Path) -> pd.DataFrame:
    """R starts once for all the cases. It prints its packages' versions."""
    models = pd.DataFrame([asdict(case.model) for case in cases])
    models.to_csv(folder / "models.csv", index=False)
    for case in cases:
        case.data.to_csv(folder / f"{case.model.name}.csv", index=False)
    subprocess.run([rscript, str(SCRIPT), str(folder)], check=True)
    return pd.read_csv(folder / "answers.csv")


def side_by_side(ours: pd.DataFrame, theirs: pd.DataFrame) -> pd.DataFrame:
    """`differs` marks the rows past the tolerance, and those that only one side has."""
    both = _keyed(ours).join(_keyed(theirs).add_suffix("_r"), how="outer")
    gaps = both[VALUES].to_numpy() - both[[f"{value}_r" for value in VALUES]].to_numpy()
    both["gap"] = np.abs(gaps).max(axis=1)
    both["differs"] = ~(both.gap <= TOLERANCE)
    return both


def _keyed(rows: pd.DataFrame) -> pd.DataFrame:
    is_reference = (rows.estimate == 0) & ~(rows.std_error > 0)
    rows = rows[rows.estimate.notna() & ~is_reference]
    places = pd.to_numeric(rows["at"]).astype(float).fillna(0)
    return rows.assign(at=places).set_index(["term", "at"])[VALUES].astype(float)
