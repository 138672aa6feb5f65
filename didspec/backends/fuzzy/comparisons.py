"""Groups and periods of a fuzzy design, to its two-by-two comparisons."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.numerics.comparison import Comparison
from didspec.backends.fuzzy.options import SwitcherOptions, TermOptions
from didspec.errors import DataError, EstimationError, SpecError
from didspec.language import tree
from didspec.language.values import examples
from didspec.results import Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

CELL_NAMES = ("control, before", "control, after", "treated, before", "treated, after")
_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}


@dataclass(frozen=True, eq=False, kw_only=True)
class Paired:
    """The rows that some comparison uses. `outcome` is the lagged group mean in a placebo."""

    sample: Sample[SwitcherOptions]
    outcome: Array
    comparisons: list[Comparison]
    names: list[str]
    classes: Table | None
    notes: list[str]


def check_groups(request: Request[TermOptions]) -> Request[TermOptions]:
    if "group" not in request.roles and (len(request.options.switch or ()) < 2 or request.options.placebo):
        hint = "add it under design:, as in design: {group: county, time: year}"
        raise SpecError(f"{request.term} needs the role group", request.span, hint)
    if request.options.switch and (clash := [name for name in ("treated", "tolerance") if name in request.written]):
        raise SpecError(f"{clash[0]} has no effect when switch gives the classes", request.at(clash[0]), "remove one")
    return request.without("unit") if "cluster" in request.roles else request


def pair_up(sample: Sample[SwitcherOptions]) -> Paired:
    request, periods, groups = sample.request, sample.periods(), sample.role("group")
    time = request.roles["time"]
    if periods.size < 2:
        cause = f"there is only one period: {time} is always {sample.show(time, 0)}"
        raise EstimationError(cause, time.span, "the sample needs a period before and one after: check time and where")
    if groups is not None and groups.size <= 2 and not request.options.switch:
        return _two_groups(sample, groups, periods)
    if request.options.treated:
        hint = f"make two groups with a comparison, as in group={request.roles['group']} == {request.options.treated}"
        raise DataError("treated= needs a group with two values", request.at("treated"), hint)
    now, following, outcome = _classes(sample, groups, periods)
    by_period = np.split(np.argsort(periods.codes, kind="stable"), np.cumsum(periods.sums())[:-1])
    comparisons, names, records, unmatched = [], [], [], 0
    for later in range(1, periods.size):
        before, after = by_period[later - 1], by_period[later]
        pair = f"{sample.show(time, later - 1)} to {sample.show(time, later)}"
        cells = {sign: (before[following[before] == sign], after[now[after] == sign]) for sign in (1, 0, -1)}
        sizes = [len(rows if groups is None else np.unique(groups.codes[rows])) for _, rows in cells.values()]
        records.append({"periods": pair, **dict(zip(("up", "stable", "down"), sizes, strict=True))})
        for sign in _SIGNS[request.options.direction]:
            if all(map(len, (*cells[0], *cells[sign]))):
                comparisons.append(Comparison(cells=(*cells[0], *cells[sign]), sign=sign, later=later))
                names.append(f"{pair}, {'up' if sign == 1 else 'down'}")
            else:
                unmatched += len(cells[sign][1]) > 0
    if not comparisons:
        raise _no_comparison(sample, now)
    used = np.zeros(len(sample), dtype=bool)
    for comparison in comparisons:
        used[np.concatenate(comparison.cells)] = True
    renumbered = np.cumsum(used) - 1
    comparisons = [replace(c, cells=tuple(renumbered[rows] for rows in c.cells)) for c in comparisons]
    table = Table.from_rows(
        f"{'Rows' if groups is None else 'Groups'} in each class, for each pair of periods", records
    )
    notes = (
        [f"{unmatched} sets of switchers are left out: a cell of their pair, such as the stable groups', is empty."]
        if unmatched
        else []
    )
    return Paired(
        sample=sample.drop(~used, "in no comparison"),
        outcome=outcome[used],
        comparisons=comparisons,
        names=names,
        classes=table,
        notes=notes,
    )


def _two_groups(sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> Paired:
    request = sample.request
    group, time = request.roles["group"], request.roles["time"]
    if groups.size == 1:
        raise EstimationError(
            f"there is no control group: {group} is always {sample.show(group, 0)}", group.span, "check group and where"
        )
    for name in ("tolerance", "direction", "placebo"):
        if name in request.written and getattr(request.options, name) not in (0, "both"):
            hint = "remove it; for a placebo, choose two earlier periods with where: and set numerator=true"
            raise SpecError(f"{name} applies to many groups, and {group} has two", request.at(name), hint)
    if periods.size > 2:
        middle = sample.columns[time].plain(periods.levels[periods.size // 2])
        cause = (
            f"two groups need exactly two periods, but {time} takes {periods.size:,}: {examples(sample.columns[time])}"
        )
        raise DataError(cause, time.span, f"pool them, as in time={time} >= {middle!r}")
    if request.options.treated:
        treated = int(np.argmax(sample.level_of(group, request.options.treated)))
    elif sample.columns[group].kind == "number" and list(groups.levels) == [0, 1]:
        treated = 1
    else:
        example = sample.columns[group].plain(groups.levels[1])
        raise DataError(
            f"{group} is not coded 0 and 1, so the treated group is not known",
            group.span,
            f"name it, as in treated={example!r}",
        )
    cells = []
    for name, (g, t) in zip(CELL_NAMES, ((g, t) for g in (1 - treated, treated) for t in (0, 1)), strict=True):
        cells.append(np.flatnonzero((groups.codes == g) & (periods.codes == t)))
        if not len(cells[-1]):
            cause = f"the cell {group} = {sample.show(group, g)}, {time} = {sample.show(time, t)} ({name}) is empty"
            raise EstimationError(
                cause, group.span, "each group needs rows in both periods: check where and missing values"
            )
    comparison = Comparison(cells=(cells[0], cells[1], cells[2], cells[3]))
    return Paired(
        sample=sample,
        outcome=sample.outcome,
        comparisons=[comparison],
        names=[f"{sample.show(time, 0)} to {sample.show(time, 1)}"],
        classes=None,
        notes=[],
    )


def _classes(sample: Sample[SwitcherOptions], groups: Factor | None, periods: Factor) -> tuple[Array, Array, Array]:
    """Each row's class in the pair that ends in its period and in the one that starts there, and its outcome."""
    request = sample.request
    given = [_switch_values(sample, node) for node in request.options.switch or ()]
    if groups is None:
        return given[0], given[1], sample.outcome
    # Group-periods are sorted by group, then period, so a cell's predecessor can only be the one before it.
    cells = combine([groups, periods])
    group, period = cells.pick(groups.codes), cells.pick(periods.codes)
    follows = np.append(False, (np.diff(group) == 0) & (np.diff(period) == 1))

    def mean(values: Array) -> Array:
        return np.asarray(
            cells.sums(values if sample.weights is None else values * sample.weights) / cells.sums(sample.weights)
        )

    def lagged(values: Array) -> Array:
        return np.where(follows, np.roll(values, 1), np.nan)

    treatment = mean(sample.numbers(request.options.d))
    change = treatment - lagged(treatment)
    observed = np.sign(change) * (np.abs(change) > request.options.tolerance + 1e-10 * np.abs(treatment).max())
    for node, values in zip(request.options.switch or (), given, strict=True):
        if (varies := cells.varies(np.nan_to_num(values, nan=2))).any():
            row, (g, t) = int(np.argmax(varies)), (request.roles["group"], request.roles["time"])
            place = f"{g} = {sample.show(g, groups.codes[row])}, {t} = {sample.show(t, periods.codes[row])}"
            raise DataError(f"{node} varies within {place}", node.span, "a class belongs to a whole group and period")
    now = cells.pick(given[0]) if given else observed
    now = now if len(given) == 2 else np.where(follows, now, np.nan)
    following = cells.pick(given[1]) if len(given) == 2 else np.roll(now, -1)
    outcome = sample.outcome
    if request.options.placebo:
        calm = lagged(observed) == 0
        now, following = np.where(calm, now, np.nan), np.where(np.roll(calm, -1), following, np.nan)
        outcome = lagged(mean(outcome))[cells.codes]
    return now[cells.codes], following[cells.codes], outcome


