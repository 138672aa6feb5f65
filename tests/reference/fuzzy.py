"""Fuzzy difference-in-differences the obvious way, on frames with the columns y, d, g and t."""

import itertools
import math

import numpy as np
import pandas as pd


def fit_and_predict(cell, target, at, numeric, factors, model):
    """E(target | X) at the rows of `at`, and which of them have a level that the cell lacks."""
    import statsmodels.api as sm

    lacking = np.zeros(len(at), dtype=bool)
    for name in factors:
        lacking |= ~at[name].isin(cell[name]).to_numpy()
    if target.nunique() == 1 or not (numeric or factors):
        return np.full(len(at), target.mean()), lacking
    both = pd.concat([cell, at])
    columns = [np.ones(len(both)), *(both[name] for name in numeric)]
    columns += [both[name] == level for name in factors for level in sorted(set(cell[name]))[1:]]
    design = np.column_stack(columns).astype(float)
    known, new = design[: len(cell)], design[len(cell) :]
    if model == "ols":
        return new @ np.linalg.lstsq(known, target.to_numpy(float))[0], lacking
    fitted = {"logit": sm.Logit, "probit": sm.Probit}[model](target.to_numpy(float), known).fit(
        disp=0, tol=1e-12
    )
    return fitted.predict(new), lacking


def transform(values, before, after):
    before, after = np.sort(before), np.sort(after)
    ranks = np.searchsorted(before, values, side="right")
    return after[np.maximum(1, -(-ranks * len(after) // len(before))) - 1]


def two_by_two(cells, numeric=(), factors=(), models=("ols",) * 3, cic=True):
    """Numerator and denominator of each estimator that is defined. Cells carry the category of d as k."""
    c00, c01, c10, c11 = cells
    if any(cell.empty for cell in cells):
        return {}

    def level(values, model):
        if not (numeric or factors):
            return values.mean()
        predicted, lacking = fit_and_predict(c10, values, c11, numeric, factors, model)
        return np.where(lacking, values.mean(), predicted)

    def change(before, after, name, model):
        if not (numeric or factors):
            return after[name].mean() - before[name].mean()
        (old, a), (new, b) = (
            fit_and_predict(cell, cell[name], c11, numeric, factors, model)
            for cell in (before, after)
        )
        return np.where(a | b, after[name].mean() - before[name].mean(), new - old)

    rise_y, rise_d = (
        c11.y.mean() - np.mean(level(c10.y, models[0])),
        c11.d.mean() - np.mean(level(c10.d, models[1])),
    )
    found = {
        "did": (
            rise_y - np.mean(change(c00, c01, "y", models[0])),
            rise_d - np.mean(change(c00, c01, "d", models[1])),
        )
    }
    single = len(set(c00.k) | set(c01.k)) == 1
    binary = set(pd.concat([cell.d for cell in cells])) <= {0, 1}
    trend, moved = 0, []
    for k in sorted(set(c10.k)):
        before, after = (c00, c01) if single else (c00[c00.k == k], c01[c01.k == k])
        if before.empty or after.empty:
            return found
        trend += np.mean(
            level((c10.k == k) * 1.0, models[1 if binary else 2])
            * change(before, after, "y", models[0])
        )
        if cic and not (numeric or factors):
            moved += list(transform(c10.y[c10.k == k], before.y, after.y))
    found["tc"] = (rise_y - trend, rise_d)
    if moved:
        found["cic"] = (c11.y.mean() - np.mean(moved), rise_d)
    return found


def classify(frame):
    """Adds `now` and `next`: the group's class in the pair that ends, and that starts, in the row's period."""
    means = frame.pivot_table("d", "g", "t")
    now = np.sign(means.diff(axis=1).round(12))
    for name, table in (("now", now), ("next", now.shift(-1, axis=1))):
        frame = frame.join(table.stack().rename(name), on=["g", "t"])
    return frame


def estimate(frame, categories=None, **options):
    """Each estimator's weighted mean over the comparisons, for a classified frame."""
    frame = frame.assign(k=frame.d if categories is None else np.searchsorted(categories, frame.d))
    periods = sorted(set(frame.t))
    parts = {}
    for earlier, later in itertools.pairwise(periods):
        before, after = frame[frame.t == earlier], frame[frame.t == later]
        for sign in (1, -1):
            cells = (
                before[before.next == 0],
                after[after.now == 0],
                before[before.next == sign],
                after[after.now == sign],
            )
            found = two_by_two(cells, **options)
            for name, (numerator, denominator) in found.items():
                if abs(denominator) > 1e-10:
                    parts.setdefault(name, []).append(
                        (numerator / denominator, sign * found["did"][1] * len(cells[3]))
                    )
    return {
        name: sum(v * w for v, w in pairs) / sum(w for _, w in pairs)
        for name, pairs in parts.items()
    }


def four_cells(frame):
    return [frame[(frame.g == g) & (frame.t == t)] for g in (0, 1) for t in (0, 1)]


def quantile_effects(frame, quantiles):
    c00, c01, c10, c11 = four_cells(frame)
    grid, inverses = np.unique(frame.y), []
    for d in (0, 1):
        moved = transform(c10.y[c10.d == d], c00.y[c00.d == d], c01.y[c01.d == d])
        mass = [((c11.d == d) & (c11.y <= y)).mean() - (moved <= y).sum() / len(c10) for y in grid]
        cdf = np.clip(np.sort(np.array(mass) / ((c11.d == d).mean() - (c10.d == d).mean())), 0, 1)
        inverses.append([grid[np.argmax(cdf >= q - 1e-12)] for q in quantiles])
    return np.subtract(inverses[1], inverses[0])


def bounds(frame, low, high):
    c00, c01, c10, c11 = four_cells(frame)

    def mean_of_first(values, share):
        size = share * len(values)
        return (
            values[: math.floor(size)].sum()
            + (size % 1) * values[min(math.floor(size), len(values) - 1)]
        ) / size

    trends = np.zeros(2)
    for d in set(c10.d):
        overlap = max(
            0,
            min((c00.d <= d).mean(), (c01.d <= d).mean())
            - max((c00.d < d).mean(), (c01.d < d).mean()),
        )
        kappa, ordered = overlap / (c00.d == d).mean(), np.sort(c01.y[c01.d == d])
        for end, (values, extreme) in enumerate(((ordered, low), (ordered[::-1], high))):
            stayed = mean_of_first(values, overlap / (c01.d == d).mean()) if overlap else 0
            trends[end] += (c10.d == d).mean() * (
                kappa * stayed + (1 - kappa) * extreme - c00.y[c00.d == d].mean()
            )
    return np.sort((c11.y.mean() - c10.y.mean() - trends) / (c11.d.mean() - c10.d.mean()))
