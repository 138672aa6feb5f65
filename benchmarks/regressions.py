"""Rings and curves beside pyfixest and binsreg."""

from __future__ import annotations

import numpy as np
import pandas as pd

import didspec
from didspec.backends.did.designs import States
from didspec.backends.distance.designs import ManySites


def homes(rows: int, blocks: int = 20_000) -> pd.DataFrame:
    rng = np.random.default_rng(0)
    dist = np.sqrt(rng.random(rows))
    post = rng.integers(0, 2, rows)
    block = rng.integers(0, blocks, rows)
    y = post * np.exp(-4 * dist) + rng.normal(size=blocks)[block] + rng.normal(size=rows)
    return pd.DataFrame({"y": y, "dist": dist, "post": post, "block": block, "tract": block // 20})


def rings(folder, vcov: str = "auto"):
    frame = homes(1_000_000)

    def work():
        row = didspec.fit(
            "y ~ rings(dist, 0.4, 1) | block", frame, post="post", cluster="tract", vcov=vcov
        ).estimates[0]
        return row.estimate, row.std_error

    return work


def rings_pyfixest(folder):
    import pyfixest

    frame = homes(1_000_000).eval("near = (dist <= 0.4) * 1.0").eval("effect = near * post")

    def work():
        fit = pyfixest.feols("y ~ effect + near + post | block", frame, vcov={"CRV1": "tract"})
        return fit.coef()["effect"], fit.se()["effect"]

    return work


def chosen_curve(folder):
    frame = homes(1_000_000)
    return lambda: [didspec.fit("y ~ curve(dist, 1)", frame, post="post").diagnostics["rings"]]


def chosen_curve_binsreg(folder):
    """The choice of the number of rings alone, on all rows."""
    from binsreg import binsregselect

    frame = homes(1_000_000)
    return lambda: [
        binsregselect(frame.y.to_numpy(), frame.dist.to_numpy(), bins=(0, 0), randcut=1).nbinsdpi
    ]


def curve(folder):
    frame = homes(200_000, 2_000)

    def work():
        table = didspec.fit("y ~ curve(dist, 1, bins=100) | block", frame, post="post").tables[
            "curve"
        ]
        return [*table.estimate, *table.std_error]

    return work


def curve_pyfixest(folder):
    import pyfixest

    frame = homes(200_000, 2_000)
    ordered = np.sort(frame.dist)
    frame["ring"] = np.searchsorted(ordered[1_999:-1:2_000], frame.dist)

    def work():
        demeaner = pyfixest.MapDemeaner(fixef_tol=1e-10)
        fit = pyfixest.feols(
            "y ~ i(ring, post, ref=99) + post | block + ring", frame, vcov="HC1", demeaner=demeaner
        )
        return [*fit.coef().drop("post"), *fit.se().drop("post")]

    return work


def _twenty_states() -> pd.DataFrame:
    drawn = States(n=100_000, states=20, treated=8, largest=0.3).draw([0])
    frame = pd.DataFrame({name: column.values for name, column in drawn.items()})
    return frame.assign(x=np.random.default_rng(0).normal(size=len(frame))).astype(
        {"state": int, "year": int}
    )


def few_clusters(folder, vcov: str):
    frame = _twenty_states()
    cluster = None if vcov == "hc1" else "state"
    formula = "y ~ did(d) + x | state + year"
    return lambda: [
        didspec.fit(formula, frame, cluster=cluster, vcov=vcov, reps=9_999).estimates[0].estimate
    ]


def wild_pyfixest(folder):
    """The fit and the p-value, with no interval."""
    import pyfixest

    frame = _twenty_states()

    def work():
        fit = pyfixest.feols("y ~ d + x | state + year", frame, vcov={"CRV1": "state"})
        fit.wildboottest(reps=9_999, param="d", seed=1)
        return [fit.coef()["d"]]

    return work


def site_event_study(folder, method: str):
    drawn = ManySites(n=1_000_000, sites=2_000, periods=15, level_sd=0.1).draw([0])
    frame = pd.DataFrame({name: column.values for name, column in drawn.items()})
    frame[["a", "b", "c", "d"]] = np.random.default_rng(0).normal(size=(len(frame), 4))
    term = f"rings(dist, 0.5, 1, event=years_open, relative=[], method={method})"
    formula = f"y ~ {term} + x + a + b + c + d | site^year"
    return lambda: [
        didspec.fit(formula, frame, site="site", time="year", cluster="site").estimates[-1].estimate
    ]


def _counts() -> pd.DataFrame:
    frame = homes(1_000_000).eval("near = (dist <= 0.4) * 1.0").eval("effect = near * post")
    return frame.assign(y=np.random.default_rng(1).poisson(np.exp(frame.y / 3 - 1)))


def poisson(folder):
    frame = _counts()

    def work():
        row = didspec.fit(
            "y ~ did(effect, family=poisson) + near + post | block", frame, cluster="tract"
        ).estimates[0]
        return row.estimate, row.std_error

    return work


def poisson_pyfixest(folder):
    import pyfixest

    frame = _counts()

    def work():
        fit = pyfixest.fepois(
            "y ~ effect + near + post | block", frame, vcov={"CRV1": "tract"}, iwls_tol=1e-12
        )
        return fit.coef()["effect"], fit.se()["effect"]

    return work
