"""Reads the data once, and cuts each model's sample from them, counting every row that it leaves out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from didspec.backends.base.request import SideFile
from didspec.backends.base.sample import Sample, no_rows_left
from didspec.columns import Column, name_rows
from didspec.data.dataset import Dataset, Reading
from didspec.data.files import read_file
from didspec.data.source import Read
from didspec.errors import DataError
from didspec.execution.misreads import doubts
from didspec.execution.sieve import Sieve, Tally
from didspec.language import tree
from didspec.language.evaluate import evaluate
from didspec.language.values import as_numbers
from didspec.planning import steps
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable, Transform

_KEPT_EXPRESSIONS = 16
_KEPT_CELLS = 20_000_000


def _read_side_file(file: SideFile, folder: Path) -> tuple[Array, Dataset]:
    wanted = {name.name: name.span for node in file.expressions for name in tree.names_in(node)}
    dataset = read_file(
        folder / file.path,
        Reading(wanted, section=file.argument, takes_options=False),
        file.span,
        file.path,
    )
    columns = [
        evaluate(node, dataset.columns, dataset.log.warnings.append) for node in file.expressions
    ]
    values = np.column_stack(list(map(as_numbers, columns, file.expressions)))
    if (lost := ~np.isfinite(values).all(axis=1)).any():
        cause = f"in {file.path}, a value is missing on {name_rows(dataset.row_numbers[lost])}"
        raise DataError(cause, file.span, "fill it in, or remove the row")
    return values, dataset


@dataclass(frozen=True, eq=False, kw_only=True)
class SideInputs:
    """The files beside the data. They are read here, so that workers need no disk."""

    of_transforms: dict[Read, Dataset]
    of_models: dict[SideFile, tuple[Array, Dataset]]

    @staticmethod
    def read(plan: steps.Plan) -> SideInputs:
        named = dict.fromkeys(model.request.file for model in plan.models if model.request.file)
        return SideInputs(
            of_transforms={
                file: file.load() for transform in plan.transforms for file in transform.reads
            },
            of_models={file: _read_side_file(file, plan.folder) for file in named},
        )


@dataclass(frozen=True, kw_only=True)
class StepRecord:
    text: str
    rows_in: int | None
    rows_out: int
    notes: Sequence[str]


@dataclass(frozen=True, kw_only=True)
class Unheld:
    """The rows that a scan read and left out."""

    rows: int = 0
    others: Array | None = None  # the position of each held row among those read
    tallies: Mapping[Hashable, Tally] = field(default_factory=dict)  # by the selection of a model
    unmatched: Mapping[str, int] = field(default_factory=dict)  # by join


@dataclass(eq=False, kw_only=True)
class Workspace:
    """The table of one run. Models that use the same rows and expressions share their preparation."""

    dataset: Dataset  # as it was read
    table: DataTable
    side: SideInputs
    unheld: Unheld = field(default_factory=Unheld)
    holding: str = ""  # what was scanned and what is held, for large files
    record: Sequence[StepRecord] = ()
    before_sites: DataTable | None = None
    from_sites: Sequence[Transform] = ()  # the sites step, and those after it
    _evaluated: dict[tree.Node, tuple[Column, list[str]]] = field(default_factory=dict)
    _samples: dict[object, tuple[Sample, list[str]]] = field(default_factory=dict)

    @staticmethod
    def open(
        plan: steps.Plan,
        dataset: Dataset | None = None,
        side: SideInputs | None = None,
        unheld: Unheld | None = None,
    ) -> Workspace:
        dataset = dataset or plan.read.load()
        side = side or SideInputs.read(plan)
        unheld = unheld or Unheld()
        table = replace(DataTable.of(dataset), unheld=unheld.unmatched)
        record = [
            StepRecord(
                text=f"read {dataset.name}",
                rows_in=None,
                rows_out=len(table) + unheld.rows,
                notes=table.notes,
            )
        ]
        before_sites, from_sites = None, plan.transforms[:0]
        for at, transform in enumerate(plan.transforms):
            if isinstance(transform, LocateSites) and any(
                model.request.inference.placebos for model in plan.models
            ):
                before_sites, from_sites = table, plan.transforms[at:]
            before, table = table, transform.apply(table, side.of_transforms)
            notes = table.notes[len(before.notes) :]
            rows_in, rows_out = len(before) + unheld.rows, len(table) + unheld.rows
            record.append(
                StepRecord(text=str(transform), rows_in=rows_in, rows_out=rows_out, notes=notes)
            )
        table.require(node for step in plan.models for node in step.inputs)
        return Workspace(
            dataset=dataset,
            table=table,
            side=side,
            unheld=unheld,
            record=record,
            before_sites=before_sites,
            from_sites=from_sites,
        )

    @property
    def rows_read(self) -> int:
        return len(self.table) + self.unheld.rows

    def positions(self, rows: Array) -> Array:
        """Where these rows of the table stand among all rows read."""
        return rows if self.unheld.others is None else np.asarray(self.unheld.others[rows])

    def _evaluate(self, node: tree.Node) -> tuple[Column, list[str]]:
        if node not in self._evaluated:
            if len(self._evaluated) >= _KEPT_EXPRESSIONS:
                del self._evaluated[next(iter(self._evaluated))]
            self._evaluated[node] = self.table.evaluate(node)
        return self._evaluated[node]

    def sample(self, step: steps.ModelStep) -> tuple[Sample, list[str]]:
        """A model's rows, and the warnings that reading and evaluating them raised."""
        evaluated = {node: self._evaluate(node) for node in step.inputs}
        warnings = [
            *self.table.warnings,
            *(caution for _, found in evaluated.values() for caution in found),
        ]
        key = (step.selection, step.subgroup)
        if key not in self._samples:
            while (
                sum(len(kept) * (1 + len(kept.columns)) for kept, _ in self._samples.values())
                > _KEPT_CELLS
            ):
                del self._samples[next(iter(self._samples))]
            self._samples[key] = self._cut(
                step, {node: column for node, (column, _) in evaluated.items()}
            )
        cut, vanished = self._samples[key]
        sample = replace(cut, request=step.request)
        for role in step.request.lenient:
            sample = self._with_lenient_role(sample, role, warnings)
        as_numbers(sample.columns[step.request.outcome], step.request.outcome)
        warnings += [*vanished, *doubts(sample, self.table.columns)]
        if step.request.file:
            values, file = self.side.of_models[step.request.file]
            sample = replace(sample, file_values=values)
            warnings += file.log.warnings
        if step.request.distance:
            sample = replace(sample, geography=self._geography(step.request.distance))
        return sample, list(dict.fromkeys(warnings))

    def _with_lenient_role(self, sample: Sample, role: str, warnings: list[str]) -> Sample:
        node = sample.request.roles[role]
        if node in sample.columns:
            return sample
        if absent := [name for name in tree.names_in(node) if name.name not in self.table.columns]:
            reason = f"the data have no readable column {absent[0]}"
        else:
            try:
                column, cautions = self._evaluate(node)
            except DataError as error:
                reason = error.cause
            else:
                column = column.take(sample.rows)
                if np.isfinite(column.values).all():
                    warnings += cautions
                    return replace(sample, columns={**sample.columns, node: column})
                reason = f"it is missing on {sample.name_rows(~np.isfinite(column.values))}"
        warnings.append(f"The role {role} ({node}) is not used: {reason}.")
        roles = {name: given for name, given in sample.request.roles.items() if name != role}
        return replace(sample, request=replace(sample.request, roles=roles))

    def _geography(self, distance: tree.Node) -> Geography | None:
        geography, second = self.table.geography, self.table.evaluate_at_second_site(distance)
        if geography is None or second is None:
            return None
        return replace(
            geography, second=second.values, plain=geography.plain and distance == tree.Name("dist")
        )

    def _cut(
        self, step: steps.ModelStep, columns: dict[tree.Node, Column]
    ) -> tuple[Sample, list[str]]:
        sieve = Sieve(self.table, step, columns)
        rows = np.flatnonzero(sieve.kept)
        dropped = sieve.dropped(self.unheld.tallies.get(step.selection, Counter()))
        if not len(rows):
            raise no_rows_left(dropped, step.where.span if step.where else step.request.span)
        used = {
            node: columns[node] if sieve.kept.all() else columns[node].take(rows)
            for node in step.expressions
        }
        sample = Sample(
            request=step.request,
            columns=used,
            rows=rows,
            origins=self.table.origins,
            dropped=dropped,
        )
        return sample, sieve.vanished()
