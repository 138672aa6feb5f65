"""Draws the manual's figures again.

It needs the extra `test`, Chromium, and DIDSPEC_REFERENCE_DATA.
"""

import os
import re
import shutil
import tempfile
import warnings
from pathlib import Path

from playwright.sync_api import sync_playwright

import didspec
from didspec.report.contents.grids import entries
from didspec.report.figures import plot

HERE = Path(__file__).parent.absolute()
DATA = Path(os.environ["DIDSPEC_REFERENCE_DATA"]).absolute()
SPECS = HERE.parents[1] / "specs"
# The figure's name: the spec, its data if they are reference data, the model, and the model's
# figure.
FIGURES = {
    "staggered": ("castle_staggered", None, "group_time", "event_study"),
    "synth": ("replications/prop99", "prop99.csv", "did", "paths"),
    "rings": ("incinerator", None, "adjusted", "gradient"),
    "curve": ("replications/linden_rockoff", "linden_rockoff.csv", "curve", "curve"),
    "lqte": ("fuzzy", None, "quantiles", None),
    "bracket": ("bracket", None, None, None),
    "gipt": ("replications/ames", "ames.csv", "default", "map"),
}


def save(figure, name):
    figure.savefig(HERE / f"{name}.png", dpi=100, metadata={"Software": None})


def tutorial(folder):
    blocks = dict(
        re.findall(
            r"```(\w+)\n(.*?)```", (HERE.parent / "tutorial.md").read_text("utf-8"), re.DOTALL
        )
    )
    (folder / "openings.csv").write_text(blocks["csv"], "utf-8")
    (folder / "rail.yaml").write_text(blocks["yaml"], "utf-8")
    for name in ("seattle_sales.rda", "link_stations.gpkg"):
        shutil.copy(DATA / name, folder)
    result = didspec.load(folder / "rail.yaml").run()["adjusted"]
    save(result.plot("map"), "tutorial_map")
    save(result.plot("edge_sensitivity"), "tutorial_edges")


def first_screen(folder):
    report = didspec.load(SPECS / "incinerator.yaml").run().write(folder / "out") / "report.html"
    with sync_playwright() as playwright:
        flags = ["--disable-background-networking", "--disable-component-update"]
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=flags)
        page = browser.new_page(viewport={"width": 1100, "height": 560})
        page.goto(report.as_uri())
        page.screenshot(path=HERE / "report.png")


warnings.simplefilter("ignore")
for name, (spec, data, model, chart) in FIGURES.items():
    results = didspec.load(
        SPECS / f"{spec}.yaml", data and DATA / data, models=[model] if model else ()
    ).run()
    save(next(iter(results.values())).plot(chart), name)
halves = {"formula": "y ~ did(d) | state + year", "by": "half"}
panel = {
    "data": {"simulate": "states", "n": 5_000, "states": 500, "treated": 250},
    "models": {"m": halves},
}
save(
    plot(
        entries(didspec.load({**panel, "derive": {"half": "mod(state, 2)"}}).run().run)[0].chart()
    ),
    "did",
)
with tempfile.TemporaryDirectory() as scratch:
    tutorial(Path(scratch))
    first_screen(Path(scratch))
