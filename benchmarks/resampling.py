"""The bootstrap estimators beside loops that resample a data frame and estimate again."""

from __future__ import annotations

import numpy as np
import pandas as pd

import didspec

CATEGORIES = [0, 1, 2, 45]


def fuzzy(path, states: bool):
    frame = pd.read_stata(path)
    formula = (
        f"prestout ~ fuzzy(numdailies, categories={CATEGORIES}, switch=sign(changedailies))"
        + " + C(st)" * states
    )

    def work():
        result = didspec.fit(formula, frame, group="cnty90", time="year", reps=200)
        return [row.estimate for row in result.estimates if row.term.startswith("wald")]

    return work


def fuzzy_loop(path, states: bool):
    from tests.reference import fuzzy as slow

    raw = pd.read_stata(path)
    frame = pd.DataFrame(
        {
            "y": raw.prestout.astype(float),
            "d": raw.numdailies.astype(float),
            "g": raw.cnty90,
            "t": raw.year,
            "st": raw.st,
            "now": np.sign(raw.changedailies),
        }
    )
    frame = frame.join(
        frame.assign(t=frame.t - 4).set_index(["g", "t"]).now.rename("next"), on=["g", "t"]
    )
    counties = pd.DataFrame({"g": frame.g.unique()})
    rng = np.random.default_rng(0)

    def work():
        samples = [
            frame,
            *(
                counties.sample(frac=1, replace=True, random_state=rng).merge(frame)
                for _ in range(200)
            ),
        ]
        estimates = [
            slow.estimate(sample, CATEGORIES, factors=["st"] * states) for sample in samples
        ]
        return list(estimates[0].values())

    return work


def _groups(periods: int) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    g = rng.integers(0, 3, 100_000)
    t = rng.integers(0, periods, 100_000)
    return pd.DataFrame({"g": g, "t": t, "y": g * np.sin(t) + rng.normal(size=100_000)})


def bracket(folder, periods: int = 4):
    frame = _groups(periods)

    def work():
        result = didspec.fit("y ~ bracket(g, treated=0, a=1, b=2, start=1)", frame, time="t")
        return [
            row.estimate
            for term in ("lower", "upper")
            for row in result.estimates
            if row.term == term
        ]

    return work


def bracket_loop(folder):
    frame = _groups(4)
    rng = np.random.default_rng(0)

    def bounds(sample):
        changes = sample.groupby(["g", "t"]).y.mean().unstack().diff(axis=1).dropna(axis=1)
        dids = changes.loc[0] - changes.loc[[1, 2]]
        return [*dids.min().cumsum(), *dids.max().cumsum()]

    def work():
        draws = [
            bounds(frame.groupby(["g", "t"]).sample(frac=1, replace=True, random_state=rng))
            for _ in range(999)
        ]
        np.quantile(draws, [0.025, 0.975], axis=0)
        return bounds(frame)

    return work
