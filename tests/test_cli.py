import json
import re
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import didspec
from tests.support import RINGS, ROOT, sales


@pytest.mark.draws
def test_the_published_result(cli, shared):
    command = cli(
        "run",
        ROOT / "specs/replications/linden_rockoff.yaml",
        "--data",
        shared("linden_rockoff.csv"),
        "--out",
        "out",
    )
    assert command.status == 0
    assert "-0.0560 (0.0239)" in command.out
    assert "The curve has 23 rings" in command.out
    figures = {path.stem for path in Path("out/figures").glob("*.png")}
    assert "-0.0268 (0.0328)" in command.out
    assert "by_site-site_effects" in figures
    assert {name for name in figures if not name.startswith("by_site")} == {
        "summary-outcomes",
        "two_rings-edge_sensitivity",
        "two_rings-gradient",
        "curve-curve",
        "curve-gradient",
    }


def test_outputs_hold_what_the_api_gives(cli):
    command = cli("run", "spec.yaml", "--quiet", spec=RINGS)
    assert (command.status, command.out, command.err) == (0, "", "")
    written = pd.read_csv("results/spec/estimates.csv")
    expected = didspec.load("spec.yaml").run().tidy()
    pd.testing.assert_frame_equal(written, expected, check_dtype=False, rtol=1e-14, atol=0)
    stored = json.loads(Path("results/spec/results.json").read_text(), parse_constant=pytest.fail)
    assert (stored["format_version"], len(stored["data"]["sha256"])) == (1, 64)


def model(formula, more=""):
    return f"data: sales.csv\nformula: {formula}\n{more}"


GOOD = "y ~ rings(dist, 0.4, 1, post=after)"


@pytest.mark.parametrize(
    ("spec", "status", "place", "words"),
    [
        (model("y ~ rings(dist, 0.4,, 1)"), 2, "2:30", "unexpected ','"),
        (model(GOOD, "titel: a"), 2, "3:1", "did you mean 'title'"),
        (model(GOOD, "data: b.csv"), 2, "3:1", "repeated key 'data'"),
        (model("y ~ rings(distt, 0.4, 1)"), 2, "2:20", "did you mean 'dist'"),
        (model("y ~ ring(dist, 0.4, 1)"), 2, "2:14", "did you mean 'rings'"),
        (model("logg(y) ~ did(x)"), 2, "2:10", "did you mean 'log'"),
        (model("y ~ curve(dist, 1, bin=3)"), 2, "2:29", "did you mean 'bins'"),
        (model("y ~ rings(dist, 0.4, 1)", "design: {unit: tract}"), 2, "2:14", "no post"),
        (model(GOOD).replace("sales", "sale"), 2, "1:7", "did you mean 'sales.csv'"),
        (model("y ~ rings(dist, 1, 0.4)"), 2, "2:29", "out of order"),
        (model("y ~ rings(x, 0.4, 1)"), 2, "2:20", "cannot be negative"),
        (model("y ~ rings(dist, 0.4, 1, post=year)"), 2, "2:39", "two values"),
        (
            model("y ~ rings(dist, 0.401, 0.402, 1, post=after)"),
            1,
            "2:26",
            "ring 2 (0.401 to 0.402) has no rows",
        ),
        (model(GOOD, "where: dist > 0.4 or after"), 1, "2:26", "no rows before the event"),
        (model("y * 1e200 ~ did(x)"), 2, "2:10", "infinite or above"),
        (model("kind ~ did(x)"), 2, "2:10", "is text"),
        (model("log(after) ~ did(x)"), 2, "2:10", ", ...) of sales.csv"),
        (model("y ~ did(year > 2002) | year"), 1, "2:18", "absorbed"),
        (model(GOOD, "design: {cluster: year > 0}"), 1, "3:19", "single cluster"),
        (model(GOOD, "design: {weights: x}"), 2, "3:19", "weights cannot be negative"),
        (model(GOOD, "where: year > 3000"), 1, "3:8", "no rows are left"),
        (
            model(GOOD, "design: {cluster: tract}\ninference: {vcov: iid}"),
            2,
            "3:19",
            "cluster cannot apply",
        ),
    ],
)
def test_bad_input_gets_a_located_error(cli, spec, status, place, words):
    command = cli("run", "spec.yaml", spec=spec)
    assert command.status == status
    located_error = rf"error: spec\.yaml:{place}: .+\n    .+\n +\^+\n  hint: .+"
    assert re.match(located_error, command.err), command.err
    assert words in command.err
    assert "Traceback" not in command.err


def test_debug_shows_the_traceback(cli):
    for formula in ("y ~ did(nothing)", "kind ~ did(x)"):
        assert "Traceback" in cli("run", "spec.yaml", "--debug", spec=model(formula)).err


def test_a_failed_model_does_not_stop_the_others(cli):
    command = cli(
        "run",
        "spec.yaml",
        spec="data: sales.csv\nmodels:\n  bad: y ~ did(year) | year\n  good: y ~ did(x) | year",
    )
    assert command.status == 1
    assert list(pd.read_csv("results/spec/estimates.csv").model) == ["good"]
    with pytest.warns(UserWarning, match="'bad' was not estimated"):
        results = didspec.load("spec.yaml").run()
    assert list(results) == ["good"]
    with pytest.raises(didspec.EstimationError):
        results["bad"]
    assert "bad" not in results
    assert results.get("bad") is None
    assert results.get("absent", 1) == 1
    assert results.get("good").name == "good"
    assert ("bad", None) not in results.items()


def test_explain_estimates_nothing(cli, monkeypatch):
    monkeypatch.setattr("didspec.backends.shared.linear.regress", pytest.fail)
    command = cli("explain", "spec.yaml", spec=RINGS + "design: {treat: x}")
    assert command.status == 0
    for words in (
        "beyond the outer edge 1",
        "Rows in each ring",
        "parallel trends",
        "treat (x) is passed over",
    ):
        assert words in " ".join(command.out.split())
    assert not Path("results").exists()


def test_roles_in_the_call_win_and_models_override_the_spec():
    frame = sales()
    before = frame.copy()
    spec = {
        "where": "year > 2000",
        "design": {"post": "x > 0", "cluster": "tract"},
        "models": {"a": GOOD, "b": {"formula": GOOD, "where": None, "design": {"cluster": None}}},
    }
    results = didspec.load(spec, data=frame).run()
    alone = didspec.fit(GOOD, frame, where="year > 2000", cluster="tract")
    assert results["a"].estimates == alone.estimates
    assert results["b"].estimates == didspec.fit(GOOD, frame).estimates
    pd.testing.assert_frame_equal(frame, before)


def test_data_are_read_once(cli, monkeypatch):
    from didspec.data import source

    calls = []
    read_file = source.read_file

    def counted_read(*arguments):
        calls.append(arguments)
        return read_file(*arguments)

    monkeypatch.setattr(source, "read_file", counted_read)
    results = didspec.load({"data": "sales.csv", "models": {"a": GOOD, "b": "y ~ did(x)"}}).run()
    assert len(results) == 2
    assert len(calls) == 1


@pytest.mark.parametrize("flag", ["--help", "--version"])
def test_help_imports_nothing_heavy(flag):
    command = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "didspec", flag],
        capture_output=True,
        text=True,
        check=True,
    )
    assert "didspec" in command.stdout
    assert not re.search(r"\| +(pandas|scipy|numpy)$", command.stderr, re.MULTILINE)
