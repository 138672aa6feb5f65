"""Everything that a run writes."""

from __future__ import annotations

import json
import os
from dataclasses import replace
from pathlib import Path

from didspec.errors import OutputError
from didspec.report.contents.content import Content, run_content
from didspec.report.formats import geojson, latex, markdown, word
from didspec.report.formats.exports import to_csv
from didspec.report.storage import folder, store
from didspec.results import Failure, Model, Result, Run, tidy_table

MAIN_FILES = (
    store.FILE_NAME,
    "estimates.csv",
    "report.html",
    "report.md",
    "table.tex",
    "tables.docx",
)
SIMULATION_FILE = "simulation.csv"
_CARRIED_OVER = "This result is kept from an earlier run, and the spec or the data have changed since. Run this model again."


def check_outputs(out: Path, partial: bool) -> None:
    """Raises, before any estimation, what would stop a run from being written. A partial run keeps stored results."""
    _require_without(out, SIMULATION_FILE)
    folder.check_folder(out, MAIN_FILES)
    if partial and (out / store.FILE_NAME).exists():
        store.read_run(out / store.FILE_NAME)


def check_simulation_outputs(out: Path) -> None:
    _require_without(out, store.FILE_NAME)
    folder.check_folder(out, (SIMULATION_FILE, "report.html", "report.md"))


def _require_without(out: Path, name: str) -> None:
    """A run and a simulation would each remove the other's files as stale."""
    if os.path.exists(out / name):
        raise OutputError(
            f"{out} holds {name}, from another command", hint="choose another folder with --out"
        )


def write_run(run: Run, out: Path) -> None:
    check_outputs(out, partial=False)
    if run.left_out and (out / store.FILE_NAME).exists():
        run = _with_stored(run, store.read_run(out / store.FILE_NAME))
    files = content_files(run_content(run))
    files["estimates.csv"] = to_csv(tidy_table(run.results))
    files["table.tex"] = latex.tables(run).encode()
    files["tables.docx"] = word.document(run)
    files[store.FILE_NAME] = store.to_json(run, sorted([*files, store.FILE_NAME])).encode()
    folder.replace_files(out, files)


def content_files(content: Content) -> dict[str, bytes]:
    from didspec.report.figures import render
    from didspec.report.formats.html import page

    files = {
        f"{path}.{kind}": image
        for path, chart in content.charts.items()
        for kind, image in render(chart).items()
    }
    files |= {path: to_csv(table) for path, table in content.tables.items()}
    for path, chart in content.charts.items():
        if features := geojson.collection(chart):
            files[f"maps/{path.removeprefix('figures/')}.geojson"] = features
    spots = {path: json.loads(files.pop(f"{path}.spots", b"[]")) for path in content.charts}
    pages = {"report.html": page(content, files, spots), "report.md": markdown.document(content)}
    return files | {name: text.encode(errors="replace") for name, text in pages.items()}


def _with_stored(run: Run, stored: Run) -> Run:
    """The run, with the stored results of the models that it did not run."""
    current = {model.name: model for model in run.left_out}
    outcomes = {
        old.model.name: _carried(old, current.get(old.model.name) or _subgroup_of(old.model, run))
        for old in stored.outcomes
    }
    outcomes |= {outcome.model.name: outcome for outcome in run.outcomes}
    return replace(
        run,
        outcomes=[
            outcomes[name] for name in dict.fromkeys([*run.order, *outcomes]) if name in outcomes
        ],
    )


def _subgroup_of(old: Model, run: Run) -> Model | None:
    """A stored subgroup's model as it is today, if the spec's model that it came from has the same settings."""
    same = [now for now in run.left_out if "by" in old.settings and now.settings == old.settings]
    return replace(old, data_sha256=same[0].data_sha256) if same else None


def _carried(old: Result | Failure, now: Model | None) -> Result | Failure:
    if isinstance(old, Failure):
        return old
    warnings = [warning for warning in old.warnings if warning != _CARRIED_OVER]
    if now is not None and (now.settings, now.data_sha256) == (
        old.model.settings,
        old.model.data_sha256,
    ):
        return replace(old, model=now, warnings=warnings)
    return replace(old, warnings=[_CARRIED_OVER, *warnings])
