"""What a report says, as blocks that HTML and Markdown both render."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Literal

from didspec.report.contents import formatting, summary
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Grid, entries, without_file_warnings
from didspec.report.formats.exports import file_stem
from didspec.report.storage import store
from didspec.results import Chart, Failure, Result, Run, Table

# Tables whose estimates are not effects on the outcome, and so keep their own decimal places.
_OTHER_UNITS = ("covariates", "composition", "coefficients", "target_coefficients", "quasi_did")


@dataclass(frozen=True)
class Block:
    """`target` is a heading's anchor, a figure's path without its suffix, or a cut table's file.

    A table's `items` are the anchors that its rows link to.
    """

    kind: Literal[
        "section",
        "heading",
        "text",
        "small",
        "code",
        "list",
        "warnings",
        "table",
        "figure",
        "beside",
        "contents",
    ]
    text: str = ""
    items: Sequence[str] = ()
    cells: Cells | None = None
    target: str = ""
    note: str = ""
    parts: Sequence[Block] = ()  # blocks that stand side by side, or the sections in the contents

    @property
    def footnote(self) -> str:
        cut = self.cells.cut if self.cells else 0
        return f"{self.note} {cut:,} more rows are in {self.target}.".lstrip() if cut else self.note


@dataclass
class Content:
    """A report, with the figures and tables that it refers to by path."""

    title: str
    blocks: list[Block] = field(default_factory=list)
    charts: dict[str, Chart] = field(default_factory=dict)
    tables: dict[str, Table] = field(default_factory=dict)

    def figure(self, owner: str, name: str, chart: Chart) -> Block:
        path = f"figures/{file_stem(owner)}-{name}"
        self.charts[path] = chart
        return Block("figure", chart.title, target=path, note=chart.caption)

    def table(
        self,
        owner: str,
        name: str,
        table: Table,
        most: int = formatting.MOST_ROWS,
        decimals: int | None = None,
    ) -> Block:
        path = f"tables/{file_stem(owner)}-{name}.csv"
        self.tables[path] = table
        return Block(
            "table",
            table.title,
            cells=formatting.table_cells(table, most, decimals),
            target=path,
            note=table.note,
        )


def run_content(run: Run) -> Content:
    run, about_files = without_file_warnings(run)
    content, gathered = Content(run.title), entries(run)
    anchors = [f"model-{number}" for number in range(1, len(gathered) + 1)]
    note = f"Each line has the model's leading estimate. {summary.MARK} counts its warnings."
    beside = [Block("table", cells=summary.model_cells(gathered), items=anchors, note=note)]
    if chart := summary.shared_outcomes(gathered):
        beside.append(replace(content.figure("summary", "outcomes", chart), note=""))
    content.blocks += [Block("section", "Findings"), Block("beside", parts=beside)]
    if about_files:
        content.blocks.append(
            Block("warnings", "Warnings about the data, for every model", about_files)
        )
    if (checks := summary.check_cells(gathered)).rows:
        content.blocks += [Block("section", "Checks"), Block("table", cells=checks)]
    start = len(content.blocks)
    for entry, anchor in zip(gathered, anchors, strict=True):
        content.blocks.append(Block("section", summary.label_of(entry), target=anchor))
        if isinstance(entry, Grid):
            content.blocks += _grid_details(content, entry)
        elif isinstance(entry, Result):
            content.blocks += _details(content, entry)
        else:
            content.blocks += [Block("code", entry.model.formula), _failure(entry)]
    content.blocks += provenance(run.spec, run.data, run.seed, run.versions)
    if references := sorted(
        {reference for result in run.results for reference in result.references}
    ):
        content.blocks += [
            Block("section", "Papers to cite", target="papers"),
            Block("list", items=references),
        ]
    sections = [block for block in content.blocks[start:] if block.kind == "section"]
    content.blocks.insert(start, Block("contents", "Contents", parts=sections))
    return content


def brief(entry: Result | Failure | Grid) -> list[Block]:
    """A model's estimates, finding and warnings, for a notebook."""
    if isinstance(entry, Failure):
        return [Block("heading", summary.label_of(entry)), _failure(entry)]
    if isinstance(entry, Grid):
        table = Block("table", cells=formatting.table_cells(entry.table()), target="tidy()")
        finding, warnings = entry.finding(), entry.warnings()
    else:
        dropped = "".join(f" Dropped: {drop.rows:,} {drop.reason}." for drop in entry.dropped)
        table = Block(
            "table",
            entry.model.formula,
            cells=formatting.estimate_cells(entry),
            target="tidy()",
            note=f"{formatting.facts(entry)}.{dropped}",
        )
        finding, warnings = entry.finding, list(entry.warnings)
    blocks = [Block("heading", summary.label_of(entry)), table, Block("text", finding)]
    if warnings:
        blocks.append(Block("warnings", "Warnings", warnings))
    return blocks


