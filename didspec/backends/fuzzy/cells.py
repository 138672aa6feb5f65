"""What fuzzy and lqte estimate from: the comparisons, and their rows as arrays."""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.clusters import counted_clusters, stretch_freedom, what_to_resample
from didspec.backends.fuzzy.comparisons import pair_up
from didspec.backends.fuzzy.numerics.comparison import Rows
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.fuzzy.paired import Paired
from didspec.backends.shared.resampled import resampled_units
from didspec.errors import DataError, EstimationError, listing
from didspec.inference.bootstrap import Resampling
from didspec.language import tree
from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, factorize

# Of Σp² √n. The bias that ties give Wald-CIC grows with Σp², and its error shrinks with √n.
_HEAVY_TIES = 0.25
# So many examples keep a message to a line or two.
_CATEGORIES_NAMED = 4
COMPARISONS_NAMED = 3


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyData:
    paired: Paired
    rows: Rows
    category_names: list[str]
    resampled: tree.Node | None  # None stands for single rows

    @property
    def sample(self) -> Sample[SwitcherOptions]:
        return self.paired.sample

    @cached_property
    def cluster_count(self) -> int:
        return counted_clusters(self.sample, self.resampled, self.rows.resampling.size)

    @property
    def freedom(self) -> int | None:
        """The degrees of freedom of the intervals, where they are stretched."""
        if self.resampled is None:
            return None
        robust = self.sample.request.inference.vcov == "robust"
        return stretch_freedom(self.cluster_count, split=self.paired.split, robust=robust)

    @cached_property
    def is_tied(self) -> bool:
        """Whether ties would move Wald-CIC noticeably beside its error.

        The measure is (Σp² − 1 / n) √n, where 1 / n is each row's tie with itself.
        """
        n = len(self.sample)
        _, counts = np.unique(self.rows.outcome[:n], return_counts=True)
        shares = counts / n
        chance_of_tie = shares @ shares - 1 / n
        return bool(chance_of_tie * np.sqrt(n) > _HEAVY_TIES)

    @property
    def spreads_ties(self) -> bool:
        options = self.sample.options
        if options.ties == "auto":
            return options.compat != "stata" and self.is_tied
        return options.ties == "spread"

    def unmatched(self) -> dict[str, str]:
        """For each comparison that leaves TC and CIC undefined, the categories at fault."""
        unmatched = {}
        for name, halves in self.paired.halves.items():
            lacking = [half.unmatched(self.rows) for half in halves]
            if all(map(len, lacking)):
                categories = [self.category_names[code] for code in lacking[0]]
                unmatched[name] = listing(categories, _CATEGORIES_NAMED)
        return unmatched

    def unmatched_error(self) -> EstimationError:
        d = self.sample.options.d
        name, categories = next(iter(self.unmatched().items()))
        cause = (
            f"the treated group starts with {d} = {categories}, which the control group lacks in "
            f"a period ({name})"
        )
        if self.sample.request.term == "fuzzy":
            hint = "pool values with categories=[...], or ask for estimators=[did]"
        else:
            hint = "use a wider control group"
        return EstimationError(cause, d.span, hint)

    def require_one_comparison(self, subject: str) -> None:
        names = self.paired.names
        if len(names) > 1:
            examples = "; ".join(names[:COMPARISONS_NAMED])
            cause = (
                f"{subject} needs exactly one comparison, and there are {len(names)}: {examples}"
            )
            hint = (
                "keep two periods with where:, and one kind of switcher with direction=up or down"
            )
            raise EstimationError(cause, self.sample.request.span, hint)


def form_cells(sample: Sample[SwitcherOptions]) -> FuzzyData:
    paired = pair_up(sample)
    sample = paired.sample
    treatment = sample.numbers(sample.options.d)[paired.source]
    category, category_names = _categories(paired, treatment)
    resampled = what_to_resample(sample, paired.split)
    units = resampled_units(sample, resampled)
    units_of_entries = Factor(units.codes[paired.source], units.levels)
    rows = Rows(
        outcome=paired.outcome,
        treatment=treatment,
        category=category,
        weights=paired.weights,
        resampling=Resampling.of(units_of_entries),
    )
    return FuzzyData(paired=paired, rows=rows, category_names=category_names, resampled=resampled)


def _categories(paired: Paired, treatment: Array) -> tuple[Array, list[str]]:
    """Each entry's category of treatment, and the categories' names."""
    request = paired.sample.request
    if request.term == "lqte":
        return treatment.astype(np.intp), ["0", "1"]
    if request.options.categories:
        return _pooled_categories(paired, treatment, request.options.categories)
    values = factorize(treatment)
    return values.codes, [f"{value:g}" for value in values.levels]


def _pooled_categories(
    paired: Paired, treatment: Array, bounds: Sequence[float]
) -> tuple[Array, list[str]]:
    sample = paired.sample
    d = sample.options.d
    edges = sample.columns[d].as_stored(np.array(bounds))
    category = np.searchsorted(edges, sample.for_edges(d)[paired.source])
    if category.max() == len(bounds):
        highest = treatment.max()
        cause = f"{d} reaches {highest:g}, above the last category's bound {bounds[-1]:g}"
        raise DataError(cause, sample.request.at("categories"), f"end the list with {highest:g}")
    names = [f"up to {bounds[0]:g}"]
    names += [f"({low:g}, {high:g}]" for low, high in itertools.pairwise(bounds)]
    return category, names
