"""A term from another package: the manual's example, installed, and plugins that are at fault."""

import json
import re
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import didspec
from didspec.backends import plugins
from didspec.backends.did.designs import States
from tests.support import ROOT, drawn

MANUAL = (ROOT / "docs/extending.md").read_text("utf-8")
EXAMPLE = re.search(r"```py\n(.*?)```", MANUAL, re.DOTALL)[1]
CONLEY = {"loc": ["state", "year"], "cutoff": 1, "distance_unit": "planar"}
PANEL = {"unit": "state", "time": "year"}


@pytest.fixture(scope="module")
def installed_example(tmp_path_factory):
    """The folder into which the example's wheel is unpacked."""
    source = tmp_path_factory.mktemp("source")
    (source / "didspec_longdiff.py").write_text(EXAMPLE)
    (source / "pyproject.toml").write_text(re.search(r"```toml\n(.*?)```", MANUAL, re.DOTALL)[1])
    build = [sys.executable, "-m", "hatchling", "build", "-t", "wheel"]
    subprocess.run(build, cwd=source, check=True, capture_output=True)
    site = tmp_path_factory.mktemp("site")
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
    return site


@pytest.fixture
def add_site(monkeypatch):
    def add(folder):
        monkeypatch.syspath_prepend(folder)
        plugins.installed.cache_clear()

    yield add
    plugins.installed.cache_clear()


@pytest.fixture
def example(installed_example, add_site):
    add_site(installed_example)


@pytest.fixture
def install(tmp_path, add_site):
    """Installs a package of one module, whose `TERM` is offered under a name."""
    modules = []

    def install(package, term, source):
        info = tmp_path / "site" / f"{package}-2.5.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 2.5\n")
        (info / "entry_points.txt").write_text(f"[didspec.terms]\n{term} = {package}:TERM\n")
        (info.parent / f"{package}.py").write_text(source)
        modules.append(package)
        add_site(info.parent)

    yield install
    for module in modules:
        sys.modules.pop(module, None)


def test_the_example_is_short():
    assert len(EXAMPLE.splitlines()) < 50


def test_its_error_is_welchs_on_the_units_changes(example):
    frame = drawn(States(states=20, treated=6, n=200))
    result = didspec.fit("y ~ longdiff(d, window=2)", frame, **PANEL)
    paths = frame.pivot(index="state", columns="year", values="y").to_numpy()
    changes = paths[:, -2:].mean(axis=1) - paths[:, :2].mean(axis=1)
    treated = frame.groupby("state").d.max().to_numpy() == 1
    welch = stats.ttest_ind(changes[treated], changes[~treated], equal_var=False)
    (effect,) = result.estimates
    assert effect.estimate == pytest.approx(changes[treated].mean() - changes[~treated].mean())
    assert effect.statistic == pytest.approx(welch.statistic)
    regression = didspec.fit(
        "y ~ did(d) | state + year", frame[~frame.year.between(2003, 2008)], cluster="state"
    )
    assert effect.df == pytest.approx(regression.estimates[0].df)


def test_it_gets_the_commands_for_nothing(example, cli):
    assert "longdiff(d): Long difference, from didspec-longdiff 1.0" in cli("plugins").out
    assert cli("init", "longdiff").status == 0
    assert "Long difference" in cli("explain", "spec.yaml").out
    assert "The effect on y is estimated at" in cli("run", "spec.yaml").out
    assert "Long difference" in Path("results/spec/report.html").read_text("utf-8")
    stored = json.loads(Path("results/spec/results.json").read_text("utf-8"))
    assert stored["versions"]["didspec-longdiff"] == "1.0"
    assert "numbers: unchanged" in cli("verify", "spec.yaml").out
    assert "`window=`" in cli("reference").out
    assert "does not know its true value" in cli("simulate", "spec.yaml", "--draws", "2").err


def test_the_audit_finds_the_size_of_a_sound_design(example):
    frame = drawn(States(states=60, treated=10, n=600))
    result = didspec.fit("y ~ longdiff(d)", frame, placebos=199, **PANEL)
    assert result.diagnostics["placebo_size_low"] <= 0.05


def test_subgroups_and_workers(example):
    spec = {
        "data": {"simulate": "states"},
        "derive": {"half": "state > 25"},
        "design": PANEL,
        "models": {"m": {"formula": "y ~ longdiff(d)", "by": "half"}},
    }
    results = didspec.load(spec).run()
    assert len(results) == 2 and not results.failures


@pytest.mark.parametrize(
    ("formula", "options", "message"),
    [
        ("y ~ longdiff(d, windw=2)", {}, "did you mean 'window'"),
        ("y ~ longdiff(d, window=0)", {}, "a whole number of 1 or more"),
        ("y ~ longdiff(d, window=6)", {}, "10 periods cannot hold two windows of 6"),
        ("y ~ longdif(d)", {}, "did you mean 'longdiff'"),
        ("y ~ longdiff(d) + year", {}, "covariates"),
        ("y ~ longdiff(d)", {"weights": "year"}, "takes no weights"),
        ("y ~ longdiff(d)", {"vcov": {"conley": CONLEY}}, "does not apply to longdiff"),
        ("y ~ longdiff(d)", {"vcov": "wild"}, "does not apply to longdiff"),
        ("y ~ longdiff(d)", {"cluster": ["state", "year"]}, "two ways"),
    ],
)
def test_bad_input(example, formula, options, message):
    with pytest.raises(didspec.DidspecError, match=message):
        didspec.fit(formula, drawn(States()), **PANEL, **options)


