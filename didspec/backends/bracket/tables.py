"""The tables that stand beside a bracket's bounds."""

from __future__ import annotations

from collections.abc import Sequence

from didspec.backends.bracket.fit import BracketFit
from didspec.backends.bracket.groups import Groups
from didspec.backends.bracket.numerics.bounds import falsification_p, intersection_union
from didspec.backends.bracket.numerics.sides import SIDES
from didspec.inference.distributions import critical_value
from didspec.results import Scalar, Table
from didspec.stats.arrays import Array

# The intersection-union interval lists 2^t ways to pick the controls: 4,096 at this t.
_MOST_LISTED_PERIODS = 12


def widened(ends: Sequence[float], room: float) -> tuple[float, float]:
    low, high = ends
    return low - room, high + room


def means_table(groups: Groups, fit: BracketFit) -> Table:
    means = dict(zip(SIDES, fit.means, strict=True))
    return Table.of("Mean outcome of each group", {"period": groups.period_values, **means})


def breakdown_table(groups: Groups, slacks: Array) -> Table:
    columns = {"period": groups.period_values[groups.start :], "breakdown_slack": slacks}
    note = "The slack in each period at which the interval for the effect first reaches zero."
    return Table.of("Breakdown values", columns, note)


def comparison_table(groups: Groups, fit: BracketFit) -> Table:
    request = groups.sample.request
    critical = critical_value(request.inference.level)
    dids = fit.dids[:, groups.earlier_pairs :]
    draws = fit.draws[..., groups.earlier_pairs :]
    plain_dids = dids.cumsum(axis=-1)
    margins = critical * draws.cumsum(axis=-1).std(axis=0, ddof=1)

    records = []
    for index, period in enumerate(groups.period_values[groups.start :]):
        elapsed = index + 1
        intervals = fit.intervals[index]
        ends_by_method = {
            "set": intervals.identified_set,
            "att": intervals.effect,
            "percentile": intervals.percentile,
        }
        if elapsed <= _MOST_LISTED_PERIODS:
            union = intersection_union(dids[:, :elapsed], draws[..., :elapsed], critical)
            ends_by_method["intersection-union"] = union
        room = request.options.slack * elapsed
        for method, ends in ends_by_method.items():
            records.append(_record(period, method, None, widened(ends, room)))
        for control, name in enumerate(SIDES[1:]):
            did = plain_dids[control, index]
            margin = margins[control, index]
            ends = (did - margin, did + margin)
            records.append(_record(period, f"DID against {name}", did, ends))
    note = (
        "The percentile and intersection-union intervals are wider where the bounds nearly meet. "
        "Plain DID assumes parallel trends."
    )
    return Table.from_rows("Intervals by other methods", records, note)


def _record(
    period: Scalar, method: str, estimate: float | None, ends: tuple[float, float]
) -> dict[str, Scalar]:
    low, high = ends
    return {
        "period": period,
        "method": method,
        "estimate": estimate,
        "conf_low": low,
        "conf_high": high,
    }


def falsification_table(groups: Groups, fit: BracketFit) -> tuple[Table, float]:
    """The test for each pair of earlier periods, and the Bonferroni p-value over them."""
    pairs = groups.earlier_pairs
    dids = fit.dids[:, :pairs]
    slack = groups.sample.options.slack
    if fit.borrowed:
        borrowed = fit.borrowed.test_errors(pairs)
        p_values = falsification_p(dids, borrowed.errors, slack, borrowed.freedom)
    else:
        errors = fit.draws[..., :pairs].std(axis=0, ddof=1)
        p_values = falsification_p(dids, errors, slack)
    periods = groups.period_values[: groups.start]
    columns = {
        "from": periods[:-1],
        "to": periods[1:],
        "treated_less_a": dids[0],
        "treated_less_b": dids[1],
        "p_value": p_values,
    }
    note = "The assumption holds where the two differences in changes have opposite signs."
    bonferroni = min(1.0, float(p_values.min()) * len(p_values))
    return Table.of("Falsification test, before the start", columns, note), bonferroni
