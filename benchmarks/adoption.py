"""Staggered adoption beside diff-diff."""

from __future__ import annotations

import pandas as pd

import didspec
from didspec.backends.staggered.designs import Adopters


def _panel(units: int) -> pd.DataFrame:
    drawn = Adopters(states=units, periods=10, treated=units * 3 // 4, cohorts=5).draw([0])
    frame = pd.DataFrame({name: drawn[name].values for name in ("y", "state", "year", "start")})
    return frame.astype({"state": int, "year": int, "start": int})


def staggered(
    folder,
    method: str = "group_time",
    units: int = 100_000,
    relative: str = "[]",
    missing: float = 0,
):
    frame = _panel(units)
    formula = f"y ~ staggered(start=start, method={method}, relative={relative})"
    if missing:
        frame = frame.sample(frac=1 - missing, random_state=0).sort_index()
    return lambda: [didspec.fit(formula, frame, unit="state", time="year").estimates[0].estimate]


def diff_diff(folder, method: str = "group_time"):
    from diff_diff import CallawaySantAnna, ImputationDiD

    frame = _panel(100_000)
    roles = {"outcome": "y", "unit": "state", "time": "year", "first_treat": "start"}
    model = (
        ImputationDiD()
        if method == "imputation"
        else CallawaySantAnna(control_group="not_yet_treated", base_period="universal")
    )
    return lambda: [model.fit(frame, **roles, aggregate="event_study").overall_att]
