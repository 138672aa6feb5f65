"""One table and one specification curve for each grid of models."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from didspec.results import MEASURES, Chart, Estimate, Failure, Layer, Panel, Result, Run, Table
from didspec.wording import decimals_for, fixed

_MOST_CHOICES = 40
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
        return model.label.removesuffix(model.name.removeprefix(self.name))

    @property
    def by(self) -> str | None:
        """What splits it into subgroups, if that is all that varies."""
        model = self.cells[0].model
        return next(iter(model.cell)) if "by" in model.settings and len(model.cell) == 1 else None

    @property
    def noun(self) -> str:
        return "subgroup" if self.by else "specification"

    @property
    def decimals(self) -> int | None:
        """None where the estimates have different units."""
        if len(by_units(self.results)) != 1:
            return None
        return decimals_for(list(map(lead, self.results)), self.cells[0].model.decimals)

    def warnings(self) -> list[str]:
        """Each warning once, with the cells that raised it."""
        raised: dict[str, list[str]] = {}
        for cell in self.cells:
            for text in (
                cell.warnings
                if isinstance(cell, Result)
                else [f"Not estimated: {cell.error.cause}"]
            ):
                raised.setdefault(text, []).append(cell.model.name.removeprefix(self.name))
        return [
            text if len(where) == len(self.cells) else f"{' '.join(where)} {text}"
            for text, where in raised.items()
        ]

    def table(self) -> Table:
        rows = []
        for cell in self.cells:
            choices = {
                key if key == self.by else f"${key}": value
                for key, value in cell.model.cell.items()
            }
            if isinstance(cell, Result):
                row = lead(cell)
                measures = {name: getattr(row, name) for name in MEASURES if name != "statistic"}
                rows.append({**choices, "term": row.label or row.term, **measures, "n": cell.n})
                if not self.by and "subgroups_equal_p" in cell.diagnostics:
                    rows[-1]["subgroups_equal_p"] = cell.diagnostics["subgroups_equal_p"]
            else:
                rows.append({**choices, "term": "not estimated"})
        return Table.from_rows(
            f"The leading estimate of each {self.noun}",
            rows,
            "estimates.csv holds every estimate of each.",
        )

    def finding(self) -> str:
        rows = [lead(result) for result in self.results]
        if not rows:
            return f"None of the {len(self.cells)} {self.noun}s could be estimated."
        text = f"{len(rows)} of {len(self.cells)} {self.noun}s were estimated."
        if (
            values := [row.estimate for row in rows if row.estimate is not None]
        ) and self.decimals is not None:
            least, most = (fixed(pick(values), self.decimals) for pick in (min, max))
            text += f" The leading estimate runs from {least} to {most}."
        if ends := [
            (row.conf_low, row.conf_high)
            for row in rows
            if row.conf_low is not None and row.conf_high is not None
        ]:
            above, below = sum(low > 0 for low, _ in ends), sum(high < 0 for _, high in ends)
            text += (
                f" Its interval lies above zero in {above}, lies below zero in {below}, and includes zero in "
                f"{len(ends) - above - below}."
            )
        if self.by and isinstance(
            p_value := self.results[0].diagnostics.get("subgroups_equal_p"), float
        ):
            text += (
                f" They {'differ' if p_value < 1 - self.results[0].level else 'are not shown to differ'} (p = "
                f"{p_value:.2g})."
            )
        return text

    def chart(self) -> Chart | None:
        groups = by_units(self.results)
        if self.by and self.results:
            return forest(
                f"The estimate by {self.by}",
                groups,
                lambda result: next(iter(result.model.cell.values())),
            )
        if len(groups) > 1:
            return forest(
                "Each outcome on its own axis", groups[:_MOST_AXES], _choices, len(groups)
            )
        ranked = sorted(self.results, key=lambda result: _middle(lead(result)))
        if not ranked:
            return None
        rows, ranks = [lead(result) for result in ranked], range(1, len(ranked) + 1)
        marks = Layer(
            "points",
            ranks,
            [r.estimate for r in rows],
            low=[r.conf_low for r in rows],
            high=[r.conf_high for r in rows],
        )
        panels = [
            Panel(
                "",
                axis_label(ranked[0]),
                [Layer("hline", y=[0], colour=None), marks],
            )
        ]
        choices = list(
            dict.fromkeys(
                (key, cell.model.cell.get(key))
                for key in ranked[0].model.cell
                for cell in self.cells
            )
        )
        if len(choices) <= _MOST_CHOICES:
            taken = [
                (rank, -choices.index(pair))
                for rank, r in zip(ranks, ranked, strict=True)
                for pair in r.model.cell.items()
                if pair in choices
            ]
            ticks = [
                (-float(index), f"{key} = {value}") for index, (key, value) in enumerate(choices)
            ]
            dots = Layer("points", [x for x, _ in taken], [y for _, y in taken], colour=None)
            panels.append(
                Panel("Specifications, in order of their estimate", "", [dots], y_ticks=ticks)
            )
        return Chart(
            "Specification curve",
            panels,
            "Each estimate and its interval, above the choices that gave it.",
            stacked=True,
        )


def axis_label(result: Result) -> str:
    return f"Effect on {result.outcome}" + (f", in {result.units}" if result.units else "")


def by_units(results: Sequence[Result]) -> list[list[Result]]:
    """The results in groups that can share an axis."""
    groups: dict[str, list[Result]] = {}
    for result in results:
        groups.setdefault(axis_label(result), []).append(result)
    return list(groups.values())


def _choices(result: Result) -> str:
    return ", ".join(f"{key} = {value}" for key, value in result.model.cell.items())


def forest(
    title: str, groups: Sequence[Sequence[Result]], name: Callable[[Result], str], outcomes: int = 0
) -> Chart:
    """Leading estimates one above the other, on an axis for each group. `outcomes` counts groups, drawn or not."""
    panels, cut = [], outcomes > len(groups)
    for group in groups:
        shown, cut = group[:_MOST_CHOICES], cut or len(group) > _MOST_CHOICES
        rows, places = list(map(lead, shown)), [-float(at) for at in range(len(shown))]
        low, high = [row.conf_low for row in rows], [row.conf_high for row in rows]
        layers = [
            Layer("vline", [0], colour=None),
            Layer("across", [row.estimate for row in rows], places, low=low, high=high),
        ]
        panels.append(
            Panel(
                axis_label(group[0]),
                "",
                layers,
                y_ticks=list(zip(places, map(name, shown), strict=True)),
            )
        )
    return Chart(
        title,
        panels,
        "Estimates and intervals." + " Only the first are drawn; the table has all." * cut,
    )


def lead(result: Result) -> Estimate:
    """The estimate that a model's finding is about."""
    return result.estimates[result.lead]


def _middle(row: Estimate) -> float:
    return (
        row.estimate
        if row.estimate is not None
        else ((row.conf_low or 0.0) + (row.conf_high or 0.0)) / 2
    )


def entries(run: Run) -> list[Result | Failure | Grid]:
    """The run's models in order, with each grid's cells gathered into one entry."""
    gathered: dict[tuple[bool, str], list[Result | Failure]] = {}
    for outcome in run.outcomes:
        model = outcome.model
        gathered.setdefault((model.grid is not None, model.grid or model.name), []).append(outcome)
    return [
        Grid(name, found) if is_grid else found[0] for (is_grid, name), found in gathered.items()
    ]


def without_file_warnings(run: Run) -> tuple[Run, list[str]]:
    """The run with each model's own warnings alone, and those about the files, which concern them all."""
    shared = list(dict.fromkeys(run.data.get("warnings", ())))
    outcomes = [
        replace(own, warnings=[text for text in own.warnings if text not in shared])
        if isinstance(own, Result)
        else own
        for own in run.outcomes
    ]
    return replace(run, outcomes=outcomes), shared
