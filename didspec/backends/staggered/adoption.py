"""Who is treated from when: the units, their cohorts, and the checks that the data are such a design."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.request import Request
from didspec.backends.base.sample import Sample
from didspec.backends.shared.descriptives import describe_arms
from didspec.backends.staggered.options import AdoptionOptions, TermOptions
from didspec.cautions import Caution
from didspec.errors import DataError, EstimationError, SpecError, counted, listing
from didspec.language import dates, tree
from didspec.language.values import as_numbers, examples
from didspec.results import Chart, Layer, Panel, Table
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, any_repeats, combine

_MOST_DRAWN_COHORTS = 25


@dataclass(frozen=True, eq=False, kw_only=True)
class Adoption:
    sample: Sample[AdoptionOptions]
    owner: tree.Node  # the unit of a panel, or the group of cross-sections
    periods: Factor
    start: Array  # for each owner, the position of its first treated period; the number of periods if it has none
    notes: Sequence[str] = ()
    warnings: Sequence[Caution] = ()

    @property
    def is_panel(self) -> bool:
        return "unit" in self.sample.request.roles

    @property
    def is_plain_panel(self) -> bool:
        """Balanced, with no covariates, further fixed effects or weights."""
        request = self.sample.request
        balanced = self.is_panel and len(self.sample) == self.owners.size * self.periods.size
        return balanced and not (
            request.covariates or request.fixed_effects or "weights" in request.roles
        )

    @property
    def noun(self) -> str:
        return "unit" if self.is_panel else "group"

    @cached_property
    def owners(self) -> Factor:
        return self.sample.factor(self.owner)

    @cached_property
    def row_start(self) -> Array:
        return np.asarray(self.start[self.owners.codes])

    @cached_property
    def cohorts(self) -> list[int]:
        return [int(start) for start in np.unique(self.start) if start < self.periods.size]

    def period(self, position: int) -> float | int | str:
        return self.sample.columns[self.sample.request.roles["time"]].plain(
            self.periods.levels[position]
        )

    def descriptives(self) -> Table:
        return describe_arms(self.sample, self.periods.codes >= self.row_start, self.owners)

    def cohort_table(self) -> Table:
        sizes = np.bincount(self.start, minlength=self.periods.size + 1)
        columns = {
            "start": [*(str(self.period(start)) for start in self.cohorts), "never"],
            f"{self.noun}s": sizes[[*self.cohorts, -1]],
        }
        return Table.of(f"{self.noun.capitalize()}s in each cohort", columns)

    def chart(self) -> Chart:
        count, sizes = self.periods.size, np.bincount(self.start)
        starts, untreated, treated = np.unique(self.start).tolist(), [], []
        for place, start in enumerate(starts):
            untreated += [(-0.5, -place), (start - 0.5, -place), (np.nan, np.nan)]
            treated += [(start - 0.5, -place), (count - 0.5, -place), (np.nan, np.nan)] * (
                start < count
            )
        layers = [
            Layer("line", *np.transpose(untreated), label="Untreated", colour=None, style="dashed"),
            Layer("line", *np.transpose(treated), label="Treated", colour=1),
        ]
        names = [
            f"{self.period(start) if start < count else 'Never'} ({sizes[start]:,})"
            for start in starts
        ]
        panel = Panel(
            self.sample.request.name(self.sample.request.roles["time"]),
            f"Start ({self.noun}s)",
            layers,
            x_ticks=[(float(at), str(self.period(at))) for at in range(0, count, -(-count // 8))],
            y_ticks=[
                (-float(at), names[at])
                for at in range(0, len(names), -(-len(names) // _MOST_DRAWN_COHORTS))
            ],
        )
        return Chart("Who is treated when", [panel])


def check_timing(request: Request[TermOptions]) -> Request[TermOptions]:
    if (request.options.d is None) == (request.options.start is None):
        hint = f"write {request.term}(d), or {request.term}(start=first_year)"
        raise SpecError(
            f"{request.term} needs the treatment or its start, and not both", request.span, hint
        )
    if "unit" in request.roles:
        return request.without("group")
    if "group" not in request.roles:
        hint = "add unit under design: for a panel, or group for repeated cross-sections"
        raise SpecError(f"{request.term} needs the role unit or group", request.span, hint)
    return request


def read_adoption(sample: Sample[AdoptionOptions]) -> Adoption:
    request, options, periods = sample.request, sample.options, sample.periods()
    owner = request.roles.get("unit") or request.roles["group"]
    adoption = Adoption(sample=sample, owner=owner, periods=periods, start=np.zeros(0))
    if adoption.is_panel:
        _require_single_rows(adoption)
    if options.d:
        adoption = _from_treatment(adoption, options.d)
    elif options.start:
        adoption = _from_start(adoption, options.start)
    early = adoption.start - options.anticipation <= 0
    early &= adoption.start < periods.size
    if early.all() or (adoption.start[~early] == periods.size).all():
        cause = f"no {adoption.noun} is seen both untreated and treated"
        raise EstimationError(
            cause, request.span, "check the treatment, time, anticipation and where"
        )
    kept = periods
    if early.any():
        rows = early[adoption.owners.codes]
        sample = sample.drop(rows, f"in a {adoption.noun} that is treated from its first period")
        # The periods stay those of all rows, so that the starts keep their positions.
        kept = Factor(periods.codes[~rows], periods.levels)
    notes, steps = list(adoption.notes), np.diff(periods.levels)
    if sample.columns[request.roles["time"]].kind != "text" and steps.max() > 1.2 * steps.min() > 0:
        notes.append(
            f"The periods are unevenly spaced, by {steps.min():g} to {steps.max():g}. Event periods count steps."
        )
    return replace(adoption, sample=sample, periods=kept, start=adoption.start[~early], notes=notes)


def _require_single_rows(adoption: Adoption) -> None:
    if not any_repeats(adoption.owners, adoption.periods):
        return
    sample, cells = adoption.sample, combine([adoption.owners, adoption.periods])
    rows = cells.codes == np.argmax(cells.sums() > 1)
    row = int(np.argmax(rows))
    unit, period = (
        sample.show(adoption.owner, adoption.owners.codes[row]),
        adoption.period(adoption.periods.codes[row]),
    )
    cause = f"{adoption.owner} = {unit} is seen more than once in the period {period}, on {sample.name_rows(rows)}"
    hint = "remove the repeats, or collapse them; for people within states, give the role group in place of unit"
    raise DataError(cause, adoption.owner.span, hint)


def _from_treatment(adoption: Adoption, d: tree.Node) -> Adoption:
    sample, owners, periods = adoption.sample, adoption.owners, adoption.periods
    values, later = sample.numbers(d), sample.columns[d].later_value()
    treated = values == (1 if later is None else later)

    def refuse(rows: Array, fault: str) -> DataError:
        name = sample.show(adoption.owner, owners.codes[np.argmax(rows)])
        where = sample.name_rows(rows & (owners.codes == owners.codes[np.argmax(rows)]))
        hint = "this method needs a treatment that starts and stays on: for any other, use fuzzy(d)"
        return DataError(f"{d} {fault} for {adoption.owner} = {name}, on {where}", d.span, hint)

    if later is None and (odd := ~treated & (values != 0)).any():
        raise refuse(odd, f"is {values[odd][0]:g}, not 0 or 1,")
    start, last_untreated = np.full(owners.size, periods.size), np.full(owners.size, -1)
    np.minimum.at(start, owners.codes[treated], periods.codes[treated])
    np.maximum.at(last_untreated, owners.codes[~treated], periods.codes[~treated])
    if (off := ~treated & (periods.codes >= start[owners.codes])).any():
        raise refuse(
            off, "switches off" if adoption.is_panel else "switches off, or varies within a period,"
        )
    start[last_untreated < 0] = 0
    warnings = []
    if (unsure := (start < periods.size) & (start > last_untreated + 1)).any():
        names = listing(
            (sample.show(adoption.owner, code) for code in np.flatnonzero(unsure)[:1_000].tolist()),
            4,
        )
        warnings.append(
            f"For {counted(int(unsure.sum()), adoption.noun)} ({names}) the period before the first treated row is "
            "missing, so the start may be earlier than it seems. start= gives it exactly."
        )
    return replace(adoption, start=start, warnings=warnings)


def _from_start(adoption: Adoption, node: tree.Node) -> Adoption:
    sample, owners, periods = adoption.sample, adoption.owners, adoption.periods
    time, column = sample.request.roles["time"], sample.columns[node]
    if (varies := owners.varies(np.nan_to_num(column.values, nan=np.inf, posinf=np.inf))).any():
        own = owners.codes == owners.codes[np.argmax(varies)]
        name = sample.show(adoption.owner, owners.codes[np.argmax(varies)])
        cause = f"{node} varies within {adoption.owner} = {name} ({examples(column.take(own))}), on {sample.name_rows(own)}"
        raise DataError(cause, node.span, f"give every row of a {adoption.noun} the same start")
    starts = replace(column, values=owners.pick(column.values), meant=None)
    times = replace(sample.columns[time], values=periods.levels, meant=None)
    if starts.kind == "number" or starts.counting or starts.is_decimals:
        numbers = as_numbers(starts, node)
        if (
            (numbers == 0).any()
            and times.kind == "number"
            and times.values[0] <= 0 <= times.values[-1]
        ):
            cause = f"{node} is 0 for some {adoption.noun}s, and 0 is also a period of {time}"
            hint = (
                f"if it means never, write start=ifelse({node} == 0, 1e9, {node}); if the period, write "
                f"{sample.request.term}({time} >= {node})"
            )
            raise DataError(cause, node.span, hint)
        starts = replace(
            starts, values=np.where((numbers == 0) | (numbers == np.inf), np.nan, starts.values)
        )
    if all(side.kind == "number" or side.is_decimals for side in (times, starts)):
        levels, values = as_numbers(times, time), as_numbers(starts, node)
    else:
        levels, values = dates.on_one_scale(times, starts, (time, node), lambda _: None)
    start = np.searchsorted(levels, np.nan_to_num(values, nan=np.inf))
    never = int(np.count_nonzero(start == periods.size))
    note = (
        f"{counted(never, adoption.noun)} whose {node} is missing, 0 or past the data {'is' if never == 1 else 'are'} "
        "read as never treated."
    )
    return replace(adoption, start=start, notes=[note] if never else [])
