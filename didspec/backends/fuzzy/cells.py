"""What fuzzy and lqte share: the comparisons as arrays, what is resampled, and the checks of the design."""

from __future__ import annotations

import itertools
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.fuzzy.classes import SPLITS
from didspec.backends.fuzzy.comparisons import CELL_NAMES, Paired, pair_up
from didspec.backends.fuzzy.numerics.cell_tests import contrast, p_value_of_zero
from didspec.backends.fuzzy.numerics.comparison import Comparison, Rows
from didspec.backends.fuzzy.numerics.group_shocks import shock_p_value
from didspec.backends.fuzzy.options import SwitcherOptions
from didspec.backends.shared.resampled import effective_count, resampled_units, with_bootstrap
from didspec.backends.shared.wording import few_on_one_side
from didspec.errors import DataError, EstimationError, listing
from didspec.inference.bootstrap import Resampling
from didspec.inference.cluster_rules import ENOUGH_CLUSTERS, FEW_ON_ONE_SIDE
from didspec.language import tree
from didspec.results import Outline, Scalar, Table
from didspec.stats.factors import Factor, factorize
from didspec.wording import format_number

REFERENCES = (
    'de Chaisemartin and D\'Haultfœuille (2018), "Fuzzy Differences-in-Differences", Review of Economic Studies.',
    "de Chaisemartin, D'Haultfœuille and Guyonvarch (2019), "
    '"Fuzzy differences-in-differences with Stata", Stata Journal.',
)
STATA_OPTIONS = {
    "newcateg": "write categories=[0, 1, 2, 45], with the upper bound of each category",
    "breps": "set reps under inference:",
    "nose": "set reps: 0 under inference:",
    "qualitative": "add + C(column) to the formula",
    "continuous": "add + column to the formula",
    "modelx": "write models=[ols, logit, logit]",
    "sieves": "write sieve=auto",
    "sieveorder": "write sieve=3",
    "partial": "write bounds=true",
    "eqtest": "the tests of equality are always reported",
    "tagobs": "the rows used are counted in the report, and listed in result.rows",
    "lqte": "use the term lqte(d)",
    **dict.fromkeys(("did", "tc", "cic"), "write estimators=[did, tc, cic]"),
}
SHARED_ASSUMPTIONS = (
    "Within a group, treatment moves one way only.",
    "The distribution of treatment is stable in the control group.",
)
CIC_ASSUMPTION = (
    "Changes-in-changes: the outcome is continuous and rises with an unobservable whose distribution is stable "
    "within each group and initial treatment, on a support that the groups share."
)
_NO_SHOCKS = "For the intervals: no shock hits a whole group in one period."
_GROUPS_TO_RESAMPLE = 6
_GROUPS_FOR_ROBUST = 20
_HEAVY_TIES = 0.25
_WEAK_F = 10
_FEW_WHEN_STRETCHED = 5
_SMALL_CELL = 50
_MOST_TESTED_VALUES = 10
_SHOCK_P = 0.01


