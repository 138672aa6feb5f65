"""The specs, the starters and the examples in the docs all run."""

import json
import re
import shlex
import shutil
from pathlib import Path

import jsonschema
import pytest
import yaml

import didspec
from didspec.backends.registry import TERMS
from tests.support import ROOT, sales

PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
SPECS = sorted(ROOT.glob("specs/**/*.yaml"))


def examples(language):
    runnable = []
    for page in PAGES:
        if page.name == "tutorial.md":
            continue
        for block in re.findall(rf"```{language}\n(.*?)```", page.read_text("utf-8"), re.DOTALL):
            if "runs-on" not in block and "pip install" not in block:
                runnable.append(pytest.param(block, id=page.name))
    return runnable


@pytest.fixture
def project(cli):
    """The files that the examples name."""
    shutil.copytree(ROOT / "specs", "specs", ignore=shutil.ignore_patterns("results"))
    shutil.copy(ROOT / "specs/plants.csv", ".")
    sales().assign(log_price=lambda frame: frame.y).to_csv("sales.csv")
    return cli


@pytest.mark.parametrize("block", examples("yaml"))
def test_specs_in_the_docs(project, block):
    Path("example.yaml").write_text(block, "utf-8")
    results = didspec.load("example.yaml").run()
    assert results
    assert not results.failures


@pytest.mark.parametrize("block", examples("python"))
def test_python_in_the_docs(project, block):
    names = {}
    exec(block, names)
    assert any(isinstance(value, didspec.Result | didspec.Results) for value in names.values())


@pytest.mark.parametrize("block", examples("sh"))
def test_commands_in_the_docs(project, block):
    for line in block.splitlines():
        program, *arguments = shlex.split(line.partition(" > ")[0], comments=True)
        assert program == "didspec"
        assert project(*arguments).status == 0, line


def test_the_tutorial_gives_the_output_that_it_shows(cli, shared):
    for name in ("seattle_sales.rda", "link_stations.gpkg"):
        shutil.copy(shared(name), name)
    printed = ""
    page = (ROOT / "docs/tutorial.md").read_text("utf-8")
    for language, block in re.findall(r"```(\w+)\n(.*?)```", page, re.DOTALL):
        if language in ("csv", "yaml"):
            name = "openings.csv" if language == "csv" else "rail.yaml"
            Path(name).write_text(block, "utf-8")
        elif language == "sh":
            command = cli(*shlex.split(block)[1:])
            assert command.status == 0
            printed = command.out
        else:
            source = printed
            if language == "latex":
                source = Path("results/rail/table.tex").read_text("utf-8")
            assert [line for line in block.splitlines() if line not in source.splitlines()] == []
    assert "numbers: unchanged" in printed


@pytest.mark.parametrize("name", ["did", "rings", "staggered", "bracket", "fuzzy", "tilting"])
def test_a_worked_example_gives_the_finding_that_its_page_quotes(name):
    page = (ROOT / f"docs/{name}.md").read_text("utf-8")
    first_spec = re.search(r"```yaml\n(.*?)```", page, re.DOTALL)[1]
    results = didspec.load(yaml.safe_load(first_spec)).run()
    first_result = next(iter(results.values()))
    quoted = " ".join(re.findall(r"^> (.*)", page, re.MULTILINE))
    assert quoted == first_result.finding


def test_the_citation_names_this_release():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text("utf-8"))
    assert citation["version"] == didspec.__version__


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.MULTILINE)
    return [re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings]


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#:]+)#?([^)]*)\)", page.read_text("utf-8")):
        assert (page.parent / target).exists(), target
        if anchor:
            assert anchor in anchors_of(page.parent / target)


def test_the_reference_page_is_current(cli):
    assert cli("reference").out == (ROOT / "docs/reference.md").read_text("utf-8"), (
        "run: didspec reference > docs/reference.md"
    )


def test_every_spec_validates_against_the_schema(cli):
    validator = jsonschema.Draft202012Validator(json.loads(cli("schema").out))
    validator.check_schema(validator.schema)
    for path in SPECS:
        validator.validate(yaml.safe_load(path.read_text("utf-8")))
    for wrong in ({"formla": "y"}, {"inference": {"level": 95}}, {"models": {"a": {"where": "x"}}}):
        assert not validator.is_valid(wrong)


@pytest.mark.parametrize("path", sorted(ROOT.glob("specs/*.yaml")), ids=lambda path: path.name)
def test_every_example_spec_runs(path):
    results = didspec.load(path).run()
    assert results
    assert not results.failures


@pytest.mark.draws
@pytest.mark.parametrize("term", TERMS)
def test_each_starter_runs_as_written(cli, term):
    assert cli("init", term).status == 0
    command = cli("run", "spec.yaml")
    assert (command.status, re.findall(r"warning: .*", command.out)) == (0, [])


def test_init_lists_the_columns_and_overwrites_nothing(cli):
    assert cli("init", "--data", "sales.csv").status == 0
    text = Path("spec.yaml").read_text("utf-8")
    assert "dist, after, x, w, tract, year, kind, y" in text
    assert cli("explain", "spec.yaml", "--set", "design.post=after").status == 0
    assert cli("init", "fuzzy").status == 2
    assert Path("spec.yaml").read_text("utf-8") == text
