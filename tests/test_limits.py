"""Past each limit the refusal is clear, within a cap on memory and processor time."""

import gzip
import json
import subprocess
import sys
import zipfile

import pytest

BOMB = "a0: &a0 [x, x, x, x, x, x, x, x, x]\n" + "".join(
    f"a{i + 1}: &a{i + 1} [{f'*a{i}, ' * 9}]\n" for i in range(12)
)
RINGS = "data: {simulate: rings, n: 1e6}\nformula: "
SPECS = {
    "size": "#" * 2_000_000,
    "aliases": BOMB,
    "an alias inside itself": "a: &a [*a]",
    "yaml nesting": "a: " + "[" * 20_000,
    "formula length": RINGS + "y ~ did(post)" + " + dist" * 20_000,
    "formula nesting": RINGS + "y ~ did(" + "abs(" * 5_000 + "post" + ")" * 5_001,
    "a million levels": RINGS + "y ~ did(post) + C(id)",
    "many cells": RINGS + "y ~ did(post) + C(mod(id, 4000))",
    "degree": RINGS + "y ~ did(post) + poly(dist, 10000)",
    "crossings": RINGS + "y ~ did(post) + " + " * ".join(f"I(dist + {i})" for i in range(40)),
    "reps": RINGS + "y ~ did(post)\ninference: {reps: 1e9}",
    "targets": RINGS + "y ~ gipt(dist, loc=[east, north], targets=grid(5000), treat=post)",
    "every row a target": RINGS + "y ~ gipt(dist, loc=[east, north], targets=all, treat=post)",
    "event periods": RINGS + "y ~ rings(dist, 0.5, 1.5, event=id, ref=1)",
    "grid": RINGS
    + f"y ~ did(post + $a * $b)\ngrid: {{a: {list(range(999))}, b: {list(range(999))}}}",
    **{
        name: f"data: {name}\nformula: y ~ did(d)"
        for name in ("bomb.csv.gz", "bomb.zip", "bomb.xlsx")
    },
}
CHILD = """
import json, pathlib, resource, didspec
resource.setrlimit(resource.RLIMIT_DATA, (2 << 30, 2 << 30))
resource.setrlimit(resource.RLIMIT_CPU, (90, 90))
found = {}
for path in pathlib.Path().glob("*.yaml"):
    try:
        found[path.stem] = str(didspec.load(path).run().failures)
    except didspec.DidspecError as error:
        found[path.stem] = str(error)
print(json.dumps(found))
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the caps need Linux's setrlimit")
def test_every_limit(tmp_path):
    for name, text in SPECS.items():
        (tmp_path / f"{name}.yaml").write_text(text)
    (tmp_path / "bomb.csv.gz").write_bytes(gzip.compress(b"0" * 10**7) * 1000)
    with zipfile.ZipFile(tmp_path / "bomb.zip", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("a.csv", b"0" * 210_000_000)
    (tmp_path / "bomb.xlsx").write_bytes((tmp_path / "bomb.zip").read_bytes())
    done = subprocess.run(
        [sys.executable, "-c", CHILD], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    messages = json.loads(done.stdout)
    assert set(messages) == set(SPECS)
    assert not {
        name: message
        for name, message in messages.items()
        if "limit" not in message or len(message) > 1000
    }