@dataclass(frozen=True, eq=False, kw_only=True)
class FuzzyData:
    paired: Paired
    rows: Rows
    category_names: list[str]
    resampled: tree.Node | None

    @property
    def sample(self) -> Sample[SwitcherOptions]:
        return self.paired.sample

    @cached_property
    def cluster_count(self) -> int:
        """The resampled units' number, or their effective number where that is few."""
        if self.resampled and self.sample.options.count == "effective":
            effective = round(
                effective_count(self.sample.factor(self.resampled).sums(self.sample.weights))
            )
            if effective < ENOUGH_CLUSTERS:
                return effective
        return self.rows.resampling.size

    @property
    def freedom(self) -> int | None:
        """G − 2, where few clusters are resampled or the classes are split, and the intervals are stretched."""
        stretched = (
            self.resampled
            and (self.cluster_count < ENOUGH_CLUSTERS or self.paired.split)
            and self.sample.request.inference.vcov != "robust"
        )
        return max(1, self.cluster_count - 2) if stretched else None

    @cached_property
    def is_tied(self) -> bool:
        """Whether ties would move Wald-CIC noticeably beside its error: Σp² √n, net of each row's tie with itself."""
        outcome = self.rows.outcome[: len(self.sample)]
        shares = np.unique(outcome, return_counts=True)[1] / len(outcome)
        return bool((shares @ shares - 1 / len(outcome)) * np.sqrt(len(outcome)) > _HEAVY_TIES)

    @property
    def spreads_ties(self) -> bool:
        options = self.sample.options
        return options.ties == "spread" or (
            options.ties == "auto" and options.compat != "stata" and self.is_tied
        )

    def unmatched(self) -> dict[str, str]:
        """For each comparison in which TC and CIC are undefined, the categories that its control lacks."""
        unmatched = {}
        for name, positions in self.paired.by_name.items():
            lacking = [
                self.paired.comparisons[at].unmatched(self.rows.category) for at in positions
            ]
            if all(map(len, lacking)):
                unmatched[name] = listing((self.category_names[code] for code in lacking[0]), 4)
        return unmatched

    def unmatched_error(self) -> EstimationError:
        (name, categories), d = next(iter(self.unmatched().items())), self.sample.options.d
        cause = f"the treated group starts with {d} = {categories}, which the control group lacks in a period ({name})"
        hint = "pool values with categories=[...], or ask for estimators=[did]"
        return EstimationError(
            cause,
            d.span,
            hint if self.sample.request.term == "fuzzy" else "use a wider control group",
        )

    def require_one_comparison(self, what: str) -> None:
        if len(self.paired.comparisons) > 1:
            cause = (
                f"{what} needs exactly one comparison, and there are {len(self.paired.names)}: "
                f"{'; '.join(self.paired.names[:3])}"
            )
            raise EstimationError(
                cause,
                self.sample.request.span,
                "keep two periods with where:, and one kind of switcher with direction=up or down",
            )


def form_cells(sample: Sample[SwitcherOptions]) -> FuzzyData:
    paired = pair_up(sample)
    sample, request = paired.sample, sample.request
    treatment, bounds = sample.numbers(request.options.d)[paired.source], request.options.categories
    if request.term == "lqte":
        category, names = treatment.astype(np.intp), ["0", "1"]
    elif bounds:
        category = np.searchsorted(
            sample.columns[request.options.d].as_stored(np.array(bounds)),
            sample.for_edges(request.options.d)[paired.source],
        )
        if category.max() == len(bounds):
            cause = f"{request.options.d} reaches {treatment.max():g}, above the last category's bound {bounds[-1]:g}"
            raise DataError(
                cause, request.at("categories"), f"end the list with {treatment.max():g}"
            )
        names = [
            f"up to {bounds[0]:g}",
            *(f"({low:g}, {high:g}]" for low, high in itertools.pairwise(bounds)),
        ]
    else:
        values = factorize(treatment)
        category, names = values.codes, [f"{value:g}" for value in values.levels]
    node = _what_to_resample(sample, paired.split)
    units = resampled_units(sample, node)
    rows = Rows(
        outcome=paired.outcome,
        treatment=treatment,
        category=category,
        weights=paired.weights,
        resampling=Resampling.of(Factor(units.codes[paired.source], units.levels)),
    )
    return FuzzyData(paired=paired, rows=rows, category_names=names, resampled=node)


def _holds_whole_groups(
    sample: Sample[SwitcherOptions], node: tree.Node | None, group: tree.Node
) -> bool:
    """Whether each group lies within one value of `node`. None stands for single rows."""
    return node is not None and not sample.factor(group).varies(sample.columns[node].values).any()


