import csv
import os
import shutil
import subprocess
from html.parser import HTMLParser

import docx
import matplotlib
import pytest
from markdown_it import MarkdownIt
from matplotlib import pyplot

import didspec
from didspec.report.formats import markdown
from didspec.report.formats.exports import file_stem
from tests.support import sales, snapshot

pytestmark = pytest.mark.draws
NASTY = "=<script>alert(1)</script> 50% & $x_1$ \\input{f} | [a](b) *c* ~^#é≥語"


@pytest.fixture(scope="module")
def written(tmp_path_factory):
    """A report in which every text that a user controls is hostile."""
    frame = sales().rename(columns={"y": NASTY})
    frame["kind"] = frame.kind.replace("farm", NASTY)
    frame["far"] = frame.dist * 9
    y = f"`{NASTY}`"
    rings = "rings(dist, 0.4, 1, post=after)"
    bracket = f"bracket(kind, treated='{NASTY}', a='flat', b='house', start=2004, time=year)"
    models = {
        "../x": f"{y} ~ {rings} + kind | year",
        NASTY: f"{y} ~ {bracket}",
        "many": f"{y} ~ gipt(x, loc=[dist, w], bw=1, treat=after)",
        "fails": f"{y} ~ did(year) | year",
        "grid": {
            "formula": f"{y} ~ did(after) + x",
            "where": "kind != $k",
            "grid": {"k": [f"'{NASTY}'", "'flat'"]},
        },
    }
    spec = {
        "title": NASTY,
        "models": models,
        "labels": {"dist": NASTY, "tract": NASTY},
        "design": {"cluster": "tract"},
    }
    with pytest.warns(UserWarning, match="not estimated"):
        results = didspec.load(spec, data=frame).run()
    return results.write(tmp_path_factory.mktemp("report") / "out")


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


def test_the_page_holds_every_part_and_users_text_stays_text(written):
    page = Page((written / "report.html").read_text("utf-8"))
    assert "script" not in page.tags
    parts = [
        NASTY,
        "Findings",
        "Not estimated",
        "is absorbed",
        "Estimand",
        "Rows read",
        "more rows are in tables/",
        "SHA-256",
        "Butts",
    ]
    assert [part for part in parts if part not in page.text] == []


def test_markdown_shows_users_text_as_text(written):
    renderer = MarkdownIt("commonmark").enable(["table", "strikethrough"])
    page = Page(renderer.render((written / "report.md").read_text("utf-8")))
    assert not page.tags & {"script", "a", "em"}
    assert page.text.startswith(NASTY)
    for text in (NASTY, "1. a", "- a", "_a_ b_c", "&amp;", "`a`", "![x](y)"):
        assert Page(renderer.render(markdown.escape(text))).text.strip() == text


def test_files_stay_inside_the_folder_and_cells_are_not_formulas(written):
    assert [path.name for path in written.parent.iterdir()] == ["out"]
    for path in written.rglob("*.csv"):
        for row in csv.reader(path.read_text("utf-8").splitlines()):
            assert not any(cell.startswith(("=", "@", "+")) for cell in row)
    assert len((written / "tables/many-targets.csv").read_text("utf-8").splitlines()) == 401
    expected_pdfs = {path.with_suffix(".pdf") for path in written.glob("figures/*.png")}
    assert set(written.glob("figures/*.pdf")) == expected_pdfs
    assert len({file_stem(name).lower() for name in ("a b", "a_b", "A_b", "a/b", "語", "..")}) == 6


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_the_table_compiles(written, tmp_path):
    table = (written / "table.tex").read_text("utf-8")
    preamble = r"\documentclass{article}\usepackage{booktabs}\begin{document}"
    (tmp_path / "paper.tex").write_text(preamble + "\n" + table + r"\end{document}", "utf-8")
    compiled = subprocess.run(
        ["pdflatex", "-halt-on-error", "-interaction=nonstopmode", "paper.tex"],
        cwd=tmp_path,
        capture_output=True,
        errors="replace",
    )
    assert compiled.returncode == 0, compiled.stdout[-1500:]


def test_users_text_stays_text_in_the_table(written):
    table = (written / "table.tex").read_text("utf-8")
    assert r"50\% \& \$x\_\allowbreak{}1\$ \textbackslash{}input\{f\}" in table
    assert r"\input" not in table


def test_users_text_stays_text_in_word(written):
    document = docx.Document(str(written / "tables.docx"))
    assert NASTY in document.paragraphs[0].text
    texts = []
    for table in document.tables:
        for row in table.rows:
            texts += [cell.text for cell in row.cells]
    assert NASTY in texts


BROWSER = (
    shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
)


@pytest.mark.skipif(not BROWSER, reason="there is no Chromium on the PATH")
def test_the_page_in_a_browser_at_phone_width(written, tmp_path):
    from playwright.sync_api import sync_playwright

    alone = tmp_path / "report.html"
    shutil.copy(written / "report.html", alone)
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=BROWSER,
            args=["--disable-background-networking", "--disable-component-update"],
        )
        page = browser.new_page(viewport={"width": 360, "height": 740})
        problems = []
        requests = []
        for event in ("console", "pageerror", "dialog"):
            page.on(event, lambda problem: problems.append(problem))
        page.on("request", lambda request: requests.append(request.url))
        page.goto(alone.as_uri())
        widths = page.evaluate(
            "[...document.images].map(image => image.naturalWidth && image.width)"
        )
        overflow = page.evaluate("document.documentElement.scrollWidth - window.innerWidth")
        browser.close()
    assert len(widths) == len(list(written.glob("figures/*.png")))
    assert min(widths) > 300
    assert (problems, overflow) == ([], 0)
    assert [url for url in requests if not url.startswith("data:")] == [alone.as_uri()]


def test_stored_results_write_the_same_files_again(written, tmp_path):
    assert snapshot(didspec.read_results(written).write(tmp_path)) == snapshot(written)


def test_notebooks():
    before = dict(matplotlib.rcParams)
    result = didspec.fit("y ~ rings(dist, 0.4, 1, post=after)", sales(), labels={"y": NASTY[:-1]})
    page = Page(result._repr_html_())
    assert "table" in page.tags
    assert "script" not in page.tags
    assert isinstance(result.plot(), matplotlib.figure.Figure)
    figure, (left, right) = pyplot.subplots(1, 2)
    assert result.plot(ax=left) is result.plot("gradient", ax=right) is figure
    assert left.lines
    figure.savefig(os.devnull, format="png")
    pyplot.close("all")
    assert dict(matplotlib.rcParams) == before


def test_a_sentence_claims_no_more_than_its_interval():
    unclear = didspec.fit("y ~ did(w) + after", sales())
    clear = didspec.fit("y ~ did(x) + after", sales())
    assert unclear.estimates[0].conf_low < 0 < unclear.estimates[0].conf_high
    assert "sign is not established" in unclear.finding
    assert "lies above zero" in clear.finding
