"""Reads the data once, and cuts each model's sample from them, counting every row left out."""

from __future__ import annotations

from collections import Counter
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from didspec.backends.base.sample import Sample, no_rows_left
from didspec.cautions import Caution, Note, sort_out
from didspec.columns import Column
from didspec.data.dataset import Dataset
from didspec.errors import DataError, Unavailable
from didspec.execution import codes
from didspec.execution.misreads import doubts, edges_within_cells
from didspec.execution.side_inputs import SideInputs
from didspec.execution.sieve import Sieve, Tally
from didspec.language import tree
from didspec.language.values import as_numbers
from didspec.planning import steps
from didspec.spatial.site_shapes import Geography
from didspec.stats.arrays import Array
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable, Transform

# What is kept for later models is bounded, so that a large grid does not fill the memory.
_KEPT_EXPRESSIONS = 16
_KEPT_CELLS = 20_000_000  # 160 MB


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
    held_positions: Array | None = None  # of each held row, among those read
    tallies: Mapping[Hashable, Tally] = field(default_factory=dict)  # by the selection of a model
    unmatched: Mapping[str, int] = field(default_factory=dict)  # by join


@dataclass(eq=False, kw_only=True)
class Workspace:
    """The table of one run. Models with the same rows and expressions share their preparation."""

    dataset: Dataset  # as it was read
    table: DataTable
    side: SideInputs
    unheld: Unheld = field(default_factory=Unheld)
    holding: str = ""  # what was scanned and what is held, for large files
    record: Sequence[StepRecord] = ()
    before_sites: DataTable | None = None
    from_sites: Sequence[Transform] = ()  # the sites step, and those after it
    _evaluated: dict[tree.Node, tuple[Column, list[Caution]]] = field(default_factory=dict)
    _samples: dict[object, tuple[Sample, list[Caution]]] = field(default_factory=dict)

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
        table = replace(DataTable.of(dataset), unheld=unheld.unmatched, time_names=plan.time_names)
        space = Workspace(dataset=dataset, table=table, side=side, unheld=unheld)
        reading = StepRecord(
            text=f"read {dataset.name}", rows_in=None, rows_out=space.rows_read, notes=table.notes
        )
        space.record = [reading]
        has_placebos = any(model.request.inference.placebos for model in plan.models)
        for position, transform in enumerate(plan.transforms):
            if has_placebos and isinstance(transform, LocateSites):
                space.before_sites = space.table
                space.from_sites = plan.transforms[position:]
            space._apply(transform)
        space.table.require(node for step in plan.models for node in step.inputs)
        return space

    def _apply(self, transform: Transform) -> None:
        rows_in = self.rows_read
        earlier_notes = len(self.table.notes)
        table = transform.apply(self.table, self.side.of_transforms)
        remarks = sort_out(table.warnings)
        self.table = replace(
            table,
            warnings=remarks.warnings,
            notes=[*table.notes, *remarks.notes],
            changed_defaults=[*table.changed_defaults, *remarks.changed_defaults],
        )
        applied = StepRecord(
            text=str(transform),
            rows_in=rows_in,
            rows_out=self.rows_read,
            notes=self.table.notes[earlier_notes:],
        )
        self.record = [*self.record, applied]

    @property
    def rows_read(self) -> int:
        return len(self.table) + self.unheld.rows

    def positions(self, rows: Array) -> Array:
        """Where these rows of the table stand among all rows read."""
        positions = self.unheld.held_positions
        return rows if positions is None else np.asarray(positions[rows])

    def sample(self, step: steps.ModelStep) -> tuple[Sample, list[Caution]]:
        """A model's rows, and the warnings that reading and evaluating them raised."""
        request = step.request
        columns = {}
        cautions = list(self.table.warnings)
        for node in step.inputs:
            columns[node], of_node = self._evaluate(node)
            cautions += of_node
        shared, vanished = self._shared_sample(step, columns)
        sample = replace(shared, request=request)
        for role in request.lenient:
            sample, of_role = self._with_lenient_role(sample, role)
            cautions += of_role
        as_numbers(sample.columns[request.outcome], request.outcome)  # refuses text
        cautions += vanished
        cautions += doubts(sample, self.table.columns)
        cautions += edges_within_cells(sample, self.table.columns)
        if request.file:
            values, file = self.side.of_models[request.file]
            sample = replace(sample, file_values=values)
            cautions += file.log.warnings
        if request.distance:
            sample = replace(sample, geography=self._geography(request.distance))
        return sample, list(dict.fromkeys(cautions))

    def _evaluate(self, node: tree.Node) -> tuple[Column, list[Caution]]:
        if node not in self._evaluated:
            if len(self._evaluated) >= _KEPT_EXPRESSIONS:
                oldest = next(iter(self._evaluated))
                del self._evaluated[oldest]
            self._evaluated[node] = self.table.evaluate(node)
        return self._evaluated[node]

    def _shared_sample(
        self, step: steps.ModelStep, columns: dict[tree.Node, Column]
    ) -> tuple[Sample, list[Caution]]:
        key = (step.selection, step.subgroup)
        if key not in self._samples:
            while self._cells_kept() > _KEPT_CELLS:
                oldest = next(iter(self._samples))
                del self._samples[oldest]
            self._samples[key] = self._cut(step, columns)
        return self._samples[key]

    def _cells_kept(self) -> int:
        """The values in the kept samples: their columns, and their rows' positions."""
        return sum(len(sample) * (1 + len(sample.columns)) for sample, _ in self._samples.values())

    def _cut(
        self, step: steps.ModelStep, columns: dict[tree.Node, Column]
    ) -> tuple[Sample, list[Caution]]:
        sieve = Sieve(self.table, step, columns)
        rows = np.flatnonzero(sieve.kept)
        unheld = self.unheld.tallies.get(step.selection, Counter())
        dropped = sieve.dropped(unheld)
        if not len(rows):
            span = step.where.span if step.where else step.request.span
            raise no_rows_left(dropped, span)
        used = {node: columns[node] for node in step.expressions}
        if not sieve.kept.all():
            used = {node: column.take(rows) for node, column in used.items()}
        sample = Sample(
            request=step.request,
            columns=used,
            rows=rows,
            origins=self.table.origins,
            dropped=dropped,
        )
        return sample, sieve.vanished()

    def _with_lenient_role(self, sample: Sample, role: str) -> tuple[Sample, list[Caution]]:
        """The sample with the role's column; or without the role, sooner than lose a row to it."""
        node = sample.request.roles[role]
        if node in sample.columns:
            return sample, []
        evaluated = self._complete_column(sample, node)
        if isinstance(evaluated, Unavailable):
            text = f"The role {role} ({node}) is not used: {evaluated.reason}."
            roles = {name: given for name, given in sample.request.roles.items() if name != role}
            request = replace(sample.request, roles=roles)
            caution = codes.ROLE_NOT_USED.warn(text)
            if self.table.are_cells and role == "time" and self._is_finer_than_cells(node):
                caution = Note.of(f"The role time ({node}) serves only the steps before the cells.")
            return replace(sample, request=request), [caution]
        column, cautions = evaluated
        return replace(sample, columns={**sample.columns, node: column}), cautions

    def _is_finer_than_cells(self, node: tree.Node) -> bool:
        names = {name.name for name in tree.names_in(node)}
        return names <= set(self.dataset.columns) and not names <= set(self.table.columns)

    def _complete_column(
        self, sample: Sample, node: tree.Node
    ) -> tuple[Column, list[Caution]] | Unavailable:
        """An expression's values on the sample's rows, if it has one on each."""
        for name in tree.names_in(node):
            if name.name not in self.table.columns:
                return Unavailable(f"the data have no readable column {name}")
        try:
            column, cautions = self._evaluate(node)
        except DataError as error:
            return Unavailable(error.cause)
        column = column.take(sample.rows)
        missing = ~np.isfinite(column.values)
        if missing.any():
            return Unavailable(f"it is missing on {sample.name_rows(missing)}")
        return column, cautions

    def _geography(self, distance: tree.Node) -> Geography | None:
        geography = self.table.geography
        second = self.table.evaluate_at_second_site(distance)
        if geography is None or second is None:
            return None
        plain = geography.plain and distance == tree.Name("dist")
        return replace(geography, second=second.values, plain=plain)