def _switch_values(sample: Sample[SwitcherOptions], node: tree.Node) -> Array:
    values = sample.numbers(node)
    if (odd := ~np.isin(values, (-1, 0, 1)) & ~np.isnan(values)).any():
        cause = (
            f"switch must be 1, -1, 0 or missing, but {node} is {values[odd][0]:g} on "
            f"{sample.name_rows(values == values[odd][0])}"
        )
        raise DataError(cause, node.span, f"take its sign: sign({node})")
    return values


def _no_comparison(sample: Sample[SwitcherOptions], now: Array) -> EstimationError:
    request, d = sample.request, sample.options.d
    if np.isnan(now).all():
        periods = "three" if request.options.placebo else "two"
        cause, hint = (
            f"no group can be classed: none is seen, and qualifies, in {periods} consecutive periods",
            "check group, time and where",
        )
    elif not np.isin(now, _SIGNS[request.options.direction]).any():
        way = "changes" if request.options.direction == "both" else f"goes {request.options.direction}"
        cause, hint = f"there is no first stage: in no group {d} {way}", "check the treatment, direction and tolerance"
    else:
        cause = f"no pair of periods has a stable group beside its switchers: the mean of {d} changes in every group"
        hint = "count small changes as stable with tolerance=, or give the classes with switch="
    return EstimationError(cause, request.at("switch") if request.options.switch else d.span, hint)
