"""The bounds of a bracket, by listing every choice of controls."""

import itertools

SIDE = {"GA": "treated", "AL": "a", "TN": "a", "NC": "b"}


def all_combinations(frame, weights, last):
    """The sum of DIDs from 2003 to `last`, for every choice of a control in each period."""
    frame = frame.assign(side=frame.g.map(SIDE), w=weights, wy=weights * frame.y).groupby(
        ["side", "t"]
    )
    change = (frame.wy.sum() / frame.w.sum()).unstack().diff(axis=1)
    years = range(2003, last + 1)
    return [
        sum(change.loc["treated", t] - change.loc[c, t] for t, c in zip(years, picks, strict=True))
        for picks in itertools.product("ab", repeat=len(years))
    ]
