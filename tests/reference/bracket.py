"""The bounds of a bracket, by listing every choice of controls."""

import itertools

SIDE = {"GA": "treated", "AL": "a", "TN": "a", "NC": "b"}


def all_combinations(frame, weights, last):
    """The sum of DIDs from 2003 to `last`, for every choice of a control in each period."""
    weighted = frame.assign(side=frame.g.map(SIDE), w=weights, wy=weights * frame.y)
    cells = weighted.groupby(["side", "t"])
    means = cells.wy.sum() / cells.w.sum()
    changes = means.unstack().diff(axis=1)
    years = range(2003, last + 1)

    def did(year, control):
        return changes.loc["treated", year] - changes.loc[control, year]

    choices = itertools.product("ab", repeat=len(years))
    return [sum(map(did, years, controls)) for controls in choices]
