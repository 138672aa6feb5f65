"""What the report of a run says, block by block."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace

from didspec.report.contents import formatting, summary
from didspec.report.contents.blocks import Block, warning_blocks
from didspec.report.contents.cautions import data_cautions, without_data_cautions
from didspec.report.contents.formatting import Cells
from didspec.report.contents.grids import Entry, Grid, entries
from didspec.report.contents.provenance import provenance
from didspec.report.formats.exports import file_stem
from didspec.results import Chart, Failure, Layer, Result, Run, Table

# Tables whose estimates are not effects on the outcome, and so keep their own decimal places.
_OTHER_UNITS = ("covariates", "composition", "coefficients", "target_coefficients", "quasi_did")
# A grid's table is its main result, so it is cut later than others.
_MOST_GRID_ROWS = 100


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
        cells = formatting.table_cells(table, most, decimals)
        return Block("table", table.title, cells=cells, target=path, note=table.note)


def run_content(run: Run) -> Content:
    content = Content(run.title)
    gathered = entries(without_data_cautions(run))
    anchors = [f"model-{number}" for number in range(1, len(gathered) + 1)]

    content.blocks += _findings(content, gathered, anchors)
    content.blocks += warning_blocks(data_cautions(run), "Warnings about the data, for every model")
    content.blocks += _checks(gathered)

    body = []
    for entry, anchor in zip(gathered, anchors, strict=True):
        body.append(Block("section", summary.label_of(entry), target=anchor))
        if isinstance(entry, Grid):
            body += _grid_details(content, entry)
        elif isinstance(entry, Result):
            body += _details(content, entry)
        else:
            body.append(Block("code", entry.model.formula))
            body.append(_failure(entry))
    body += provenance(run.spec, run.data, run.seed, run.versions)
    body += _papers(run.results)

    sections = [block for block in body if block.kind == "section"]
    content.blocks.append(Block("contents", "Contents", parts=sections))
    content.blocks += body
    return content


def brief(entry: Entry) -> list[Block]:
    """A model's estimates, finding and warnings, for a notebook."""
    heading = Block("heading", summary.label_of(entry))
    if isinstance(entry, Failure):
        return [heading, _failure(entry)]
    if isinstance(entry, Grid):
        table = Block("table", cells=formatting.table_cells(entry.table()), target="tidy()")
        finding = entry.finding()
    else:
        note = f"{formatting.facts(entry)}."
        for drop in entry.dropped:
            note += f" Dropped: {drop.rows:,} {drop.reason}."
        cells = formatting.estimate_cells(entry)
        table = Block("table", entry.model.formula, cells=cells, target="tidy()", note=note)
        finding = entry.finding
    return [heading, table, Block("text", finding), *warning_blocks(entry.cautions)]


def _findings(
    content: Content, gathered: Sequence[Entry], anchors: Sequence[str]
) -> Iterator[Block]:
    note = f"Each line has the model's leading estimate. {summary.MARK} counts its warnings."
    beside = [Block("table", cells=summary.model_cells(gathered), items=anchors, note=note)]
    if chart := summary.shared_outcomes(gathered):
        figure = content.figure("summary", "outcomes", chart)
        beside.append(replace(figure, note=""))
    yield Block("section", "Findings")
    yield Block("beside", parts=beside)


def _checks(gathered: Sequence[Entry]) -> Iterator[Block]:
    cells = summary.check_cells(gathered)
    if cells.rows:
        yield Block("section", "Checks")
        yield Block("table", cells=cells)


def _papers(results: Sequence[Result]) -> Iterator[Block]:
    references: set[str] = set()
    for result in results:
        references.update(result.references)
    if references:
        yield Block("section", "Papers to cite", target="papers")
        yield Block("list", items=sorted(references))


def _failure(failure: Failure) -> Block:
    lines = [failure.error.cause]
    if failure.error.hint:
        lines.append(f"Hint: {failure.error.hint}")
    return Block("failure", "Not estimated", lines)


def _details(content: Content, result: Result) -> Iterator[Block]:
    yield Block("text", result.finding)
    design = result.model.settings.get("design") or {}
    roles = [f"{role}: {column}" for role, column in design.items() if str(column) != role]
    yield Block("code", "\n".join([result.model.formula, *roles]))
    cells = formatting.estimate_cells(result)
    yield Block("table", cells=cells, target="estimates.csv", note=f"{formatting.facts(result)}.")
    yield from warning_blocks(result.cautions)
    yield from _figures(content, result)
    yield from _method(result)
    yield from _diagnostics(content, result)
    yield Block("heading", "Sample")
    yield Block("table", cells=formatting.sample_flow(result.rows_read, result.dropped))


def _figures(content: Content, result: Result) -> Iterator[Block]:
    figures = []
    for name, chart in result.charts.items():
        if not _holds_one_estimate(chart):
            figures.append(content.figure(result.name, name, chart))
    if figures:
        yield Block("beside", parts=figures)


def _holds_one_estimate(chart: Chart) -> bool:
    """Whether it has one point and at most an interval's two ends, which the table gives too."""
    marks: list[Layer] = []
    for panel in chart.panels:
        marks += [layer for layer in panel.layers if layer.kind not in ("hline", "vline")]
    points = sum(len(layer.x) for layer in marks if layer.kind == "points")
    nothing_else = all(layer.kind in ("points", "line") and len(layer.x) <= 2 for layer in marks)
    return points == 1 and nothing_else


def _method(result: Result) -> Iterator[Block]:
    yield Block("heading", "Estimand and assumptions")
    yield Block("text", f"{result.method}. {result.estimand}")
    yield Block("list", items=result.assumptions)


def _diagnostics(content: Content, result: Result) -> Iterator[Block]:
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


def _grid_details(content: Content, grid: Grid) -> Iterator[Block]:
    results = grid.results
    yield Block("text", grid.finding())
    if chart := grid.chart():
        yield content.figure(grid.name, "specification_curve", chart)
    yield Block("small", f"The first {grid.noun}:")
    yield Block("code", grid.cells[0].model.formula)
    if results:
        yield from _method(results[0])
    yield Block("heading", "Estimates")
    yield content.table(grid.name, "grid", grid.table(), _MOST_GRID_ROWS, grid.decimals)
    yield from warning_blocks(grid.cautions)
    if results:
        yield Block("heading", "Samples")
        yield content.table(grid.name, "samples", _samples(results))
    # Each cell's own tables are written as files, and not shown.
    for result in results:
        for name, table in result.exhibits.items():
            content.table(result.name, name, table)


def _samples(results: Sequence[Result]) -> Table:
    rows = [
        {
            "model": result.name,
            "rows_read": result.rows_read,
            "rows_used": result.rows_used,
            "dropped": formatting.drop_reasons(result.dropped),
            "errors": result.errors,
        }
        for result in results
    ]
    return Table.from_rows("Rows of each specification", rows)
