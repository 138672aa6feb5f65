"""Every warning has a code, and every code an entry in the manual."""

import ast
import re
from collections import Counter

import pytest

import didspec
from didspec.backends.staggered.designs import Adopters
from didspec.commands.warning_codes import declared_codes
from tests.support import ROOT, drawn

MANUAL = (ROOT / "docs/warnings.md").read_text("utf-8")
SOURCES = {path: path.read_text("utf-8") for path in (ROOT / "didspec").rglob("*.py")}


def declarations():
    """Each `NAME = WarningCode("name", ...)`, in whatever module."""
    for source in SOURCES.values():
        for node in ast.walk(ast.parse(source)):
            match node:
                case ast.Assign(
                    [ast.Name(constant)], ast.Call(ast.Name("WarningCode"), [name, *_])
                ):
                    yield constant, name.value


DECLARED = list(declarations())


def test_every_code_has_an_entry_with_its_cause_harm_and_remedy():
    entry = r"^## `(\w+)`\n\n- Cause: .+\.\n- Harm: .+\.\n- Remedy: .+\.$"
    assert re.findall(entry, MANUAL, re.MULTILINE) == sorted(name for _, name in DECLARED)


def test_the_page_is_current(cli):
    assert cli("warnings").out == MANUAL, "run: didspec warnings > docs/warnings.md"


def test_codes_are_distinct_and_in_snake_case():
    counts = Counter(code.name for code in declared_codes())
    assert [name for name, count in counts.items() if count > 1] == []
    assert all(re.fullmatch(r"[a-z]+(_[a-z]+)*", name) for name in counts)


def test_every_code_is_in_use():
    text = "\n".join(source for path, source in SOURCES.items() if path.name != "codes.py")
    assert [name for constant, name in DECLARED if not re.search(rf"\b{constant}\b", text)] == []


def test_a_warning_is_made_only_from_a_declared_code():
    makers = [path.name for path, source in SOURCES.items() if re.search(r"\bCaution\(", source)]
    assert makers == ["cautions.py"]


def test_one_entry_can_be_looked_up(cli):
    assert cli("warnings", "pre_trend").out.startswith("## `pre_trend`\n\n- Cause: ")
    wrong = cli("warnings", "pretrend")
    assert wrong.status == 2 and "did you mean 'pre_trend'" in wrong.err


@pytest.mark.parametrize("switch", ["count", "shares", "stretch", "noise", "jackknife"])
def test_switches_for_earlier_numbers_are_named_on_one_page(switch):
    pages = [*ROOT.glob("docs/*.md"), ROOT / "README.md"]
    naming = [page.name for page in pages if re.search(rf"\b{switch}=", page.read_text("utf-8"))]
    assert naming == ["upgrading.md"]


@pytest.mark.parametrize(
    ("treatment", "warned"),
    [
        ("year >= start", True),
        ("year >= start and y > 0", True),
        ("start > 0 and year >= start", False),
        ("(year - start >= 0) * (start != 0)", False),
    ],
)
def test_the_remedy_for_a_start_of_zero_ends_its_warning(treatment, warned):
    result = didspec.fit(f"y ~ did({treatment}) | state + year", drawn(Adopters()))
    assert ("zero_start" in result.warning_codes) == warned


@pytest.mark.parametrize("vcov", ["robust", "jackknife"])
def test_a_cohort_of_one_cluster_is_warned_of_where_it_cannot_borrow(vcov):
    frame = drawn(Adopters())
    first = frame[frame.start == frame.start[frame.start > 0].min()].state.unique()
    options = {"unit": "state", "time": "year", "vcov": vcov}
    assert (
        "few_treated_clusters"
        not in didspec.fit("y ~ staggered(d)", frame, **options).warning_codes
    )
    thin = didspec.fit("y ~ staggered(d)", frame[~frame.state.isin(first[1:])], **options)
    assert "few_treated_clusters" in thin.warning_codes
