"""Groups and periods of a fuzzy design, to its two-by-two comparisons."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.classes import SPLITS, Classing, GroupPeriods, switch_values
from didspec.backends.fuzzy.numerics.comparison import Comparison
from didspec.backends.fuzzy.options import SwitcherOptions, TermOptions
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError, SpecError, counted, listing
from didspec.language.values import examples
from didspec.results import Table
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine

CELL_NAMES = ("control, before", "control, after", "treated, before", "treated, after")
_SIGNS = {"both": (1, -1), "up": (1,), "down": (-1,)}


_SPLIT_STREAM = 6
_STRAY_SHARE = 1 / 3


@dataclass(frozen=True, eq=False, kw_only=True)
class Paired:
    """The comparisons, over entries that stand for rows. A row has a further entry wherever its weight is scaled."""

    sample: Sample[SwitcherOptions]  # the rows that some comparison uses
    source: Array  # each entry's row
    outcome: Array  # of each entry; the lagged group mean in a placebo
    weights: Array | None
    comparisons: list[Comparison]
    names: list[str]  # a name recurs for each half of each split
    split: bool = False
    classes: Table | None = None
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()
    changed_defaults: Sequence[str] = ()

    @property
    def by_name(self) -> dict[str, list[int]]:
        """The positions of each name's comparisons, in order of time."""
        order = sorted(
            range(len(self.names)),
            key=lambda at: (self.comparisons[at].later, -self.comparisons[at].sign),
        )
        return {
            name: list(positions)
            for name, positions in itertools.groupby(order, self.names.__getitem__)
        }


@dataclass(kw_only=True)
class _Remarks:
    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    changed_defaults: list[str] = field(default_factory=list)


def check_groups(request: Request[TermOptions]) -> Request[TermOptions]:
    if "group" not in request.roles and (
        len(request.options.switch or ()) < 2 or request.options.placebo
    ):
        hint = "add it under design:, as in design: {group: county, time: year}"
        raise SpecError(f"{request.term} needs the role group", request.span, hint)
    if request.options.switch and (
        clash := [name for name in ("treated", "tolerance") if name in request.written]
    ):
        raise SpecError(
            f"{clash[0]} has no effect when switch gives the classes",
            request.at(clash[0]),
            "remove one",
        )
    if request.options.classes == "split" and (
        request.options.switch or request.options.placebo or request.options.bounds
    ):
        cause = "classes=split cannot go with switch, placebo or bounds"
        raise SpecError(cause, request.at("classes"), "remove one")
    if "cluster" not in request.roles or "unit" not in request.roles:
        return request
    return (
        request.without("unit") if request.options.switch else replace(request, lenient=("unit",))
    )


def pair_up(sample: Sample[SwitcherOptions]) -> Paired:
    request, periods, groups = sample.request, sample.periods(), sample.role("group")
    time = request.roles["time"]
    if periods.size < 2:
        cause = f"there is only one period: {time} is always {sample.show_period(0)}"
        raise EstimationError(
            cause, time.span, "the sample needs a period before and one after: check time and where"
        )
    if groups is not None and groups.size <= 2 and not request.options.switch:
        return _two_groups(sample, groups, periods)
    if request.options.treated:
        hint = f"make two groups with a comparison, as in group={request.roles['group']} == {request.options.treated}"
        raise DataError("treated= needs a group with two values", request.at("treated"), hint)
    remarks = _Remarks()
    if groups is None:
        now, following = (switch_values(sample, node) for node in request.options.switch or ())
        return _many_groups(
            sample, [Classing(now=now, following=following)], sample.outcome, remarks
        )
    sample = _without_stray_periods(sample, remarks)
    cells = GroupPeriods(sample, sample.factor(request.roles["group"]), sample.periods())
    observed, outcome = cells.observed()
    if _splits(cells, remarks):
        classings = list(
            cells.split(np.random.default_rng([request.inference.seed, _SPLIT_STREAM]))
        )
        return _many_groups(sample, classings, outcome, remarks)
    return _many_groups(sample, [observed], outcome, remarks)


