"""Fuzzy difference-in-differences the obvious way, on frames with the columns y, d, g and t."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd


@dataclass
class Means:
    """Conditional means at the rows of cell 11. With no covariates they are plain means."""

    c11: pd.DataFrame
    numeric: list
    factors: list

    def level(self, cell, target, model):
        if not (self.numeric or self.factors):
            return target.mean()
        return np.where(self.lacking(cell), target.mean(), self.predict(cell, target, model))

    def change(self, before, after, name, model):
        overall = after[name].mean() - before[name].mean()
        if not (self.numeric or self.factors):
            return overall
        earlier = self.predict(before, before[name], model)
        later = self.predict(after, after[name], model)
        return np.where(self.lacking(before) | self.lacking(after), overall, later - earlier)

    def lacking(self, cell):
        """The rows of cell 11 that have a level which this cell lacks."""
        lacking = np.zeros(len(self.c11), dtype=bool)
        for name in self.factors:
            lacking |= ~self.c11[name].isin(cell[name]).to_numpy()
        return lacking

    def predict(self, cell, target, model):
        import statsmodels.api as sm

        if target.nunique() == 1:
            return np.full(len(self.c11), target.mean())
        both = pd.concat([cell, self.c11])
        columns = [np.ones(len(both))]
        columns += [both[name] for name in self.numeric]
        for name in self.factors:
            levels = sorted(set(cell[name]))
            columns += [both[name] == level for level in levels[1:]]
        design = np.column_stack(columns).astype(float)
        known, new = np.split(design, [len(cell)])
        target = target.to_numpy(float)
        if model == "ols":
            return new @ np.linalg.lstsq(known, target)[0]
        regression = sm.Logit if model == "logit" else sm.Probit
        return regression(target, known).fit(disp=0, tol=1e-12).predict(new)


def transform(values, before, after):
    """The j-th smallest outcome after, with j = max(1, ⌈k n₁ / n₀⌉) in whole numbers."""
    k = np.searchsorted(np.sort(before), values, side="right")
    ceiling = -(-k * len(after) // len(before))
    j = np.maximum(1, ceiling)
    return np.sort(after)[j - 1]


def two_by_two(cells, numeric=(), factors=(), models=("ols",) * 3, cic=True):
    """Numerator and denominator of each estimator that is defined. k is the category of d."""
    if any(cell.empty for cell in cells):
        return {}
    c00, c01, c10, c11 = cells
    y_model, d_model, share_model = models
    if set(pd.concat(cells).d) <= {0, 1}:
        share_model = d_model
    means = Means(c11, numeric, factors)
    rise_y = c11.y.mean() - np.mean(means.level(c10, c10.y, y_model))
    rise_d = c11.d.mean() - np.mean(means.level(c10, c10.d, d_model))
    control_y = np.mean(means.change(c00, c01, "y", y_model))
    control_d = np.mean(means.change(c00, c01, "d", d_model))
    fractions = {"did": (rise_y - control_y, rise_d - control_d)}

    single = len(set(c00.k) | set(c01.k)) == 1
    trend = 0
    transformed = []
    for k in sorted(set(c10.k)):
        before = c00 if single else c00[c00.k == k]
        after = c01 if single else c01[c01.k == k]
        if before.empty or after.empty:
            return fractions
        share = means.level(c10, (c10.k == k) * 1.0, share_model)
        trend += np.mean(share * means.change(before, after, "y", y_model))
        if cic and not (numeric or factors):
            transformed.extend(transform(c10.y[c10.k == k], before.y, after.y))
    fractions["tc"] = (rise_y - trend, rise_d)
    if transformed:
        fractions["cic"] = (c11.y.mean() - np.mean(transformed), rise_d)
    return fractions


def classify(frame):
    """Adds `now` and `next`: the group's class in the pairs that end and start in the period."""
    means = frame.pivot_table("d", "g", "t")
    now = np.sign(means.diff(axis=1).round(12))
    for name, table in (("now", now), ("next", now.shift(-1, axis=1))):
        frame = frame.join(table.stack().rename(name), on=["g", "t"])
    return frame


def estimate(frame, categories=None, **options):
    """Each estimator's weighted mean over the comparisons, for a classified frame."""
    category = frame.d if categories is None else np.searchsorted(categories, frame.d)
    frame = frame.assign(k=category)
    ratios = {}
    weights = {}
    for earlier, later in itertools.pairwise(sorted(set(frame.t))):
        before = frame[frame.t == earlier]
        after = frame[frame.t == later]
        for sign in (1, -1):
            c00 = before[before.next == 0]
            c01 = after[after.now == 0]
            c10 = before[before.next == sign]
            c11 = after[after.now == sign]
            fractions = two_by_two((c00, c01, c10, c11), **options)
            for name, (numerator, denominator) in fractions.items():
                if abs(denominator) > 1e-10:
                    _, first_stage = fractions["did"]
                    ratios.setdefault(name, []).append(numerator / denominator)
                    weights.setdefault(name, []).append(sign * first_stage * len(c11))
    return {name: np.dot(ratios[name], weights[name]) / sum(weights[name]) for name in ratios}


def four_cells(frame):
    return [frame[(frame.g == g) & (frame.t == t)] for g, t in itertools.product((0, 1), (0, 1))]


def quantile_effects(frame, quantiles):
    c00, c01, c10, c11 = four_cells(frame)
    grid = np.unique(frame.y)
    inverses = []
    for d in (0, 1):
        transformed = transform(c10.y[c10.d == d], c00.y[c00.d == d], c01.y[c01.d == d])
        later_mass = np.array([((c11.d == d) & (c11.y <= y)).mean() for y in grid])
        earlier_mass = np.array([(transformed <= y).sum() / len(c10) for y in grid])
        switched = (c11.d == d).mean() - (c10.d == d).mean()
        cdf = np.clip(np.sort((later_mass - earlier_mass) / switched), 0, 1)
        inverses.append([grid[np.argmax(cdf >= q - 1e-12)] for q in quantiles])
    untreated, treated = inverses
    return np.subtract(treated, untreated)


def mean_of_first(values, share):
    size = share * len(values)
    whole = math.floor(size)
    partly_taken = values[min(whole, len(values) - 1)]
    return (values[:whole].sum() + (size % 1) * partly_taken) / size


def bounds(frame, low, high):
    c00, c01, c10, c11 = four_cells(frame)
    trends = np.zeros(2)
    for d in set(c10.d):
        top = min((c00.d <= d).mean(), (c01.d <= d).mean())
        bottom = max((c00.d < d).mean(), (c01.d < d).mean())
        overlap = max(0, top - bottom)
        kappa = overlap / (c00.d == d).mean()
        ordered = np.sort(c01.y[c01.d == d])
        for end, (values, extreme) in enumerate(((ordered, low), (ordered[::-1], high))):
            stayed = mean_of_first(values, overlap / (c01.d == d).mean()) if overlap else 0
            delta = kappa * stayed + (1 - kappa) * extreme - c00.y[c00.d == d].mean()
            trends[end] += (c10.d == d).mean() * delta
    rise_y = c11.y.mean() - c10.y.mean()
    rise_d = c11.d.mean() - c10.d.mean()
    return np.sort((rise_y - trends) / rise_d)
