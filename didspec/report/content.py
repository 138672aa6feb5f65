"""What a report says, as blocks that HTML and Markdown both render."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Literal

from didspec.report import formatting, store
from didspec.report.exports import file_stem
from didspec.report.formatting import Cells
from didspec.report.grids import Grid, entries
from didspec.results import Chart, Failure, Result, Run, Table


@dataclass(frozen=True)
class Block:
    """`target` is a heading's anchor, a link's anchor, a figure's path without its suffix, or a cut table's file."""

    kind: Literal["section", "heading", "text", "small", "code", "list", "warnings", "table", "figure", "link"]
    text: str = ""
    items: Sequence[str] = ()
    cells: Cells | None = None
    target: str = ""
    note: str = ""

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

    def table(self, owner: str, name: str, table: Table, most: int = formatting.MOST_ROWS) -> Block:
        path = f"tables/{file_stem(owner)}-{name}.csv"
        self.tables[path] = table
        return Block("table", table.title, cells=formatting.table_cells(table, most), target=path, note=table.note)


def run_content(run: Run) -> Content:
    content, gathered = Content(run.title), entries(run)
    content.blocks.append(Block("section", "Findings"))
    for number, entry in enumerate(gathered, start=1):
        content.blocks += _finding(content, entry, f"model-{number}")
    for number, entry in enumerate(gathered, start=1):
        content.blocks.append(Block("section", _label(entry), target=f"model-{number}"))
        if isinstance(entry, Grid):
            content.blocks += _grid_details(content, entry)
        elif isinstance(entry, Result):
            content.blocks += _details(content, entry)
        else:
            content.blocks += [Block("code", entry.model.formula), _failure(entry)]
    content.blocks += provenance(run.spec, run.data, run.seed, run.versions)
    if references := sorted({reference for result in run.results for reference in result.references}):
        content.blocks += [Block("section", "Papers to cite"), Block("list", items=references)]
    return content


def brief(entry: Result | Failure | Grid) -> list[Block]:
    """A model's estimates, finding and warnings, for a notebook."""
    if isinstance(entry, Failure):
        return [Block("heading", _label(entry)), _failure(entry)]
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
    blocks = [Block("heading", _label(entry)), table, Block("text", finding)]
    if warnings:
        blocks.append(Block("warnings", "Warnings", warnings))
    return blocks


def _label(entry: Result | Failure | Grid) -> str:
    return entry.label if isinstance(entry, Grid) else entry.model.label


def _failure(failure: Failure) -> Block:
    error = failure.error
    return Block("warnings", "Not estimated", [error.cause, *([f"Hint: {error.hint}"] if error.hint else [])])


def _finding(content: Content, entry: Result | Failure | Grid, anchor: str) -> Iterator[Block]:
    yield Block("heading", _label(entry))
    if isinstance(entry, Failure):
        yield _failure(entry)
        return
    yield Block("text", entry.finding() if isinstance(entry, Grid) else entry.finding)
    count = len(entry.warnings() if isinstance(entry, Grid) else entry.warnings)
    caution = (
        "" if not count else "This comes with a warning. " if count == 1 else f"This comes with {count} warnings. "
    )
    yield Block("link", "Estimates, assumptions and diagnostics", target=anchor, note=caution)
    if isinstance(entry, Grid):
        if chart := entry.chart():
            yield content.figure(entry.name, "specification_curve", chart)
    elif entry.charts:
        yield content.figure(entry.name, *next(iter(entry.charts.items())))


def _method(result: Result) -> Iterator[Block]:
    yield Block("heading", "Estimand and assumptions")
    yield Block("text", f"{result.method}. {result.estimand}")
    yield Block("list", items=result.assumptions)


def _details(content: Content, result: Result) -> Iterator[Block]:
    yield Block("code", result.model.formula)
    if roles := result.model.settings.get("design"):
        yield Block("small", "Roles: " + "; ".join(f"{role} is {column}" for role, column in roles.items()) + ".")
    yield from _method(result)
    yield Block("heading", "Estimates")
    yield Block(
        "table", cells=formatting.estimate_cells(result), target="estimates.csv", note=formatting.facts(result) + "."
    )
    if result.warnings:
        yield Block("warnings", "Warnings", result.warnings)
    yield Block("heading", "Diagnostics")
    if result.notes:
        yield Block("list", items=result.notes)
    if result.diagnostics:
        rows = [(formatting.heading(name), formatting.scalar(value)) for name, value in result.diagnostics.items()]
        yield Block("table", cells=Cells(("", "value"), rows, (False, True)))
    for name, chart in list(result.charts.items())[1:]:
        yield content.figure(result.name, name, chart)
    for name, table in result.exhibits.items():
        yield content.table(result.name, name, table)
    yield Block("heading", "Sample")
    yield Block("table", cells=formatting.sample_flow(result.rows_read, result.dropped))


def _grid_details(content: Content, grid: Grid) -> Iterator[Block]:
    yield Block("small", "The first specification:")
    yield Block("code", grid.cells[0].model.formula)
    if grid.results:
        yield from _method(grid.results[0])
    yield Block("heading", "Estimates")
    yield content.table(grid.name, "grid", grid.table(), 100)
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
        yield content.table(grid.name, "samples", Table.from_rows("Rows of each specification", rows))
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
        Block("section", "Provenance"),
        Block("list", items=facts),
        Block("small", "The spec, as it was run:"),
        Block("code", store.dump(spec)),
    ]