def _failure(failure: Failure) -> Block:
    error = failure.error
    return Block(
        "warnings", "Not estimated", [error.cause, *([f"Hint: {error.hint}"] if error.hint else [])]
    )


def _method(result: Result) -> Iterator[Block]:
    yield Block("heading", "Estimand and assumptions")
    yield Block("text", f"{result.method}. {result.estimand}")
    yield Block("list", items=result.assumptions)


def _holds_one_estimate(chart: Chart) -> bool:
    marks = [
        layer
        for panel in chart.panels
        for layer in panel.layers
        if layer.kind not in ("hline", "vline")
    ]
    estimates = sum(len(layer.x) for layer in marks if layer.kind == "points")
    return estimates == 1 and all(
        layer.kind in ("points", "line") and len(layer.x) <= 2 for layer in marks
    )


def _details(content: Content, result: Result) -> Iterator[Block]:
    yield Block("text", result.finding)
    design = result.model.settings.get("design") or {}
    roles = [f"{role}: {column}" for role, column in design.items() if str(column) != role]
    yield Block("code", "\n".join([result.model.formula, *roles]))
    yield Block(
        "table",
        cells=formatting.estimate_cells(result),
        target="estimates.csv",
        note=formatting.facts(result) + ".",
    )
    if result.warnings:
        yield Block("warnings", "Warnings", result.warnings)
    charts = {
        name: chart for name, chart in result.charts.items() if not _holds_one_estimate(chart)
    }
    if charts:
        yield Block(
            "beside",
            parts=[content.figure(result.name, name, chart) for name, chart in charts.items()],
        )
    yield from _method(result)
    if result.notes or result.diagnostics or result.exhibits:
        yield Block("heading", "Diagnostics")
    if result.notes:
        yield Block("list", items=result.notes)
    if result.diagnostics:
        rows = [
            (formatting.heading(name), formatting.scalar(value))
            for name, value in result.diagnostics.items()
        ]
        yield Block("table", cells=Cells(("", "value"), rows, (False, True)))
    for name, table in result.exhibits.items():
        decimals = None if name in _OTHER_UNITS else formatting.decimals_of(result)
        yield content.table(result.name, name, table, decimals=decimals)
    yield Block("heading", "Sample")
    yield Block("table", cells=formatting.sample_flow(result.rows_read, result.dropped))


def _grid_details(content: Content, grid: Grid) -> Iterator[Block]:
    yield Block("text", grid.finding())
    if chart := grid.chart():
        yield content.figure(grid.name, "specification_curve", chart)
    yield Block("small", f"The first {grid.noun}:")
    yield Block("code", grid.cells[0].model.formula)
    if grid.results:
        yield from _method(grid.results[0])
    yield Block("heading", "Estimates")
    yield content.table(grid.name, "grid", grid.table(), 100, grid.decimals)
    if warnings := grid.warnings():
        yield Block("warnings", "Warnings", warnings)
    if grid.results:
        yield Block("heading", "Samples")
        rows = [
            {
                "model": r.name,
                "rows_read": r.rows_read,
                "rows_used": r.rows_used,
                "dropped": "; ".join(f"{d.rows:,} {d.reason}" for d in r.dropped),
                "errors": r.errors,
            }
            for r in grid.results
        ]
        yield content.table(
            grid.name, "samples", Table.from_rows("Rows of each specification", rows)
        )
    for result in grid.results:
        for name, table in result.exhibits.items():
            content.table(result.name, name, table)


def provenance(
    spec: Mapping[str, object], data: Mapping[str, object], seed: int, versions: Mapping[str, str]
) -> list[Block]:
    facts = [f"Data: {data['name']}"]
    facts += [
        f"SHA-256 of {key.removesuffix('sha256').strip('_') or 'the data'}: {value}"
        for key, value in data.items()
        if key.endswith("sha256")
    ]
    notes = data.get("notes")
    facts += [*(notes if isinstance(notes, list) else ()), f"Seed: {seed}"]
    facts.append("Versions: " + ", ".join(f"{name} {number}" for name, number in versions.items()))
    return [
        Block("section", "Provenance", target="provenance"),
        Block("list", items=facts),
        Block("small", "The spec, as it was run:"),
        Block("code", store.dump(spec)),
    ]
