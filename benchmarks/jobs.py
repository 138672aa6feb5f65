"""The table of jobs. A side sets up its data, untimed, and returns the work to time."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from benchmarks import adoption, files, regressions, resampling, slow_paths, spatial
from benchmarks.slow_paths import GENTZKOW, REFERENCE_DATA

Side = Callable[[Path], Callable[[], Sequence[float]]]


@dataclass(frozen=True)
class Job:
    title: str
    ours: Side
    against: str = ""
    theirs: Side | None = None
    speedup: float = 1.0  # the least ratio of their time to ours
    tolerance: float | None = None  # relative, on the values that both sides return
    most_gb: float = float("inf")
    prepare: Callable[[Path], None] | None = None
    needs: str = ""
    most_seconds: float = float("inf")
    released: str = ""  # the function of slow_paths that the first release runs as the other side


def _against_release(
    title: str, name: str, speedup: float, tolerance: float, needs: str = "", **options: str
) -> Job:
    ours = partial(getattr(slow_paths, name), **options)
    return Job(title, ours, "release 0.1", None, speedup, tolerance, 2, needs=needs, released=name)


def _gentzkow(side: Callable[..., Callable[[], Sequence[float]]], states: bool) -> Side:
    return lambda folder: side(REFERENCE_DATA / GENTZKOW, states)


JOBS = {
    "rings": Job(
        "`rings`, 1M rows, 20,000 fixed effects, clustered",
        regressions.rings,
        "pyfixest, warm",
        regressions.rings_pyfixest,
        4,
        1e-8,
        1,
    ),
    "auto": Job(
        "The same, as `vcov: auto`",
        regressions.rings,
        "`vcov: robust`",
        partial(regressions.rings, vcov="robust"),
        1 / 1.1,
        1e-12,
    ),
    "cr2": Job(
        "`did` with `cr2`, 100,000 rows in 20 clusters",
        partial(regressions.few_clusters, vcov="cr2"),
        "`hc1`",
        partial(regressions.few_clusters, vcov="hc1"),
        1 / 3,
        1e-12,
    ),
    "wild": Job(
        "The same with `wild`, 9,999 draws and the interval",
        partial(regressions.few_clusters, vcov="wild"),
        "pyfixest's p-value",
        regressions.wild_pyfixest,
        1,
        1e-8,
    ),
    "by_site": Job(
        "`rings` by site, 1M rows, 2,000 sites, five covariates, an event study",
        partial(regressions.site_event_study, method="by_site"),
        "`method=pooled`",
        partial(regressions.site_event_study, method="pooled"),
        1 / 3,
        most_gb=1.5,
    ),
    "poisson": Job(
        "`did` with `family=poisson`, 1M rows, 20,000 fixed effects",
        regressions.poisson,
        "pyfixest's `fepois`",
        regressions.poisson_pyfixest,
        1,
        1e-6,
    ),
    "placebos": Job("199 placebo sites on 100,000 rows", spatial.placebo_sites, most_seconds=10),
    "bins": Job(
        "`curve`, 1M rows, choosing the rings",
        regressions.chosen_curve,
        "binsreg",
        regressions.chosen_curve_binsreg,
        10,
        0.05,
        1,
    ),
    "curve": Job(
        "`curve`, 200,000 rows, 100 rings, fixed effects",
        regressions.curve,
        "pyfixest",
        regressions.curve_pyfixest,
        10,
        1e-8,
    ),
    "group_time": Job(
        "`staggered`, 100,000 units by 10 periods",
        adoption.staggered,
        "diff-diff",
        adoption.diff_diff,
        1.5,
        1e-8,
        1,
    ),
    "imputation": Job(
        "The same by imputation",
        partial(adoption.staggered, method="imputation"),
        "diff-diff",
        partial(adoption.diff_diff, method="imputation"),
        3,
        1e-6,
        1,
    ),
    "units": Job(
        "`staggered`, 1M units",
        partial(adoption.staggered, units=1_000_000),
        "100,000 units",
        adoption.staggered,
        1 / 13,
    ),
    "unbalanced": Job(
        "`staggered`, 100,000 units, a tenth of the rows missing",
        partial(adoption.staggered, missing=0.1),
        "balanced",
        adoption.staggered,
        0,
        most_gb=1,
    ),
    "trends": Job(
        "`staggered`, 100,000 units, with the sensitivity to trends",
        partial(adoption.staggered, relative="[0.5, 1, 1.5, 2]"),
        "without it",
        adoption.staggered,
        0,
        most_seconds=2,
    ),
    "fuzzy": Job(
        "`fuzzy`, Gentzkow, 200 draws",
        _gentzkow(resampling.fuzzy, False),
        "a resampling loop",
        _gentzkow(resampling.fuzzy_loop, False),
        50,
        1e-8,
        needs=GENTZKOW,
    ),
    "states": Job(
        "The same with state controls",
        _gentzkow(resampling.fuzzy, True),
        "a resampling loop",
        _gentzkow(resampling.fuzzy_loop, True),
        50,
        1e-8,
        needs=GENTZKOW,
    ),
    "states_cost": Job(
        "The same with state controls",
        _gentzkow(resampling.fuzzy, True),
        "without them",
        _gentzkow(resampling.fuzzy, False),
        1 / 3,
        needs=GENTZKOW,
    ),
    "fuzzy_large": _against_release("`fuzzy`, 1M rows, 999 draws", "fuzzy", 2.5, 1e-8),
    "fuzzy_covariates": _against_release(
        "`fuzzy`, Gentzkow, a continuous covariate and states, 200 draws",
        "fuzzy_covariates",
        5,
        1e-8,
        GENTZKOW,
    ),
    "bracket": Job(
        "`bracket`, 100,000 rows, 999 draws",
        resampling.bracket,
        "a pandas loop",
        resampling.bracket_loop,
        10,
        1e-8,
    ),
    "periods": Job(
        "The same with 40 periods after the start",
        partial(resampling.bracket, periods=41),
        "3 periods",
        resampling.bracket,
        1 / 2,
    ),
    "gipt": Job(
        "`gipt`, 10,000 rows by 10,000 targets, with errors",
        spatial.gipt,
        "SciPy for each target",
        spatial.gipt_scipy,
        10,
        1e-5,
    ),
    "gipt_large": _against_release(
        "`gipt`, 1M rows by 2,000 targets", "gipt", 3, 1e-5, options=", balance_location=false"
    ),
    "gipt_default": Job(
        "The same, balancing location and correcting the errors",
        partial(slow_paths.gipt, vcov="auto"),
        most_gb=2,
    ),
    "sites": Job("`sites`, 1M rows against 10,000 sites, with `rings`", spatial.sites, most_gb=1),
    **{
        kind: Job(
            f"`sites`, 1M rows against 10,000 {kind}",
            partial(spatial.shapes, kind=kind),
            "`sjoin_nearest`",
            partial(spatial.shapes_geopandas, kind=kind),
            1,
            1e-3,
            1.5,
            spatial.write_shapes,
        )
        for kind in ("lines", "polygons")
    },
    "conley": _against_release(
        "Conley errors, 200,000 rows with 600 neighbours each", "conley", 3, 1e-8
    ),
    **{
        f"csv_{shape}": Job(
            f"Reading a clean CSV of 1M rows, using {columns} columns",
            partial(files.read, name=f"{shape}.csv"),
            "`pandas.read_csv`",
            partial(files.read_pandas, name=f"{shape}.csv"),
            1 / 1.5,
            1e-12,
            prepare=files.write_csv,
        )
        for shape, columns in (("narrow", "all 6"), ("wide", "6 of 18"))
    },
    "run": Job(
        "A whole `didspec run` of a small rings spec",
        files.small_run,
        "importing `feols`",
        files.python("from pyfixest import feols"),
        1.5,
    ),
    "help": Job(
        "`didspec --help`", files.show_help, "importing pandas", files.python("import pandas")
    ),
    "country": Job(
        "`rings` on 100M rows of Parquet against 5,000 sites, 3% kept",
        files.country,
        "Arrow, only reading",
        files.country_arrow,
        0,
        most_gb=2,
        prepare=files.write_country,
    ),
    "country_growth": Job(
        "The same",
        files.country,
        "10M rows",
        partial(files.country, files="sales0.parquet"),
        1 / 12,
        prepare=files.write_country,
    ),
    "scale": Job(
        "`rings` and `curve` on a Parquet file of 10M rows",
        partial(files.from_parquet, rows=10**7),
        "1M rows",
        partial(files.from_parquet, rows=10**6),
        1 / 13,
        most_gb=4,
        prepare=files.write_parquet,
    ),
}