def _without_stray_periods(
    sample: Sample[SwitcherOptions], remarks: _Remarks
) -> Sample[SwitcherOptions]:
    """A period that few groups share would stand between two that many do, and leave them with no pair."""
    time, periods = sample.request.roles["time"], sample.periods()
    cells = combine([sample.factor(sample.request.roles["group"]), periods])
    seen = np.bincount(cells.pick(periods.codes))
    around = np.minimum(np.maximum.accumulate(seen), np.maximum.accumulate(seen[::-1])[::-1])
    stray = seen <= _STRAY_SHARE * around
    if stray.any():
        names = listing(
            f"{sample.show_period(code)} ({counted(seen[code], 'group')})"
            for code in np.flatnonzero(stray).tolist()
        )
        dropping = sample.options.stray_periods == "drop"
        remarks.warnings.append(
            f"Few groups are seen at {time} = {names}. "
            + (
                "Those rows are left out, and the periods around them paired."
                if dropping
                else "The other groups lose a pair there."
            )
        )
        if dropping:
            remarks.changed_defaults.append(
                "A stray period is left out. stray_periods=keep gives the earlier pairs."
            )
            sample = sample.drop(stray[periods.codes], "in a period that few groups share")
    steps = np.diff(sample.periods().levels)
    if sample.columns[time].kind != "text" and steps.max() > 1.2 * steps.min():
        remarks.notes.append(
            f"The periods are unevenly spaced: their steps run from {steps.min():g} to {steps.max():g}."
        )
    return sample


def _splits(cells: GroupPeriods, remarks: _Remarks) -> bool:
    options = cells.sample.options
    if options.classes != "split" and (options.switch or not cells.are_noisy()):
        return False
    can_split = options.compat != "stata" and not (options.placebo or options.bounds)
    if options.classes == "observed" or (options.classes == "auto" and not can_split):
        remarks.warnings.append(
            f"The groups are classed by noisy means of {options.d}. Those that seem to rise are those whose sample "
            "drew more takers, which biases every estimator and overstates the first stage. Give the classes with "
            "switch="
            + (
                ", or remove classes."
                if options.classes == "observed" and "classes" in cells.sample.request.written
                else "."
            )
        )
        return False
    remarks.notes.append(
        f"The groups' changes in {options.d} are noisy, so each is classed on half of its rows and measured on the "
        f"other half, both ways, over {SPLITS} random splits. Counts in the tables are means over those."
    )
    if options.classes == "auto":
        remarks.changed_defaults.append(
            "Noisy classes are split. classes=observed gives the earlier estimate."
        )
    return True


def _many_groups(
    sample: Sample[SwitcherOptions],
    classings: Sequence[Classing],
    outcome: Array,
    remarks: _Remarks,
) -> Paired:
    options, periods, groups = sample.options, sample.periods(), sample.role("group")
    by_period = np.split(np.argsort(periods.codes, kind="stable"), np.cumsum(periods.sums())[:-1])
    comparisons, names, records, unmatched = [], [], [], 0
    for later in range(1, periods.size):
        before, after = by_period[later - 1], by_period[later]
        pair, sizes = f"{sample.show_period(later - 1)} to {sample.show_period(later)}", []
        for classing in classings:
            cells = {
                s: (before[classing.following[before] == s], after[classing.now[after] == s])
                for s in (1, 0, -1)
            }
            sizes.append(
                [
                    len(rows if groups is None else np.unique(groups.codes[rows]))
                    for _, rows in cells.values()
                ]
            )
            for sign in _SIGNS[options.direction]:
                if all(map(len, (*cells[0], *cells[sign]))):
                    comparisons.append(
                        Comparison(cells=(*cells[0], *cells[sign]), sign=sign, later=later)
                    )
                    names.append(f"{pair}, {'up' if sign == 1 else 'down'}")
                else:
                    unmatched += len(cells[sign][1]) > 0
        usual = np.mean(sizes, axis=0) if len(classings) > 1 else sizes[0]
        records.append({"periods": pair, **dict(zip(("up", "stable", "down"), usual, strict=True))})
    if not comparisons:
        raise _no_comparison(sample, classings[0].now)
    if unmatched:
        remarks.notes.append(
            f"{unmatched} sets of switchers are left out: a cell of their pair, such as the stable groups', is empty."
        )
    used = np.zeros(len(sample), dtype=bool)
    for comparison in comparisons:
        used[np.concatenate(comparison.cells)] = True
    renumbered, sample = np.cumsum(used) - 1, sample.drop(~used, "in no comparison")
    title = f"{'Rows' if groups is None else 'Groups'} in each class, for each pair of periods"
    paired = Paired(
        sample=sample,
        source=np.arange(len(sample)),
        outcome=outcome[used],
        weights=sample.weights,
        comparisons=[
            replace(c, cells=tuple(renumbered[rows] for rows in c.cells)) for c in comparisons
        ],
        names=names,
        split=len(classings) > 1,
        classes=Table.from_rows(title, records),
        **vars(remarks),
    )
    return (
        _reweighted(paired)
        if groups is not None and options.reweight and options.compat != "stata"
        else paired
    )


