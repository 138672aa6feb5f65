"""What a collapse crosses: places with the periods that occur, or what `fill:` lists."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

from didspec.errors import DataError, Span
from didspec.language import tree
from didspec.transforms.collapse.chance import are_nested
from didspec.transforms.collapse.lineage import Lineage, names_in
from didspec.transforms.collapse.rows import Rows

Axis = tuple[str, ...]  # keys that keep the combinations which occur


@dataclass(frozen=True, kw_only=True)
class Layout:
    axes: Sequence[Axis]  # each is crossed with the others; places come first
    periods: Axis  # the crossed keys that hold time alone
    clock: frozenset[str]  # the base columns of time
    worked_out: Axis = ()  # keys of both place and time, which their recipes give
    carried: Axis = ()  # keys that the others settle
    bands: Axis = ()  # crossed keys, such as a ring, that every place has

    @property
    def crossed(self) -> list[str]:
        return [key for axis in self.axes for key in axis]

    @property
    def places(self) -> list[str]:
        return without(self.crossed, *self.periods)

    @property
    def identifying(self) -> list[str]:
        return [*self.crossed, *self.worked_out]


def without(keys: Iterable[str], *unwanted: str) -> list[str]:
    return [key for key in keys if key not in unwanted]


class Planner:
    def __init__(
        self, keys: Sequence[str], rows: Rows, lineage: Lineage, roles: Mapping[str, tree.Node]
    ) -> None:
        self.keys = keys
        self.rows = rows
        self.lineage = lineage
        self.units = names_in(roles[role] for role in ("unit", "site") if role in roles)
        of_role = names_in([roles["time"]] if "time" in roles else [])
        self.time_names = [name for name in of_role if name in rows.table.columns]
        self.declared_time = lineage.bases(self.time_names)
        self.clock = self._clock()

    def _bases(self, key: str) -> set[str]:
        return self.lineage.bases([key])

    def _clock(self) -> frozenset[str]:
        """The columns behind the role time, and those behind keys that look like time."""
        candidates = set(self.declared_time)
        for key in without(self.keys, *self.units):
            bases = self._bases(key) - set(self.units)
            timelike = {base for base in bases if self.rows.looks_like_time(base)}
            if not timelike and len(self._bases(key)) == 1 and self.rows.looks_like_time(key):
                timelike = bases
            candidates |= timelike
        places = [key for key in self.keys if not self._holds_time(key, candidates)]
        return self._moving(candidates, places) or frozenset(self.declared_time or candidates)

    def _holds_time(self, key: str, candidates: set[str]) -> bool:
        """An event period is made from the place as well, which does not make the place a time."""
        bases = self._bases(key)
        if not bases & candidates:
            return False
        if len(bases) > 1 or not bases <= self.declared_time or self.rows.looks_like_time(key):
            return True
        return self.rows.looks_like_time(*bases) or self.rows.settle(self.time_names, key)

    def _moving(self, names: set[str], places: Sequence[str]) -> frozenset[str]:
        """What belongs to the place, such as its start, is no part of the clock."""
        return frozenset(name for name in names if not self.rows.settle(places, name))

    def _is_period(self, key: str) -> bool:
        return bool(self._bases(key)) and self._bases(key) <= self.clock

    def _can_work_out(self, key: str, places: Sequence[str]) -> bool:
        return follows_from_place_and_time([key], places, self.clock, self.rows, self.lineage)

    def as_listed(self, axes: Sequence[Axis], span: Span | None) -> Layout:
        crossed = [key for axis in axes for key in axis]
        periods = tuple(key for key in crossed if self._is_period(key))
        places = without(crossed, *periods)
        unlisted = without(self.keys, *crossed)
        worked_out = tuple(key for key in unlisted if self._can_work_out(key, places))
        carried = tuple(without(unlisted, *worked_out))
        for key in carried:
            if not self.rows.settle([*crossed, *worked_out], key):
                cause = f"fill leaves out {key}, and the keys that it lists do not settle it"
                hint = f"add {key} to fill: on its own to cross it, or else to an inner list"
                raise DataError(cause, span, hint)
        places_first = sorted(axes, key=lambda axis: set(axis) <= set(periods))
        return Layout(
            axes=places_first,
            periods=periods,
            clock=self.clock,
            worked_out=worked_out,
            carried=carried,
        )

    def by_rule(self) -> Layout:
        if not self.clock:
            last = self._last_free_key()
            self.clock = self._moving(self._bases(last), without(self.keys, last))
        periods = [key for key in self.keys if self._is_period(key)]
        untimed = [key for key in self.keys if not self._bases(key) & self.clock]
        worked_out = [key for key in self.keys if self._can_work_out(key, untimed)]
        if not periods and not worked_out:
            periods = [self._last_free_key()]
        places = without(self.keys, *periods, *worked_out)
        bands = [key for key in places if self._is_band(key, without(places, key))]
        places = without(places, *bands)
        carried = self._settled_places(places, [*bands, *periods, *worked_out])
        places = without(places, *carried)
        carried += self._settled_periods(periods, [*places, *bands, *worked_out])
        periods = without(periods, *carried)
        axes = [*self._place_axes(places), *((band,) for band in bands), tuple(periods)]
        return Layout(
            axes=[axis for axis in axes if axis],
            periods=tuple(periods),
            clock=self.clock,
            worked_out=tuple(worked_out),
            carried=tuple(carried),
            bands=tuple(bands),
        )

    def _place_axes(self, places: Sequence[str]) -> list[Axis]:
        """Keys that lie within each other share an axis."""
        axes: list[Axis] = []
        for key in sorted(places, key=lambda key: (-self.rows.count(key), key)):
            within = [axis for axis in axes if self._lies_within(key, axis)]
            merged = (*(name for axis in within for name in axis), key)
            axes = [*(axis for axis in axes if axis not in within), merged]
        in_order = [tuple(key for key in places if key in axis) for axis in axes]
        return sorted(in_order, key=lambda axis: places.index(axis[0]))

    def _lies_within(self, key: str, axis: Axis) -> bool:
        if self.rows.settle(axis, key):
            return True
        return are_nested(self.rows.groups(axis), self.rows.groups([key]))

    def _last_free_key(self) -> str:
        """The period, where nothing looks like time."""
        free = [key for key in self.keys if not self.rows.settle(without(self.keys, key), key)]
        return (without(free, *self.units) or free or self.keys)[-1]

    def _is_band(self, key: str, other_places: Sequence[str]) -> bool:
        """A band of a measure that differs within a place, so that every place has every band."""
        if not self.lineage.is_band(key):
            return False
        return not all(self.rows.settle(other_places, base) for base in self._bases(key))

    def _settled_places(self, places: Sequence[str], others: Sequence[str]) -> list[str]:
        """Keys such as a treatment. A place's finest key is never one, however few the rows."""
        coarsest_first = sorted(places, key=lambda key: (self.rows.count(key), key))
        return self._settled(without(coarsest_first[:-1], *self.units), places, others)

    def _settled_periods(self, periods: Sequence[str], others: Sequence[str]) -> list[str]:
        """Keys such as the years since a start, which have more values than the calendar has."""
        finest_first = sorted(periods, key=lambda key: (-self.rows.count(key), key))
        undeclared = [key for key in finest_first if not self._bases(key) <= self.declared_time]
        return self._settled(undeclared, periods, others)

    def _settled(
        self, candidates: Sequence[str], axis: Sequence[str], others: Sequence[str]
    ) -> list[str]:
        """The candidates that are settled only with the help of keys outside their axis."""
        settled: list[str] = []
        for key in candidates:
            rest = without(axis, key, *settled)
            if not rest or self.rows.settle(rest, key):
                continue
            if self.rows.settle([*rest, *others], key):
                settled.append(key)
        return settled


def follows_from_place_and_time(
    names: Sequence[str], places: Sequence[str], clock: frozenset[str], rows: Rows, lineage: Lineage
) -> bool:
    """Whether these columns are made from time and from what belongs to a place, and need both."""
    bases = lineage.bases(names)
    of_place = bases - clock
    if not (bases & clock and of_place):
        return False
    return all(base in rows.table.columns and rows.settle(places, base) for base in of_place)
