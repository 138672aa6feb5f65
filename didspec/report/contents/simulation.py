"""The report of a Monte Carlo study, in the terminal and as files."""

from __future__ import annotations

from pathlib import Path

from didspec.cautions import Caution
from didspec.errors import printable
from didspec.report.contents import codes
from didspec.report.contents.blocks import Block, warning_blocks
from didspec.report.contents.content import Content
from didspec.report.contents.provenance import provenance
from didspec.report.contents.simulation_charts import scenario_charts
from didspec.report.contents.simulation_table import NOTE, scenario_cells, summary_table
from didspec.report.formats import terminal
from didspec.report.formats.exports import to_csv
from didspec.report.storage import outputs
from didspec.results import Table
from didspec.studies.simulation import SimulationStudy


def study_text(study: SimulationStudy) -> str:
    summary = summary_table(study)
    paragraphs = [study.title]
    for scenario, cells in scenario_cells(summary).items():
        paragraphs.append(f"{summary.title}, {scenario}\n{terminal.grid_text(cells, indent=2)}")
    remarks = [terminal.wrapped(NOTE, indent=0)]
    remarks += terminal.warning_lines(_cautions(study), indent=0)
    paragraphs.append("\n".join(remarks))
    return printable("\n\n".join(paragraphs))


def write_study(study: SimulationStudy, out: Path) -> None:
    summary = summary_table(study)
    files = outputs.content_files(_study_content(study, summary))
    files[outputs.SIMULATION_FILE] = to_csv(summary)
    outputs.write_simulation_files(files, out)


def _study_content(study: SimulationStudy, summary: Table) -> Content:
    content = Content(study.title)
    content.blocks += warning_blocks(_cautions(study))
    for scenario, cells in scenario_cells(summary).items():
        content.blocks.append(Block("section", f"{summary.title}, {scenario}"))
        content.blocks.append(Block("table", cells=cells, note=NOTE))
        in_scenario = [series for series in study.series if series.scenario == scenario]
        for name, chart in scenario_charts(in_scenario):
            content.blocks.append(content.figure(scenario, name, chart))
    data = {"name": f"the simulated design {study.design}"}
    seed = study.spec["inference"]["seed"]
    content.blocks += provenance(study.spec, data, seed, study.versions)
    return content


def _cautions(study: SimulationStudy) -> list[Caution]:
    cautions = []
    for (scenario, model), (count, first) in study.failures.items():
        text = f"{model} failed in {count:,} samples with {scenario}; first: {first.error.cause}"
        cautions.append(codes.FAILED_SAMPLES.warn(text))
    return [*cautions, *study.warnings]