def _reweighted(paired: Paired) -> Paired:
    """Scales each group's earlier weights to its later total, so that a change in the mix is not read as a trend."""
    groups = paired.sample.factor(paired.sample.request.roles["group"])
    weights = np.ones(len(paired.source)) if paired.weights is None else paired.weights
    sources, scaled, comparisons, count = [paired.source], [weights], [], len(weights)
    for comparison in paired.comparisons:
        cells = list(comparison.cells)
        for earlier in (0, 2):
            rows = cells[earlier]
            old, new = (
                np.bincount(groups.codes[c], weights[c], groups.size)
                for c in cells[earlier : earlier + 2]
            )
            scale = np.where(new > 0, divide(new, old), 1)[groups.codes[rows]]
            if np.ptp(scale) > 1e-9 * scale.max():
                sources.append(rows)
                scaled.append(weights[rows] * scale)
                cells[earlier], count = count + np.arange(len(rows)), count + len(rows)
        comparisons.append(replace(comparison, cells=(cells[0], cells[1], cells[2], cells[3])))
    if len(sources) == 1:
        return paired
    source = np.concatenate(sources)
    return replace(
        paired,
        source=source,
        outcome=paired.outcome[source],
        weights=np.concatenate(scaled),
        comparisons=comparisons,
        notes=[
            *paired.notes,
            "The groups change size, so in each pair their earlier rows are scaled to their later totals.",
        ],
        changed_defaults=[
            *paired.changed_defaults,
            "Groups keep their later sizes. reweight=false gives the earlier estimate.",
        ],
    )


def _two_groups(sample: Sample[SwitcherOptions], groups: Factor, periods: Factor) -> Paired:
    request = sample.request
    group, time = request.roles["group"], request.roles["time"]
    if groups.size == 1:
        raise EstimationError(
            f"there is no control group: {group} is always {sample.show(group, 0)}",
            group.span,
            "check group and where",
        )
    for name in ("tolerance", "direction", "placebo"):
        if name in request.written and getattr(request.options, name) not in (0, "both"):
            hint = "remove it; for a placebo, choose two earlier periods with where: and set numerator=true"
            raise SpecError(
                f"{name} applies to many groups, and {group} has two", request.at(name), hint
            )
    if periods.size > 2:
        middle = sample.columns[time].plain(periods.levels[periods.size // 2])
        cause = f"two groups need exactly two periods, but {time} takes {periods.size:,}: {examples(sample.columns[time])}"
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
    for name, (g, t) in zip(
        CELL_NAMES, ((g, t) for g in (1 - treated, treated) for t in (0, 1)), strict=True
    ):
        cells.append(np.flatnonzero((groups.codes == g) & (periods.codes == t)))
        if not len(cells[-1]):
            cause = f"the cell {group} = {sample.show(group, g)}, {time} = {sample.show_period(t)} ({name}) is empty"
            raise EstimationError(
                cause,
                group.span,
                "each group needs rows in both periods: check where and missing values",
            )
    comparison = Comparison(cells=(cells[0], cells[1], cells[2], cells[3]))
    return Paired(
        sample=sample,
        source=np.arange(len(sample)),
        outcome=sample.outcome,
        weights=sample.weights,
        comparisons=[comparison],
        names=[f"{sample.show_period(0)} to {sample.show_period(1)}"],
    )


def _no_comparison(sample: Sample[SwitcherOptions], now: Array) -> EstimationError:
    request, d = sample.request, sample.options.d
    if np.isnan(now).all():
        periods = "three" if request.options.placebo else "two"
        cause, hint = (
            f"no group can be classed: none is seen, and qualifies, in {periods} consecutive periods",
            "check group, time and where",
        )
    elif not np.isin(now, _SIGNS[request.options.direction]).any():
        way = (
            "changes"
            if request.options.direction == "both"
            else f"goes {request.options.direction}"
        )
        cause, hint = (
            f"there is no first stage: in no group {d} {way}",
            "check the treatment, direction and tolerance",
        )
    else:
        cause = f"no pair of periods has a stable group beside its switchers: the mean of {d} changes in every group"
        hint = "count small changes as stable with tolerance=, or give the classes with switch="
    return EstimationError(cause, request.at("switch") if request.options.switch else d.span, hint)
