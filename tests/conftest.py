import os
import textwrap
from types import SimpleNamespace

# Test processes run side by side, and each would otherwise start a thread for every core.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault("MPLBACKEND", "agg")

import pandas as pd
import pytest
from hypothesis import settings
from typer.testing import CliRunner

from didspec.cli import app
from tests.support import SHARED, sales

settings.register_profile(
    "seeded", derandomize=True, deadline=None, database=None, max_examples=200
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def shared():
    """Finds a file of reference data, or skips the test."""

    def find(name):
        path = SHARED / name
        if path.exists():
            return path
        if os.environ.get("CI") and SHARED.is_dir():
            pytest.fail(f"{SHARED} exists but lacks {name}, so a reference test would be skipped")
        pytest.skip(
            f"the reference file {name} is not in {SHARED}; docs/validation.md says where to get it"
        )

    return find


@pytest.fixture(scope="session")
def linden(shared):
    return pd.read_csv(shared("linden_rockoff.csv")).assign(miles=lambda frame: frame.distance / 3)


@pytest.fixture(autouse=True)
def blank_figures(request, monkeypatch):
    """Drawing is most of a run's time, so only the tests marked `draws` do it."""
    if not request.node.get_closest_marker("draws"):
        monkeypatch.setattr("didspec.report.figures.render", lambda chart: {"png": b"", "pdf": b""})


@pytest.fixture
def cli(tmp_path, monkeypatch):
    """Runs the command in an empty folder that holds sales.csv and, if given, spec.yaml."""
    monkeypatch.chdir(tmp_path)
    sales().to_csv("sales.csv", index=False)

    def invoke(*arguments, spec=None):
        if spec is not None:
            (tmp_path / "spec.yaml").write_text(textwrap.dedent(spec).lstrip("\n"), "utf-8")
        result = CliRunner().invoke(app, list(map(str, arguments)), catch_exceptions=False)
        return SimpleNamespace(status=result.exit_code, out=result.stdout, err=result.stderr)

    return invoke