def test_few_treated_clusters_are_warned_of(example):
    result = didspec.fit("y ~ longdiff(d)", drawn(States(treated=1)), **PANEL)
    assert result.warning_codes == ["few_treated_clusters"]


def test_a_built_in_term_imports_no_plugin_and_records_none(install):
    install("noisy", "other", "raise SystemExit('imported')")
    spec = {"data": {"simulate": "states"}, "formula": "y ~ did(d) + log(year) | state"}
    results = didspec.load(spec).run()
    assert "noisy" not in sys.modules and not results.failures


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("import a_module_that_is_absent", "cannot be loaded (ModuleNotFoundError"),
        ("raise SystemExit(3)", "cannot be loaded (SystemExit"),
        ("TERM = 3", "is not a term"),
        (EXAMPLE, "calls itself longdiff"),
    ],
    ids=["import", "exit", "type", "name"],
)
def test_a_broken_plugin_harms_only_the_specs_that_use_it(install, cli, source, message):
    install("broken", "mine", source)
    used = cli("run", "spec.yaml", spec="data: {simulate: states}\nformula: y ~ mine(d)")
    assert used.status == 2
    assert "spec.yaml:2:" in used.err and "broken 2.5" in used.err and message in used.err
    listed = cli("plugins")
    assert listed.status == 2 and message in listed.err
    spec = "data: {simulate: states}\nformula: y ~ did(d) | state + year"
    assert cli("run", "spec.yaml", spec=spec).status == 0
    assert cli("reference").status == cli("schema").status == 0


def test_a_plugin_cannot_take_a_built_in_name(install, cli):
    frame = drawn(States())
    before = didspec.fit("y ~ did(d) | state + year", frame)
    install("usurper", "did", EXAMPLE.replace('"longdiff"', '"did"'))
    install("shadow", "log", EXAMPLE.replace('"longdiff"', '"log"'))
    after = didspec.fit("y ~ did(d) | state + year", frame)
    assert after.estimates == before.estimates
    assert after.warning_codes == ["plugin_ignored"] and "usurper 2.5" in after.warnings[0]
    assert not didspec.fit("y ~ staggered(d)", frame, **PANEL).warnings
    listed = cli("plugins")
    assert listed.status == 2 and listed.err.count("takes a built-in name") == 2


def test_two_plugins_cannot_share_a_name(example, install):
    install("rival", "longdiff", EXAMPLE)
    with pytest.raises(didspec.SpecError, match=r"also offered by rival 2\.5"):
        didspec.fit("y ~ longdiff(d)", drawn(States()), **PANEL)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (("influence=influence", "influence=influence[1:]"), "fault in the package faulty 2.5"),
        (("estimate=estimate", f"estimate=float('{np.nan}')"), "gives no finite effect"),
        (("sign * (outcome - outcome.mean())", "np.abs(outcome)"), "must sum to zero"),
        (("treated=treated", "treated=treated & False"), "finds no treated row"),
    ],
)
def test_a_faulty_estimate_is_never_reported(install, cli, change, message):
    install("faulty", "longdiff", EXAMPLE.replace(*change))
    cli("init", "longdiff")
    run = cli("run", "spec.yaml")
    assert run.status == 1 and message in run.err


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (('default="1"', "default=1"), "a default is text"),
        (("window: int = extend.argument(", "window: int = 1  # "), "made by argument"),
        (("@dataclass(frozen=True, kw_only=True)", ""), "must be a dataclass"),
        (("extend.number(1, whole=True)", "int"), "needs a kind"),
        (('roles=["unit", "time"]', 'roles=["period"]'), "'period' is not a role"),
        (('roles=["unit", "time"]', 'roles="unit"'), "roles must be a list"),
    ],
)
def test_a_wrong_declaration_is_the_plugins_fault(install, cli, change, message):
    install("careless", "longdiff", EXAMPLE.replace(*change))
    listed = cli("plugins")
    assert listed.status == 2 and "careless 2.5" in listed.err and message in listed.err
    assert cli("reference").status == 0


def test_the_unit_clusters_though_the_estimator_does_not_need_it(install):
    install("loose", "longdiff", EXAMPLE.replace('roles=["unit", "time"]', 'roles=["time"]'))
    assert didspec.fit("y ~ longdiff(d)", drawn(States()), **PANEL).cluster == "state"


def test_an_effect_may_be_at_a_numpy_number(install, cli):
    install("periods", "longdiff", EXAMPLE.replace("Effect(", "Effect(at=np.int64(3), "))
    cli("init", "longdiff")
    assert cli("run", "spec.yaml").status == 0
    assert didspec.read_results("results/spec")["model"].estimates[0].at == 3


def test_rounding_is_no_standard_error(example):
    result = didspec.fit("y ~ longdiff(d)", drawn(States()), cluster="year", **PANEL)
    assert result.estimates[0].std_error is None and result.warning_codes == ["no_interval"]
