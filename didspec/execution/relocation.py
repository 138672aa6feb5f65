"""A model's sample around sites that were never there."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.execution.workspace import Workspace
from didspec.language.groups import looks_across_rows
from didspec.planning.steps import ModelStep
from didspec.stats.arrays import Array
from didspec.transforms.site_table import Sites
from didspec.transforms.sites import LocateSites
from didspec.transforms.table import DataTable


@dataclass(frozen=True, eq=False, kw_only=True)
class Relocator:
    space: Workspace
    step: ModelStep
    locate: LocateSites
    before: DataTable
    sites: Sites
    distance: Array

    @staticmethod
    def of(space: Workspace, step: ModelStep) -> Relocator | None:
        if space.before_sites is None or space.table.geography is None:
            return None
        locate = space.from_sites[0]
        if not isinstance(locate, LocateSites):
            return None
        sites = locate.source.load(space.side.of_transforms)
        distance = locate.around(sites, space.before_sites).columns["dist"].values
        return Relocator(
            space=space,
            step=step,
            locate=locate,
            before=space.before_sites,
            sites=sites,
            distance=distance,
        )

    def sample(self, sites: Array, centres: Array, rows: Array) -> Sample:
        later = self.space.from_sites[1:]
        nodes = list(self.step.inputs)
        for transform in later:
            nodes += transform.inputs
        # A statistic over groups must see all rows, or its value would change.
        needs_all_rows = any(map(looks_across_rows, nodes))
        moved = self.sites.moved(sites, centres)
        table = self.before if needs_all_rows else self.before.take(rows)
        table = self.locate.around(moved, table)
        for transform in later:
            table = transform.apply(table, self.space.side.of_transforms)
        space = Workspace(dataset=self.space.dataset, table=table, side=self.space.side)
        sample, _ = space.sample(self.step)
        if needs_all_rows:
            sample = sample.drop(~np.isin(sample.rows, rows), "out of reach")
        return sample
