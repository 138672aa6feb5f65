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
        if (
            space.before_sites is None
            or space.table.geography is None
            or not isinstance(locate := space.from_sites[0], LocateSites)
        ):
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
        # A statistic over groups must see all rows, or its value would change.
        nodes = [*self.step.inputs, *(node for transform in later for node in transform.inputs)]
        whole = any(map(looks_across_rows, nodes))
        table = self.locate.around(
            self.sites.moved(sites, centres), self.before if whole else self.before.take(rows)
        )
        for transform in later:
            table = transform.apply(table, self.space.side.of_transforms)
        sample = Workspace(dataset=self.space.dataset, table=table, side=self.space.side).sample(
            self.step
        )[0]
        return sample.drop(~np.isin(sample.rows, rows), "out of reach") if whole else sample
