"""Local tilting, nearest sites and placebo sites."""

from __future__ import annotations

import numpy as np
import pandas as pd

import didspec
from benchmarks import audit, slow_paths
from didspec.backends.tilting.designs import Confounded
from didspec.execution.workspace import Workspace

BANDWIDTH = 0.3


def _confounded(rows: int) -> pd.DataFrame:
    return pd.DataFrame(
        {name: column.values for name, column in Confounded(n=rows).draw([0]).items()}
    )


def gipt(folder):
    frame = _confounded(10_000)
    formula = f"y ~ gipt(x, loc=[l1, l2], bw={BANDWIDTH})"
    return lambda: np.ravel(
        didspec.fit(formula, frame, treat="d").tables["targets"][["estimate", "std_error"]]
    )


def gipt_scipy(folder):
    """The same estimates and errors, with exact derivatives.

    Each target starts from the last one's solution.
    """
    from scipy.optimize import minimize

    frame = _confounded(10_000)
    t = np.column_stack([np.vander(frame.x, 3), frame.l1, frame.l2])
    places = frame[["l1", "l2"]].to_numpy()
    y = frame.y.to_numpy()
    arms = [
        (rows, t[rows], y[rows]) for rows in (np.flatnonzero(frame.d == side) for side in (0, 1))
    ]
    starts = [np.zeros(5), np.zeros(5)]

    def mean(side, w):
        rows, own, outcome = arms[side]
        a = w[rows]
        c = w @ t - a @ own

        def objective(delta):
            e = a * np.exp(-own @ delta)
            return e.sum() + c @ delta, c - e @ own

        def hessian(delta):
            return (own.T * (a * np.exp(-own @ delta))) @ own

        starts[side] = minimize(
            objective,
            starts[side],
            jac=True,
            hess=hessian,
            method="trust-exact",
            options={"gtol": 1e-7},
        ).x
        e = a * np.exp(-own @ starts[side])
        mu = (a + e) @ outcome
        beta = np.linalg.solve((own.T * e) @ own, own.T @ (e * (outcome - mu)))
        influence = w * (t @ beta)
        leverage = (a + e) * np.vecdot(own @ np.linalg.inv((own.T * (a + e)) @ own), own)
        influence[rows] += (a + e) * (outcome - mu - own @ beta) / (1 - leverage)
        return mu, influence

    def effect(place):
        kernel = np.exp(-((places - place) ** 2).sum(axis=1) / 4 / BANDWIDTH**2)
        (control, of_control), (treated, of_treated) = (
            mean(side, kernel / kernel.sum()) for side in (0, 1)
        )
        return treated - control, np.linalg.norm(of_treated - of_control)

    def work():
        return np.ravel([effect(place) for place in places])

    return work


def sites(folder):
    frame = slow_paths.points(1_000_000)
    slow_paths.points(10_000, 1).to_csv(folder / "sites.csv")
    options = {
        "post": "post",
        "sites": {"path": folder / "sites.csv", "loc": ["lat", "lon"], "distance_unit": "km"},
    }
    return lambda: [didspec.fit("y ~ rings(dist, 0.3, 1) | site", frame, **options).n]


def _shapes(kind: str):
    """10,000 lines or polygons of nine vertices, over the same degree as the points."""
    import shapely

    rng = np.random.default_rng(1)
    centres = slow_paths.points(10_000, 1)[["lon", "lat"]].to_numpy()[:, None]
    if kind == "lines":
        return shapely.linestrings(centres + rng.normal(0, 0.0005, (10_000, 9, 2)).cumsum(axis=1))
    angles = np.linspace(0, 2 * np.pi, 8, endpoint=False)
    return shapely.polygons(
        centres
        + rng.uniform(0.001, 0.002, (10_000, 8, 1))
        * np.column_stack([np.cos(angles), np.sin(angles)])
    )


def write_shapes(folder):
    import geopandas

    for kind in ("lines", "polygons"):
        geopandas.GeoDataFrame(geometry=_shapes(kind), crs=4326).to_file(folder / f"{kind}.gpkg")


def shapes(folder, kind: str):
    """Reading the shapes, and each row's two nearest."""
    sites = {"path": folder / f"{kind}.gpkg", "data_loc": ["lat", "lon"], "distance_unit": "m"}
    plan = didspec.load(
        {"sites": sites, "formula": "y ~ rings(dist, 100, 300, post=post)"},
        slow_paths.points(1_000_000),
    )
    return lambda: [Workspace.open(plan.compiled).table.columns["dist"].values.mean()]


def shapes_geopandas(folder, kind: str):
    """The nearest one, in a projection."""
    import geopandas

    frame = slow_paths.points(1_000_000)

    def work():
        points = geopandas.GeoDataFrame(
            geometry=geopandas.points_from_xy(frame.lon, frame.lat), crs=4326
        ).to_crs(32617)
        found = points.sjoin_nearest(
            geopandas.read_file(folder / f"{kind}.gpkg").to_crs(32617), distance_col="dist"
        )
        return [found.dist[~found.index.duplicated()].mean()]

    return work


def placebo_sites(folder):
    plan = didspec.load(
        {
            **audit.SITE,
            "data": {"simulate": "local_shocks", "n": 100_000},
            "inference": {"placebos": 199},
        }
    )
    return lambda: [plan.run()["model"].diagnostics["placebo_size"]]
