"""A family is one folder and one line."""

import os
import re
import shutil
import subprocess
import sys

from didspec.backends.registry import FAMILIES, TERMS
from tests.support import ROOT


def test_no_file_outside_the_backends_names_a_family():
    # These three are ordinary words too, so they count only when written as a call.
    words = [
        rf"{term}\(" if term in ("did", "curve", "bracket") else rf"{term}\b" for term in TERMS
    ]
    naming = re.compile(rf"\b({'|'.join(words)})", re.IGNORECASE)
    own = [ROOT / "didspec/backends" / name for name in (*FAMILIES, "registry.py")]
    outside = [
        path for path in (ROOT / "didspec").rglob("*.py") if not any(map(path.is_relative_to, own))
    ]
    assert len(outside) > 50
    assert [path.name for path in outside if naming.search(path.read_text("utf-8"))] == []


def test_adding_the_family_that_the_manual_describes(tmp_path):
    for folder in ("didspec", "grammars"):
        shutil.copytree(ROOT / folder, tmp_path / folder)
    manual = (ROOT / "docs/development.md").read_text("utf-8")
    (family := tmp_path / "didspec/backends/means").mkdir()
    (family / "__init__.py").touch()
    (family / "gap.py").write_text(re.search(r"```py\n(.*?)```", manual, re.DOTALL)[1])
    registry = tmp_path / "didspec/backends/registry.py"
    registry.write_text(
        registry.read_text().replace("FAMILIES = {\n", 'FAMILIES = {\n    "means": ("gap",),\n')
    )

    def run(*arguments):
        command, environment = (
            [sys.executable, "-m", "didspec", *arguments],
            {**os.environ, "PYTHONPATH": str(tmp_path)},
        )
        return subprocess.run(
            command, cwd=tmp_path, env=environment, capture_output=True, text=True, check=True
        ).stdout

    run("init", "gap")
    assert "The gap is estimated at" in run("run", "spec.yaml")
    assert re.search(
        r"gap +2\.000", run("simulate", "spec.yaml", "--draws", "5", "--set", "data.effect=2")
    )
