"""Small fuzzy samples, and their point estimates."""

import numpy as np
import pandas as pd

import didspec
from tests.reference import fuzzy as slow

ROLES = {"group": "g", "time": "t"}


def wald(result):
    ratios = [estimate for estimate in result.estimates if estimate.term.startswith("wald_")]
    return {ratio.term.removeprefix("wald_"): ratio.estimate for ratio in ratios}


def point(formula, frame, **options):
    return didspec.fit(formula, frame, **{**ROLES, "reps": 0, **options})


def two_groups(seed, n=500, top=1):
    """Tied outcomes, unequal cells, and a control group whose rate drifts."""
    rng = np.random.default_rng(seed)
    g = (rng.random(n) < 0.4) * 1
    t = (rng.random(n) < 0.55) * 1
    x = rng.normal(size=n)
    z = rng.integers(0, 3, n)
    propensity = 0.7 + 0.3 * x + rng.normal(size=n) + 1.2 * g * t + 0.15 * t
    d = np.clip(np.floor(propensity), 0, top)
    y = (d + g + t * (1 + z / 3) + x + rng.normal(size=n)).round(1)
    frame = pd.DataFrame({"y": y, "d": d, "g": g, "t": t, "x": x, "z": z})
    return frame.assign(now=g, next=g, id=rng.integers(0, 80, n))


def many_groups(seed):
    """An unbalanced panel of groups with one to three rows in a period."""
    rng = np.random.default_rng(seed)
    steps = rng.choice([-1, 0, 0, 0, 1], (70, 4))
    d = np.clip(np.cumsum(steps, axis=1) + 1, 0, 3)
    records = []
    for g, t in np.ndindex(d.shape):
        size = int(rng.choice([0, 1, 1, 2, 2, 3]))
        records += [(g, t, d[g, t])] * size
    frame = pd.DataFrame(records, columns=["g", "t", "d"])
    frame["x"] = rng.normal(size=len(frame))
    frame["z"] = frame.g % 9
    frame["y"] = (frame.d + frame.t + frame.x + rng.normal(size=len(frame))).round(1)
    return slow.classify(frame)
