import os
import subprocess
import sys
import zipfile

from tests.support import ROOT


def test_the_wheel_runs_a_spec_outside_the_checkout(tmp_path):
    subprocess.run(
        [sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path],
        cwd=ROOT,
        check=True,
    )
    (wheel,) = tmp_path.glob("*.whl")
    zipfile.ZipFile(wheel).extractall(tmp_path / "site")
    assert (tmp_path / "site/didspec/py.typed").exists()
    (tmp_path / "spec.yaml").write_text("data: {simulate: rings}\nformula: y ~ did(post) + dist")
    code = "import didspec.cli; print(didspec.__file__); didspec.cli.main()"
    environment = {**os.environ, "PYTHONPATH": str(tmp_path / "site")}
    process = subprocess.run(
        [sys.executable, "-c", code, "run", "spec.yaml"],
        cwd=tmp_path,
        env=environment,
        capture_output=True,
        text=True,
    )
    assert process.returncode == 0, process.stderr
    assert process.stdout.startswith(str(tmp_path / "site"))
    assert (tmp_path / "results/spec/estimates.csv").exists()
