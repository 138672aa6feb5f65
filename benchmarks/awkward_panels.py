"""Small seeded panels with the flaws of real ones, each with a model to fit."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

FIRST_YEAR = 2000
STATES = 15

# The chance of each flaw. They are drawn apart, so most panels have several.
FLAWS = {
    "holes": 0.12,
    "missing_outcomes": 0.06,
    "cross_sections": 0.15,
    "gap": 0.25,
    "waves": 0.1,
    "start_in_gap": 0.5,  # of those with a gap
    "start_past_data": 0.2,
    "always_treated": 0.15,
    "all_treated": 0.12,
    "small_cohorts": 0.3,
}


@dataclass(frozen=True, kw_only=True)
class Model:
    """What both programs are asked. An empty text is an option that is not used."""

    name: str
    term: str  # staggered, did or poisson
    follows_units: bool = True
    step: int = 1  # the years in a period
    covariates: str = ""
    weights: str = ""
    cluster: str = ""
    control: str = ""
    base: str = ""
    anticipation: int = 0
    effects: str = ""
    trends: str = ""  # each of this column's values has a slope in the calendar year
    exposure: str = ""


@dataclass(frozen=True, eq=False)
class Case:
    model: Model
    data: pd.DataFrame


def draw(seed: int) -> Case:
    rng = np.random.default_rng(seed)
    flaws = {flaw for flaw, chance in FLAWS.items() if rng.random() < chance}
    term = ["staggered", "staggered", "staggered", "did", "poisson"][seed % 5]
    name = f"{term}_{seed}"
    step = 2 if "waves" in flaws else 1
    shared = {
        "name": name,
        "term": term,
        "follows_units": "cross_sections" not in flaws,
        "step": step,
        "covariates": _pick(rng, "", "", "", "x", "x + z"),
        "weights": _pick(rng, "", "", "", "w", "w", "w_now"),
    }
    if term == "staggered":
        model = Model(
            **shared,
            cluster=_pick(rng, "", "", "", "state"),
            control=_pick(rng, "notyet", "notyet" if "all_treated" in flaws else "never"),
            base=_pick(rng, "universal", "varying"),
            anticipation=int(rng.choice([0, 0, 0, 1, 2])),
        )
    else:
        effects = _pick(rng, "id + t", "id + t", "state + t", "id + region^t")
        model = Model(
            **shared,
            cluster=_pick(rng, "", "id", "id", "state", "id + t"),
            effects=effects,
            trends="" if "region" in effects else _pick(rng, "", "region"),
            exposure=_pick(rng, "", "w_now") if term == "poisson" else "",
        )
    periods, starts = _timing(rng, flaws, model.anticipation)
    sizes = _cohort_sizes(rng, flaws, starts, model)
    rows = _rows(rng, flaws, periods, np.repeat(starts, sizes))
    rows = _with_outcome(rng, rows, term)
    if "missing_outcomes" in flaws:
        rows["y"] = rows.y.mask(rng.random(len(rows)) < 0.05)
    rows["t"] = FIRST_YEAR + step * rows.t
    rows["g"] = (FIRST_YEAR + step * rows.g).fillna(0).astype(int)
    return Case(model, rows.round(3))


def _pick(rng: np.random.Generator, *choices: str) -> str:
    return choices[rng.integers(len(choices))]


def _timing(
    rng: np.random.Generator, flaws: set[str], anticipation: int
) -> tuple[list[int], list[float]]:
    """The periods that are seen and the cohorts' starts, in steps. Never is NaN."""
    length = int(rng.integers(6, 9)) + anticipation
    periods = list(range(length))
    starts = set()
    if "gap" in flaws:
        gap = periods.pop(rng.integers(1 + anticipation, length - 1))
        if "start_in_gap" in flaws:
            starts.add(gap)
    possible = [period for period in periods if period > anticipation]
    starts.update(rng.choice(possible, rng.integers(2, 4), replace=False).tolist())
    if "start_past_data" in flaws:
        starts.add(length + int(rng.integers(3)))
    if "always_treated" in flaws:
        starts.add(int(rng.integers(-2, anticipation + 1)))
    never = [] if "all_treated" in flaws else [np.nan]
    return periods, [*sorted(starts), *never]


def _cohort_sizes(
    rng: np.random.Generator, flaws: set[str], starts: list[float], model: Model
) -> np.ndarray:
    # A propensity score needs units enough that no covariate separates them by luck.
    needs_overlap = model.term == "staggered" and model.covariates
    sizes = rng.integers(15, 30, len(starts)) if needs_overlap else rng.integers(6, 14, len(starts))
    if "small_cohorts" in flaws:
        sizes[rng.integers(len(starts) - 1)] = rng.integers(4, 7) if needs_overlap else 1
    return sizes


def _rows(
    rng: np.random.Generator, flaws: set[str], periods: list[int], starts: np.ndarray
) -> pd.DataFrame:
    """In cross-sections `id` is a group, with a few new people in each period."""
    count = len(starts)
    units = pd.DataFrame(
        {
            "id": np.arange(1, count + 1),
            "state": rng.integers(1, STATES + 1, count),
            "g": starts,
            "x": rng.normal(size=count) + 0.3 * np.isfinite(starts),
            "w": rng.lognormal(0, 0.5, count),
        }
    )
    units["region"] = units.state % 3
    rows = units.merge(pd.DataFrame({"t": periods}), how="cross")
    if "cross_sections" in flaws:
        rows = rows.loc[rows.index.repeat(rng.integers(1, 4, len(rows)))]
    if "holes" in flaws:
        rows = rows[rng.random(len(rows)) > 0.15]
    rows = rows.sample(frac=1, random_state=rng).reset_index(drop=True)
    rows["z"] = rng.normal(5_000, 1_000, len(rows)).round()
    rows["w_now"] = rows.w * rng.lognormal(0, 0.3, len(rows))
    rows["d"] = (rows.t >= rows.g).astype(int)
    return rows


def _with_outcome(rng: np.random.Generator, rows: pd.DataFrame, term: str) -> pd.DataFrame:
    level = rng.normal(size=rows.id.max() + 1)[rows.id]
    effect = rows.d * (0.3 + 0.1 * (rows.t - rows.g) + 0.05 * rows.g).fillna(0)
    mean = level + 0.1 * np.sin(rows.t) + 0.05 * rows.x * rows.t + rows.z / 1e4 + effect
    if term == "poisson":
        return rows.assign(y=rng.poisson(np.exp(mean - 1.5)))
    return rows.assign(y=mean + rng.normal(size=len(rows)))