def _what_to_resample(sample: Sample[SwitcherOptions], split: bool) -> tree.Node | None:
    roles = sample.request.roles
    node, group = roles.get("cluster") or roles.get("unit"), roles.get("group")
    if group and sample.options.placebo:
        # The placebo outcome is a group's mean, which has no variation below the group.
        if node is None or _holds_whole_groups(sample, node, group):
            return node or group
        if "cluster" in roles:
            cause = f"a placebo compares group means, so each group must lie in one cluster, and {node} splits some"
            raise DataError(cause, node.span, f"cluster on {group} or on something coarser")
        return group
    enough = (
        _GROUPS_FOR_ROBUST if sample.request.inference.vcov == "robust" else _GROUPS_TO_RESAMPLE
    )
    groups = group if group and sample.factor(group).size >= enough else None
    return (roles.get("cluster") or groups or node) if split else (node or groups)


def outline_design(
    data: FuzzyData, outline: Outline, *, uses_cic: bool
) -> tuple[Outline, dict[str, Scalar]]:
    """Adds the cells and the design's warnings to an outline, and gives the tests behind them."""
    request, rows, paired = data.sample.request, data.rows, data.paired
    records, controls = [], {}
    for name, positions in paired.by_name.items():
        halves = [paired.comparisons[at] for at in positions]
        if halves[0].later not in controls:
            controls[halves[0].later] = _stability(rows, halves[0])
        for index, cell in enumerate(CELL_NAMES):
            members = np.concatenate([half.cells[index] for half in halves])
            weights = None if rows.weights is None else rows.weights[members]
            means = [
                np.average(values[members], weights=weights)
                for values in (rows.treatment, rows.outcome)
            ]
            size = round(len(members) / SPLITS) if paired.split else len(members)
            records.append(
                {
                    "comparison": name,
                    "cell": cell,
                    "rows": size,
                    "mean_treatment": means[0],
                    "mean_outcome": means[1],
                }
            )
    tables = {"classes": paired.classes} if paired.classes else {}
    tables["cells"] = Table.from_rows(
        "Size and treatment rate of each cell", records, printed=len(records) == 4
    )

    sizes = np.array(
        [
            len(c.cells[3]) if rows.weights is None else rows.weights[c.cells[3]].sum()
            for c in paired.comparisons
        ]
    )
    terms = [
        (sign * c.sign * share, members)
        for c, share in zip(paired.comparisons, sizes / sizes.sum(), strict=True)
        for sign, members in zip((1, -1, -1, 1), c.cells, strict=True)
    ]
    (stage,), ((variance,),) = contrast(rows, rows.treatment[:, None], terms)
    stability = min(1.0, len(controls) * min(controls.values()))
    diagnostics: dict[str, Scalar] = {
        "comparisons": len(paired.by_name),
        "first_stage": float(stage),
        "control_stability_p": stability,
    }
    warnings, changed = (
        [*paired.warnings, *outline.warnings],
        [*paired.changed_defaults, *outline.changed_defaults],
    )
    if variance > 1e-20 * stage**2:
        strength = diagnostics["first_stage_f"] = float(stage**2 / variance)
        if strength < _WEAK_F and not request.options.numerator:
            warnings.append(
                f"The first stage is weak: {format_number(stage)}, with F = {strength:.2g}. The ratios and their "
                "intervals are unreliable."
            )
    if stability < 1 - request.inference.level:
        advice = (
            " See the diagnostic alpha, and bounds=true."
            if request.term == "fuzzy" and len(sizes) == 1
            else ""
        )
        warnings.append(
            f"The control group's treatment is not stable (p = {stability:.2g}), which every estimator here "
            f"assumes.{advice}"
        )
    if data.resampled and request.inference.reps:
        sides = [np.concatenate([c.cells[cell] for c in paired.comparisons]) for cell in (1, 3)]
        clusters = [rows.resampling.unit_of_row[side] for side in sides]
        fewest = _FEW_WHEN_STRETCHED if data.freedom else FEW_ON_ONE_SIDE
        warnings += few_on_one_side(clusters, "The switching or the control group", fewest)
    group = request.roles.get("group")
    if (
        request.inference.reps
        and group
        and not _holds_whole_groups(data.sample, data.resampled, group)
    ):
        outline = replace(outline, assumptions=[*outline.assumptions, _NO_SHOCKS])
        warnings += _shock_warnings(data, group)
    if uses_cic:
        warnings += _transform_warnings(data)
    if data.freedom and request.inference.reps:
        changed.append(
            "Six or more groups are resampled, and few clusters stretch an interval. vcov: robust undoes both."
        )
        if data.cluster_count != rows.resampling.size:
            changed.append(
                "Unequal clusters count as fewer. count=plain gives the earlier intervals."
            )
    notes = [*paired.notes, *outline.notes]
    outline = replace(
        outline, tables=tables, notes=notes, warnings=warnings, changed_defaults=changed
    )
    return with_bootstrap(outline, data.sample, data.resampled, freedom=data.freedom), diagnostics


