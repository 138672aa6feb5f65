"""Small data sets on which every option of a term has something to do."""

from functools import cache

import numpy as np
import pandas as pd


@cache
def states():
    """24 states of 2 counties, with two cohorts of 3 states. The first county is noisy."""
    rng = np.random.default_rng(1)
    rows = pd.MultiIndex.from_product([range(48), range(1, 9)], names=["county", "t"])
    frame = rows.to_frame(index=False)
    n = len(frame)
    frame["state"] = frame.county // 2
    frame["region"] = frame.county // 4
    frame["first"] = np.select([frame.state < 3, frame.state < 6], [5, 7], 0)
    frame["later"] = np.where(frame["first"] == 5, 6, frame["first"])
    frame["d"] = (frame["first"] > 0) & (frame.t >= frame["first"])
    frame["other_d"] = (frame.later > 0) & (frame.t >= frame.later)
    frame["one_d"] = frame.d & (frame.county == 0)
    frame["other_t"] = frame.t.replace({1: 2, 2: 1})
    frame["other_county"] = np.where(frame.t % 2, frame.county, frame.county ^ 1)
    frame["w"] = rng.uniform(0.5, 2, 48)[frame.county]
    frame["side"] = np.select([frame.state < 8, frame.state < 16], ["treated", "a"], "b")
    frame["other_side"] = np.select([frame.state < 7, frame.state < 15], ["treated", "a"], "b")
    noise = rng.normal(size=n) * np.where(frame.county == 0, 4, 1)
    frame["y"] = frame.d + rng.normal(size=48)[frame.county] + noise
    frame["cases"] = rng.poisson(np.exp(1 + frame.d / 2))
    return frame


@cache
def homes():
    """Homes around 8 sites, each seen in 5 years. One site opens a year later."""
    rng = np.random.default_rng(2)
    rows = pd.MultiIndex.from_product([range(240), range(5)], names=["home", "t"])
    frame = rows.to_frame(index=False)
    n = len(frame)
    frame["plant"] = frame.home % 8
    frame["other_plant"] = frame.home % 7
    frame["tract"] = frame.home % 4
    frame["dist"] = rng.uniform(0, 1.5, 240)[frame.home]
    frame["other_dist"] = frame.dist**2
    frame["since"] = frame.t - 3 - (frame.plant == 0)
    frame["after"] = frame.t >= 3
    frame["w"] = rng.uniform(0.5, 2, 240)[frame.home]
    frame["y"] = frame.after * (frame.dist < 0.5) + rng.normal(size=n)
    frame["cases"] = rng.poisson(3, n)
    return frame


@cache
def takers():
    """16 districts in 3 periods. In the last, take-up rises in 4 and falls in 2."""
    rng = np.random.default_rng(3)
    rows = pd.MultiIndex.from_product([range(16), range(3), range(40)], names=["g", "t", "seat"])
    frame = rows.to_frame(index=False)
    n = len(frame)
    frame["move"] = np.select([frame.g < 4, frame.g < 6], [1, -1], 0)
    frame["up"] = (frame.g < 4).astype(int)
    seats_gained = np.where(frame.g == 0, 10, 16) * frame.move * (frame.t == 2)
    frame["d"] = (frame.seat < 20 + seats_gained).astype(int)
    frame["other_d"] = (frame.seat < 18 + seats_gained).astype(int)
    frame["person"] = frame.g * 40 + frame.seat
    frame["x"] = rng.normal(size=n)
    frame["w"] = rng.uniform(0.5, 2, n)
    frame["size"] = np.where(frame.g % 4, 1, 2) * (1 + frame.t * (frame.g % 3))
    frame["y"] = (frame.d + frame.x + rng.normal(size=n)).round()
    return frame


@cache
def places():
    rng = np.random.default_rng(4)
    n = 300
    frame = pd.DataFrame(rng.uniform(size=(n, 4)), columns=["x", "z", "l1", "l2"])
    frame["area"] = rng.integers(0, 2, n)
    frame["after"] = rng.integers(0, 2, n)
    frame["d"] = rng.integers(0, 2, n)
    frame["block"] = rng.integers(0, 15, n)
    frame["w"] = rng.uniform(0.5, 2, n)
    frame["y"] = frame.d + frame.x + rng.normal(size=n)
    return frame
