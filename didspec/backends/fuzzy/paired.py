"""The two-by-two comparisons of a fuzzy design, with the rows that they use."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, field

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.numerics.comparison import Comparison
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.remarks import Remarks
from didspec.results import Table
from didspec.stats.arrays import Array

CELL_NAMES = ("control, before", "control, after", "treated, before", "treated, after")


@dataclass(frozen=True, eq=False, kw_only=True)
class Paired:
    """The comparisons, over entries that stand for rows.

    The first entries are the sample's rows. A row has a further one wherever its weight is scaled.
    """

    sample: Sample[SwitcherOptions]  # the rows that some comparison uses
    source: Array  # each entry's row
    outcome: Array  # of each entry; the lagged group mean in a placebo
    weights: Array | None
    comparisons: list[Comparison]
    names: list[str]  # a name recurs for each half of each split
    split: bool = False
    classes: Table | None = None
    remarks: Remarks = field(default_factory=Remarks)

    @property
    def by_name(self) -> dict[str, list[int]]:
        """The positions of each name's comparisons, in order of time, and up before down."""
        keys = [(comparison.later, -comparison.sign) for comparison in self.comparisons]
        order = sorted(range(len(keys)), key=keys.__getitem__)
        grouped = itertools.groupby(order, self.names.__getitem__)
        return {name: list(positions) for name, positions in grouped}

    @property
    def halves(self) -> dict[str, list[Comparison]]:
        """Each name's comparisons: one, or one for each half of each split."""
        halves = {}
        for name, positions in self.by_name.items():
            halves[name] = [self.comparisons[position] for position in positions]
        return halves
