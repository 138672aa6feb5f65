"""One table, one finding and one figure for each grid of models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

from didspec.cautions import Caution
from didspec.report.contents import codes
from didspec.report.contents.leading import by_units, forest, lead, specification_curve
from didspec.results import MEASURES, Chart, Failure, Model, Result, Run, Scalar, Table
from didspec.wording import decimals_for, fixed

# More axes, one above the other, are taller than a page.
_MOST_AXES = 12


@dataclass(frozen=True)
class Grid:
    name: str
    cells: Sequence[Result | Failure]

    @property
    def results(self) -> list[Result]:
        return [cell for cell in self.cells if isinstance(cell, Result)]

    @property
    def label(self) -> str:
        model = self.cells[0].model
        return model.label.removesuffix(self._tag(model))

    @property
    def by(self) -> str | None:
        """What splits it into subgroups, if that is all that varies."""
        model = self.cells[0].model
        if "by" in model.settings and len(model.cell) == 1:
            return next(iter(model.cell))
        return None

    @property
    def noun(self) -> str:
        return "subgroup" if self.by else "specification"

    @property
    def decimals(self) -> int | None:
        """None where the estimates have different units."""
        if len(by_units(self.results)) != 1:
            return None
        rows = [lead(result) for result in self.results]
        return decimals_for(rows, self.cells[0].model.decimals)

    @property
    def span(self) -> str:
        """From the least leading estimate to the greatest. Empty if they cannot be compared."""
        rows = [lead(result) for result in self.results]
        estimates = [row.estimate for row in rows if row.estimate is not None]
        decimals = self.decimals
        if not estimates or decimals is None:
            return ""
        return f"{fixed(min(estimates), decimals)} to {fixed(max(estimates), decimals)}"

    @property
    def cautions(self) -> list[Caution]:
        """Each warning once, headed by the cells that raised it unless all did."""
        raised_in: dict[Caution, list[str]] = {}
        for cell in self.cells:
            for caution in _cell_cautions(cell):
                raised_in.setdefault(caution, []).append(self._tag(cell.model))
        cautions = []
        for caution, tags in raised_in.items():
            if len(tags) == len(self.cells):
                cautions.append(caution)
            else:
                cautions.append(replace(caution, text=" ".join([*tags, caution.text])))
        return cautions

    def table(self) -> Table:
        title = f"The leading estimate of each {self.noun}"
        rows = [self._row(cell) for cell in self.cells]
        return Table.from_rows(title, rows, "estimates.csv holds every estimate of each.")

    def finding(self) -> str:
        results = self.results
        if not results:
            return f"None of the {len(self.cells)} {self.noun}s could be estimated."
        sentences = [f"{len(results)} of {len(self.cells)} {self.noun}s were estimated."]
        if span := self.span:
            sentences.append(f"The leading estimate runs from {span}.")
        sentences.append(_signs_sentence(results))
        if self.by:
            sentences.append(_equality_sentence(results[0]))
        return " ".join(filter(None, sentences))

    def chart(self) -> Chart | None:
        results = self.results
        if not results:
            return None
        groups = by_units(results)
        if self.by:
            return forest(f"The estimate by {self.by}", groups, _subgroup)
        if len(groups) > 1:
            return forest("Each outcome on its own axis", groups, _choices, _MOST_AXES)
        return specification_curve(results, [cell.model for cell in self.cells])

    def _tag(self, model: Model) -> str:
        """What a cell adds to the grid's name and label, such as `[edge=0.5]`."""
        return model.name.removeprefix(self.name)

    def _row(self, cell: Result | Failure) -> dict[str, Scalar]:
        row: dict[str, Scalar] = {}
        for key, value in cell.model.cell.items():
            heading = key if key == self.by else f"${key}"
            row[heading] = value
        if isinstance(cell, Failure):
            row["term"] = "not estimated"
            return row
        estimate = lead(cell)
        row["term"] = estimate.label or estimate.term
        for measure in MEASURES:
            if measure != "statistic":
                row[measure] = getattr(estimate, measure)
        row["n"] = cell.n
        if not self.by and "subgroups_equal_p" in cell.diagnostics:
            row["subgroups_equal_p"] = cell.diagnostics["subgroups_equal_p"]
        return row


Entry = Result | Failure | Grid


def entries(run: Run) -> list[Entry]:
    """The run's models in order, with each grid's cells gathered into one entry."""
    gathered: dict[tuple[bool, str], list[Result | Failure]] = {}
    for outcome in run.outcomes:
        model = outcome.model
        in_grid = model.grid is not None
        name = model.grid or model.name
        gathered.setdefault((in_grid, name), []).append(outcome)
    return [
        Grid(name, outcomes) if in_grid else outcomes[0]
        for (in_grid, name), outcomes in gathered.items()
    ]


def _cell_cautions(cell: Result | Failure) -> list[Caution]:
    if isinstance(cell, Failure):
        return [codes.INCOMPLETE_GRID.warn(f"Not estimated: {cell.error.cause}")]
    return cell.cautions


def _signs_sentence(results: Sequence[Result]) -> str:
    """How many intervals lie on each side of zero. Empty if there are none."""
    intervals = []
    for row in map(lead, results):
        if row.conf_low is not None and row.conf_high is not None:
            intervals.append((row.conf_low, row.conf_high))
    if not intervals:
        return ""
    above = sum(low > 0 for low, _ in intervals)
    below = sum(high < 0 for _, high in intervals)
    around = len(intervals) - above - below
    return (
        f"Its interval lies above zero in {above}, lies below zero in {below}, "
        f"and includes zero in {around}."
    )


def _equality_sentence(subgroup: Result) -> str:
    """Whether the subgroups differ, by the test that each of them carries. Empty without one."""
    p_value = subgroup.diagnostics.get("subgroups_equal_p")
    if not isinstance(p_value, float):
        return ""
    verdict = "differ" if p_value < 1 - subgroup.level else "are not shown to differ"
    return f"They {verdict} (p = {p_value:.2g})."


def _subgroup(result: Result) -> str:
    return next(iter(result.model.cell.values()))


def _choices(result: Result) -> str:
    return ", ".join(f"{key} = {value}" for key, value in result.model.cell.items())
