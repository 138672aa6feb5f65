"""Checks are judged from diagnostics, and then worded."""

from types import SimpleNamespace

import pytest

from didspec.report.contents.checks import Check, CheckKind, checks_of
from didspec.report.contents.verdicts import name_of, verdict_of


def judged(**diagnostics):
    return list(checks_of(SimpleNamespace(level=0.95, diagnostics=diagnostics)))


def test_a_check_holds_its_kind_its_statistic_and_whether_it_passed():
    assert judged(first_stage_f=4.0, pre_trend_p=0.3, flatness_p=None) == [
        Check(CheckKind.LEADS, 0.3, passed=True),
        Check(CheckKind.FIRST_STAGE, 4.0, passed=False),
    ]


@pytest.mark.parametrize(
    ("diagnostic", "value", "passed", "verdict"),
    [
        ("pre_trend_p", 0.0004, False, "trends differed before (p < 0.001)"),
        ("flatness_p", 0.25, True, "no sign of a slope (p = 0.250)"),
        ("breakdown", None, True, "the sign survives every departure tried"),
        ("breakdown", 0.0, False, "the interval holds zero even if trends are parallel"),
        ("breakdown", 0.5, False, "the sign survives 0.5 times the earlier departures"),
        ("first_stage_f", 10.0, True, "strong (F = 10)"),
        ("effective_clusters", 4.0, False, "4.0, very few carry the estimate"),
        ("effective_clusters", 12.0, True, "12.0, rather few"),
        ("effective_clusters", 30.0, True, "30.0, enough"),
    ],
)
def test_verdicts(diagnostic, value, passed, verdict):
    (check,) = judged(**{diagnostic: value})
    assert check.passed == passed
    assert verdict_of(check) == verdict


def test_placebos_fail_only_beyond_their_own_noise():
    checks = judged(placebo_size=0.1, placebo_size_low=0.04, placebo_p=0.05)
    assert [verdict_of(check) for check in checks] == [
        "10% show an effect, as chance allows",
        "stands out (p = 0.050)",
    ]


@pytest.mark.parametrize("kind", CheckKind)
def test_every_kind_has_words(kind):
    passed = Check(kind, 2.0, passed=True)
    failed = Check(kind, 0.5, passed=False)
    assert name_of(passed)
    assert verdict_of(passed) != verdict_of(failed)
