"""What a model says of the options that it cannot apply, and of an interval that was replaced."""

import pytest

import didspec
from didspec.errors import EstimationError
from didspec.execution.placebo_findings import DOUBTS_ABOUT_ERRORS
from tests.options_data import states, takers
from tests.support import ROOT, warned

PANEL = {"unit": "county", "time": "t"}


def test_synth_warns_of_a_vcov_only_where_its_errors_are_another_kind():
    by_jackknife = didspec.fit("y ~ synth(d)", states(), **PANEL, vcov="jackknife")
    assert "vcov_not_applied" not in by_jackknife.warning_codes
    one_treated = didspec.fit("y ~ synth(one_d)", states(), **PANEL, vcov="jackknife")
    assert warned(one_treated, "vcov: jackknife is not applied")
    assert warned(one_treated, "placebos among the controls")


@pytest.mark.parametrize(
    ("where", "cause", "hint"),
    [
        ("county < 14", "has 2 among 14 units", "add untreated units"),
        ("t > 3", "the start in 5 has 1", "leave out the earliest cohort"),
        ("t > 3 and first != 7", "the start in 5 has 1", "add earlier periods"),
    ],
)
def test_the_hint_of_synth_fits_what_is_lacking(where, cause, hint):
    with pytest.raises(EstimationError) as raised:
        didspec.fit("y ~ synth(d)", states(), **PANEL, where=where)
    assert cause in raised.value.cause
    assert raised.value.hint.startswith(hint)


@pytest.mark.parametrize("argument", ["control=never", "base=varying"])
def test_imputation_says_what_reaches_only_its_leads(argument):
    plain = didspec.fit("y ~ staggered(d, method=imputation)", states(), **PANEL)
    result = didspec.fit(f"y ~ staggered(d, method=imputation, {argument})", states(), **PANEL)
    assert result.estimates[0].estimate == plain.estimates[0].estimate
    assert warned(result, f"{argument} is not applied to the effects")
    assert "option_not_applied" not in plain.warning_codes


def test_auto_says_that_cr2_did_not_fit(monkeypatch):
    monkeypatch.setattr("didspec.inference.hat_plan._MOST_CELLS", 1)
    result = didspec.fit("y ~ did(d) | county + t", states(), cluster="state")
    assert result.error_description.method == "cr1"
    assert warned(result, "past the memory limit, so these errors are CR1")


def test_the_placebos_of_fuzzy_follow_ties_and_compat():
    def audited(argument):
        formula = f"y ~ fuzzy(d, estimators=[cic], switch=move * (t == 2), {argument})"
        return didspec.fit(formula, takers(), group="g", time="t", reps=19, placebos=2)

    def placebos(result):
        return result.exhibits["placebos"].columns["estimate"]

    auto = audited("ties=auto")
    kept = audited("ties=keep")
    assert placebos(audited("ties=spread")) == placebos(auto)
    assert placebos(kept) != placebos(auto)
    assert placebos(audited("compat=stata")) != placebos(auto)
    assert any("placebos" in sentence for sentence in kept.changed_defaults)
    assert not any("placebos" in sentence for sentence in auto.changed_defaults)


def test_a_calibrated_interval_has_no_warning_about_the_one_it_replaced():
    def fit(**inference):
        return didspec.fit("y ~ did(one_d) | county + t", states(), **PANEL, **inference)

    assert "few_treated_clusters" in fit(placebos=19).warning_codes
    settled = fit(vcov="placebo", placebos=19)
    assert not {"few_treated_clusters", "uncalibrated_rows"} & set(settled.warning_codes)
    assert any("before the placebos: Only one cluster" in note for note in settled.notes)
    assert "few_treated_clusters" in fit(vcov="placebo", placebos=5).warning_codes


def test_rows_that_keep_doubtful_errors_are_still_warned_of():
    formula = "y ~ staggered(d and county < 3, relative=[])"
    result = didspec.fit(formula, states(), **PANEL, vcov="placebo", placebos=19)
    assert "low_freedom" not in result.warning_codes
    assert "uncalibrated_rows" in result.warning_codes


@pytest.mark.parametrize("code", DOUBTS_ABOUT_ERRORS)
def test_each_doubt_is_a_code(code):
    assert f"## `{code}`" in (ROOT / "docs" / "warnings.md").read_text("utf-8")
