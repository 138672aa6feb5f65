"""Everything that a run writes."""

from __future__ import annotations

import json
import os
from collections.abc import Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path

from didspec.errors import OutputError
from didspec.report.contents.content import Content, run_content
from didspec.report.formats import geojson, latex, markdown, word
from didspec.report.formats.exports import to_csv
from didspec.report.storage import folder, store
from didspec.report.storage.carried import with_stored
from didspec.results import Run, tidy_table

MAIN_FILES = (
    store.FILE_NAME,
    "estimates.csv",
    "report.html",
    "report.md",
    "table.tex",
    "tables.docx",
)
SIMULATION_FILE = "simulation.csv"


def check_outputs(out: Path, partial: bool) -> None:
    """Raises, before any estimation, what would stop a run from being written.

    A partial run keeps the stored results, so those must be readable.
    """
    with _held_if_there(out):
        _require_without(out, SIMULATION_FILE)
        folder.check_folder(out, MAIN_FILES)
        stored_file = out / store.FILE_NAME
        if partial and stored_file.exists():
            store.read_run(stored_file)


def check_simulation_outputs(out: Path) -> None:
    with _held_if_there(out):
        _require_without(out, store.FILE_NAME)
        folder.check_folder(out, (SIMULATION_FILE, "report.html", "report.md"))


def _held_if_there(out: Path) -> AbstractContextManager[None]:
    return folder.held(out) if os.path.isdir(out) else nullcontext()


def _require_without(out: Path, name: str) -> None:
    """A run and a simulation would each remove the other's files as stale."""
    if os.path.exists(out / name):
        cause = f"{out} holds {name}, from another command"
        raise OutputError(cause, hint="choose another folder with --out")


def write_run(run: Run, out: Path) -> None:
    check_outputs(out, partial=False)
    if not run.left_out:
        _write_run_files(_run_files(run), out)
        return
    # Held from the reading to the writing, or a model that another run stores between is lost.
    with folder.held(out):
        stored_file = out / store.FILE_NAME
        if stored_file.exists():
            run = with_stored(run, store.read_run(stored_file))
        _write_run_files(_run_files(run), out)


def _write_run_files(files: Mapping[str, bytes], out: Path) -> None:
    with folder.held(out):
        _require_without(out, SIMULATION_FILE)
        folder.replace_files(out, files)


def write_simulation_files(files: Mapping[str, bytes], out: Path) -> None:
    with folder.held(out):
        _require_without(out, store.FILE_NAME)
        folder.replace_files(out, files)


def _run_files(run: Run) -> dict[str, bytes]:
    files = content_files(run_content(run))
    files["estimates.csv"] = to_csv(tidy_table(run.results))
    files["table.tex"] = latex.tables(run).encode()
    files["tables.docx"] = word.document(run)
    names = sorted([*files, store.FILE_NAME])
    files[store.FILE_NAME] = store.to_json(run, names).encode()
    return files


def content_files(content: Content) -> dict[str, bytes]:
    """The report's pages, figures, tables and maps, by their paths in the folder."""
    from didspec.report.figures import render
    from didspec.report.formats.html import page

    files = {}
    spots = {}
    for path, chart in content.charts.items():
        for extension, image in render(chart).items():
            files[f"{path}.{extension}"] = image
        # Where a reader can hover goes into the page, and is no file of its own.
        spots[path] = json.loads(files.pop(f"{path}.spots", b"[]"))
    for path, table in content.tables.items():
        files[path] = to_csv(table)
    for path, chart in content.charts.items():
        if features := geojson.collection(chart):
            name = path.removeprefix("figures/")
            files[f"maps/{name}.geojson"] = features
    files["report.html"] = page(content, files, spots).encode(errors="replace")
    files["report.md"] = markdown.document(content).encode(errors="replace")
    return files
