"""`python -m benchmarks.leads [STUDY...]`

How often the test of the leads finds a pre-trend where a law does nothing, and how often the
band and the sensitivity to trends hold zero. The studies are noise, real, wolfers, rings and
trends.
"""

from __future__ import annotations

import sys
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

import didspec
from benchmarks.slow_paths import REFERENCE_DATA
from didspec.results import Result

SAMPLES = 100
SHUFFLES = 40
TREATED = (1, 2, 3, 5, 10, 25)
PANEL_VCOVS = ("auto", "robust", "jackknife")
POOLED_VCOVS = ("auto", "robust", "jackknife", "wild", "hc1", "iid")
ROLES = {"unit": "id", "time": "t"}
STAGGERED = "y ~ staggered(start=g, relative=[])"

Draw = Callable[[np.random.Generator], pd.DataFrame]


def white_noise(rng: np.random.Generator, units: int = 50, periods: int = 11) -> pd.DataFrame:
    unit, period = np.divmod(np.arange(units * periods), periods)
    return pd.DataFrame({"id": unit, "t": period + 1, "y": rng.normal(size=len(unit))})


def with_law(
    rng: np.random.Generator, panel: pd.DataFrame, treated: int, starts: tuple[int, ...] = (5, 7, 9)
) -> pd.DataFrame:
    """Random units take the starts in turn."""
    chosen = rng.choice(panel.id.unique(), treated, replace=False)
    start_of = dict(zip(chosen, np.resize(starts, treated), strict=True))
    return panel.assign(g=panel.id.map(start_of).fillna(0))


def noise_with_law(rng: np.random.Generator, treated: int) -> pd.DataFrame:
    return with_law(rng, white_noise(rng), treated)


def real_with_law(rng: np.random.Generator, panel: pd.DataFrame, treated: int) -> pd.DataFrame:
    """Eleven years in a row, from a random first."""
    first = rng.integers(panel.t.min(), panel.t.max() - 9)
    years = panel[panel.t.between(first, first + 10)]
    return with_law(rng, years.assign(t=years.t - first + 1), treated)


def fitted(draw: Draw, formula: str, samples: int = SAMPLES, **settings: Any) -> Iterator[Result]:
    for seed in range(samples):
        yield didspec.fit(formula, draw(np.random.default_rng(seed)), **settings)


def size(draw: Draw, formula: str, samples: int = SAMPLES, **settings: Any) -> str:
    results = fitted(draw, formula, samples, **settings)
    p_values = np.array([result.diagnostics.get("pre_trend_p") for result in results], dtype=float)
    return "no test" if np.isnan(p_values).all() else f"{np.mean(p_values < 0.05):.1%}"


def show(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def noise() -> None:
    show("White noise", *TREATED)
    for vcov in PANEL_VCOVS:
        draws = [partial(noise_with_law, treated=treated) for treated in TREATED]
        show(vcov, *(size(draw, STAGGERED, vcov=vcov, **ROLES) for draw in draws))


def real() -> None:
    cps = pd.read_csv(REFERENCE_DATA / "panels/cps.csv", sep=";")
    smoking = pd.read_csv(REFERENCE_DATA / "prop99.csv").query("State != 'California'")
    panels = {
        "CPS wages": cps.rename(columns={"state": "id", "year": "t", "log_wage": "y"}),
        "Cigarettes": smoking.rename(columns={"State": "id", "Year": "t", "PacksPerCapita": "y"}),
    }
    show("Placebo laws", *TREATED)
    for name, panel in panels.items():
        draws = [partial(real_with_law, panel=panel, treated=treated) for treated in TREATED]
        show(name, *(size(draw, STAGGERED, **ROLES) for draw in draws))


def wolfers() -> None:
    table = pd.read_stata(REFERENCE_DATA / "studies/wolfers2006.dta").dropna(subset="div_rate")
    panel = pd.DataFrame({"id": table.state, "t": table.year, "y": table.div_rate})
    starts = table.groupby("state", observed=True).cohort.first().fillna(0)

    def shuffled(rng: np.random.Generator) -> pd.DataFrame:
        start_of = dict(zip(starts.index, rng.permutation(starts.to_numpy()), strict=True))
        return panel.assign(g=panel.id.map(start_of).astype(float))

    for vcov in PANEL_VCOVS:
        show("Wolfers", vcov, size(shuffled, STAGGERED, SHUFFLES, vcov=vcov, **ROLES))


def near_one_site(rng: np.random.Generator, treated: int) -> pd.DataFrame:
    panel = white_noise(rng, periods=8)
    return panel.assign(dist=np.where(panel.id < treated, 0.2, 0.8))


def around_sites(rng: np.random.Generator, sites: int) -> pd.DataFrame:
    """Each ring of each site has its own shock in each period."""
    cells = white_noise(rng, units=2 * sites, periods=8)
    rows = cells.loc[cells.index.repeat(3)]
    outcome = rows.y + rng.normal(size=len(rows))
    return rows.assign(site=rows.id // 2, dist=0.2 + 0.6 * (rows.id % 2), y=outcome).drop(
        columns="id"
    )


def rings() -> None:
    formula = "y ~ rings(dist, 0.5, 1, event=t - 7, relative=[])"
    show("Units in the ring", *TREATED)
    for vcov in POOLED_VCOVS:
        draws = [partial(near_one_site, treated=treated) for treated in TREATED]
        show(vcov, *(size(draw, formula, vcov=vcov, unit="id") for draw in draws))
    counts = (5, 10, 25)
    show("Sites", *counts)
    for vcov in PANEL_VCOVS:
        draws = [partial(around_sites, sites=sites) for sites in counts]
        show(vcov, *(size(draw, formula, vcov=vcov, site="site") for draw in draws))


def many_leads(rng: np.random.Generator, units: int, treated: int) -> pd.DataFrame:
    return with_law(rng, white_noise(rng, units, periods=18), treated, starts=(16,))


def trends() -> None:
    formula = "y ~ staggered(start=g, relative=[1], smooth=[0, 0.1])"
    show("Units", "Treated", "relative=1", "smooth=0", "smooth=0.1", "Band")
    for units, treated in ((50, 1), (50, 3), (12, 6), (24, 12), (50, 25)):
        held = []
        for result in fitted(partial(many_leads, units=units, treated=treated), formula, **ROLES):
            bounds = result.tables["trend_sensitivity"]
            events = result.tables["event_study"]
            in_band = (events.band_low * events.band_high < 0).all()
            held.append([*(bounds.conf_low * bounds.conf_high < 0), in_band])
        show(units, treated, *(f"{share:.1%}" for share in np.mean(held, axis=0)))


STUDIES = {study.__name__: study for study in (noise, real, wolfers, rings, trends)}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for name in sys.argv[1:] or STUDIES:
        STUDIES[name]()
