"""Each warning's code follows its sentence, except in the tables of a paper."""

from dataclasses import replace

import docx
import pytest

import didspec
from didspec.cautions import UNCODED, Caution
from didspec.report.contents.content import run_content
from didspec.report.contents.grids import entries
from didspec.report.formats import markdown, terminal
from didspec.report.storage.outputs import write_run
from didspec.results import with_cautions
from tests.support import sales

TRENDS = Caution("pre_trend", "The trends differ.")
SPELLING = Caution("odd_spelling", "Two labels look alike.")
STORED = UNCODED.warn("This one is old.")


@pytest.fixture(scope="module")
def run():
    """A model with a warning about the data, one of its own, and one without a code."""
    clean = didspec.load({"models": {"m": "y ~ did(x)"}}, sales()).run().run
    warned = with_cautions(clean.results[0], [SPELLING, TRENDS, STORED])
    data = {**clean.data, "warnings": [SPELLING.text], "warning_codes": [SPELLING.code]}
    return replace(clean, data=data, outcomes=[warned])


def warnings_in(text):
    return [line.strip() for line in text.splitlines() if "warning: " in line]


@pytest.mark.parametrize("as_text", [terminal.run_text, terminal.audit_text])
def test_the_terminal_gives_the_code_in_brackets(run, as_text):
    assert warnings_in(as_text(run)) == [
        "warning: Two labels look alike. [odd_spelling]",
        "warning: The trends differ. [pre_trend]",
        "warning: This one is old.",
    ]


def test_wrapping_never_splits_a_code():
    for length in range(70, 100):
        (text,) = terminal.warning_lines([Caution("few_treated_clusters", "x" * length)])
        assert text.endswith(" [few_treated_clusters]")


def test_older_results_have_no_codes_for_the_data(run):
    data = {key: value for key, value in run.data.items() if key != "warning_codes"}
    lines = warnings_in(terminal.run_text(replace(run, data=data)))
    assert lines[:2] == [
        "warning: Two labels look alike.",
        "warning: The trends differ. [pre_trend]",
    ]


def test_the_pages_show_codes_and_the_papers_tables_do_not(run, tmp_path):
    write_run(run, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    text = (tmp_path / "report.md").read_text("utf-8")
    for caution in (SPELLING, TRENDS):
        assert page.count(f"<li>{caution.text} <code>{caution.code}</code></li>") == 1
        assert text.count(f"> - {caution.text} `{caution.code}`\n") == 1
    assert UNCODED.name not in page + text

    paragraphs = docx.Document(str(tmp_path / "tables.docx")).paragraphs
    assert "Warning in m: The trends differ." in [paragraph.text for paragraph in paragraphs]
    assert "% Warning in m: The trends differ.\n" in (tmp_path / "table.tex").read_text("utf-8")


def test_a_grid_says_which_cells_are_missing():
    model = {"formula": "y ~ did($d) | year", "grid": {"d": ["x", "year"]}}
    with pytest.warns(UserWarning, match="not estimated"):
        run = didspec.load({"models": {"m": model}}, sales()).run().run
    (grid,) = entries(run)
    (caution,) = grid.cautions
    assert caution.code == "incomplete_grid"
    assert caution.text.startswith("[d=year] Not estimated: ")
    assert "`incomplete_grid`" in markdown.document(run_content(run))
