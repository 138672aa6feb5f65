"""One table and one specification curve for each grid of models."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

from didspec.results import MEASURES, Chart, Estimate, Failure, Layer, Panel, Result, Run, Table

_MOST_CHOICES = 40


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

    def warnings(self) -> list[str]:
        """Each warning once, with the cells that raised it."""
        raised: dict[str, list[str]] = {}
        for cell in self.cells:
            for text in cell.warnings if isinstance(cell, Result) else [f"Not estimated: {cell.error.cause}"]:
                raised.setdefault(text, []).append(cell.model.name.removeprefix(self.name))
        return [
            text if len(where) == len(self.cells) else f"{' '.join(where)} {text}" for text, where in raised.items()
        ]

    def table(self) -> Table:
        rows = []
        for cell in self.cells:
            choices = {key if key == self.by else f"${key}": value for key, value in cell.model.cell.items()}
            if isinstance(cell, Result):
                row = lead(cell)
                measures = {name: getattr(row, name) for name in MEASURES if name != "statistic"}
                rows.append({**choices, "term": row.label or row.term, **measures, "n": cell.n})
                if not self.by and "subgroups_equal_p" in cell.diagnostics:
                    rows[-1]["subgroups_equal_p"] = cell.diagnostics["subgroups_equal_p"]
            else:
                rows.append({**choices, "term": "not estimated"})
        return Table.from_rows(
            f"The leading estimate of each {self.noun}", rows, "estimates.csv holds every estimate of each."
        )

    def finding(self) -> str:
        rows = [lead(result) for result in self.results]
        if not rows:
            return f"None of the {len(self.cells)} {self.noun}s could be estimated."
        text = f"{len(rows)} of {len(self.cells)} {self.noun}s were estimated."
        if values := [row.estimate for row in rows if row.estimate is not None]:
            text += f" The leading estimate runs from {min(values):.3g} to {max(values):.3g}."
        if ends := [
            (row.conf_low, row.conf_high) for row in rows if row.conf_low is not None and row.conf_high is not None
        ]:
            above, below = sum(low > 0 for low, _ in ends), sum(high < 0 for _, high in ends)
            text += (
                f" Its interval lies above zero in {above}, lies below zero in {below}, and includes zero in "
                f"{len(ends) - above - below}."
            )
        if self.by and isinstance(p_value := self.results[0].diagnostics.get("subgroups_equal_p"), float):
            text += (
                f" They {'differ' if p_value < 1 - self.results[0].level else 'are not shown to differ'} (p = "
                f"{p_value:.2g})."
            )
        return text

    def chart(self) -> Chart | None:
        if self.by and self.results:
            return forest(
                f"The estimate by {self.by}", self.results, [result.model.cell[self.by] for result in self.results]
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
                f"Effect on {ranked[0].outcome}" if len({r.outcome for r in ranked}) == 1 else "Estimate",
                [Layer("hline", y=[0], colour=None), marks],
            )
        ]
        choices = list(
            dict.fromkeys((key, cell.model.cell.get(key)) for key in ranked[0].model.cell for cell in self.cells)
        )
        if len(choices) <= _MOST_CHOICES:
            taken = [
                (rank, -choices.index(pair))
                for rank, r in zip(ranks, ranked, strict=True)
                for pair in r.model.cell.items()
                if pair in choices
            ]
            ticks = [(-float(index), f"{key} = {value}") for index, (key, value) in enumerate(choices)]
            dots = Layer("points", [x for x, _ in taken], [y for _, y in taken], colour=None)
            panels.append(Panel("Specifications, in order of their estimate", "", [dots], y_ticks=ticks))
        return Chart(
            "Specification curve",
            panels,
            "Each estimate and its interval, above the choices that gave it.",
            stacked=True,
        )


def forest(title: str, results: Sequence[Result], names: Sequence[str]) -> Chart:
    """Leading estimates, one above the other."""
    rows, places = [lead(result) for result in results], [-float(at) for at in range(len(results))]
    marks = Layer(
        "across",
        [row.estimate for row in rows],
        places,
        low=[r.conf_low for r in rows],
        high=[r.conf_high for r in rows],
    )
    panel = Panel(
        f"Effect on {results[0].outcome}",
        "",
        [Layer("vline", [0], colour=None), marks],
        y_ticks=list(zip(places, names, strict=True)),
    )
    return Chart(title, [panel], "Estimates and intervals.")


def lead(result: Result) -> Estimate:
    """The estimate that a model's finding is about."""
    return result.estimates[result.lead]


def _middle(row: Estimate) -> float:
    return row.estimate if row.estimate is not None else ((row.conf_low or 0.0) + (row.conf_high or 0.0)) / 2


def entries(run: Run) -> list[Result | Failure | Grid]:
    """The run's models in order, with each grid's cells gathered into one entry."""
    gathered: dict[tuple[bool, str], list[Result | Failure]] = {}
    for outcome in run.outcomes:
        model = outcome.model
        gathered.setdefault((model.grid is not None, model.grid or model.name), []).append(outcome)
    return [Grid(name, found) if is_grid else found[0] for (is_grid, name), found in gathered.items()]