def _shock_warnings(data: FuzzyData, group: tree.Node) -> list[str]:
    groups, paired = data.sample.factor(group), data.paired
    if groups.size < 3:
        return []
    comparisons = [paired.comparisons[positions[0]] for positions in paired.by_name.values()]
    if shock_p_value(data.rows, groups.codes[paired.source], comparisons) >= _SHOCK_P:
        return []
    advice = (
        f"Set cluster: {group}."
        if groups.size >= _GROUPS_TO_RESAMPLE
        else "The groups are too few to resample."
    )
    return [
        f"Groups of one class changed by different amounts, beyond their own noise (p < {_SHOCK_P:g}). If whole "
        f"groups have shocks, the bootstrap misses them and the intervals are too short. {advice}"
    ]


def _stability(rows: Rows, comparison: Comparison) -> float:
    """The p-value that the treatment's values keep their shares in the control. Many are pooled at their quantiles."""
    before, after = comparison.cells[:2]
    control = np.concatenate([before, after])
    clusters = len(np.unique(rows.resampling.unit_of_row[control]))
    most, values = (
        max(2, min(_MOST_TESTED_VALUES, clusters // 3)),
        np.unique(rows.treatment[control]),
    )
    if len(values) > most:
        values = np.unique(
            np.quantile(
                rows.treatment[control], np.arange(1, most + 1) / most, method="inverted_cdf"
            )
        )
    # A bin runs up to and including its value. If one value holds nearly all rows, the rest are the other bin.
    edges = values[:-1] if len(values) > 1 else np.nextafter(values, -np.inf)
    bins = np.searchsorted(edges, rows.treatment)[:, None] == np.arange(len(edges))
    return p_value_of_zero(*contrast(rows, bins, [(-1, before), (1, after)]), clusters)


def _transform_warnings(data: FuzzyData) -> list[str]:
    """How many rows of cell 10 go through a transform that is coarse, tied, or does not reach them."""
    rows = data.rows
    total = small = tied = outside = 0
    for comparison in data.paired.comparisons:
        if len(comparison.unmatched(rows.category)):
            continue
        single = len(comparison.categories(rows.category, 0, 1)) == 1
        for category in [None] if single else comparison.categories(rows.category, 2):
            before, after, moved = (
                rows.outcome[rows.of_category(cell, category)] for cell in comparison.cells[:3]
            )
            total += len(moved)
            if min(len(before), len(after)) < _SMALL_CELL:
                small += len(moved)
            heaped = np.unique(before, return_counts=True)[1].max() > max(0.1 * len(before), 5)
            if (heaped or data.is_tied) and not data.spreads_ties:
                tied += len(moved)
            outside += int(np.count_nonzero((moved < before[0]) | (moved > before[-1])))
    reasons = (
        (
            small,
            f"are matched to control cells of under {_SMALL_CELL} rows. Changes-in-changes is biased in small "
            "samples, and its intervals can cover too rarely",
        ),
        (
            tied,
            "are matched to control cells with heavily tied outcomes. Changes-in-changes needs a continuous outcome",
        ),
        (
            outside,
            "have outcomes beyond the range of their controls. Changes-in-changes needs common support, and is "
            "biased without it",
        ),
    )
    return [
        f"{count / total:.0%} of the treated group's earlier rows {text}."
        for count, text in reasons
        if count > 0.05 * total
    ]
