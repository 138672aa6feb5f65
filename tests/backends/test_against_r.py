"""Stored answers of did 2.5.1, DRDID 1.3.0 and fixest 0.14.2.

`Rscript benchmarks/against_r.R tests/reference/r` writes them again from the stored panels.
"""

from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest

from benchmarks.against_r import judge, main
from benchmarks.awkward_panels import Case, Model

STORED = Path(__file__).parents[1] / "reference" / "r"

# For each panel, the rules under which some row is not the R package's.
DIFFERENCES = {
    "start_in_a_gap": set(),
    "waves_with_a_cohort_of_one": set(),
    "covariates_and_clusters": set(),
    "anticipated_start_past_the_data": {"An anticipated start past the data"},
    "nobody_never_treated": {"Nobody is never treated"},
    "changing_weights": {"Weights that change over time"},
    "holes": {"Holes in a panel"},
    "cross_sections": {"Cross-sections"},
    "did_with_holes": set(),
    "did_with_two_clusters": set(),
    "poisson_with_trends": set(),
    "poisson_with_exposure": set(),
}


def stored_case(name):
    models = pd.read_csv(STORED / "models.csv", keep_default_na=False)
    (settings,) = models[models.name == name].to_dict("records")
    return Case(Model(**settings), pd.read_csv(STORED / f"{name}.csv"))


def stored_answers(name):
    answers = pd.read_csv(STORED / "answers.csv")
    return answers[answers.name == name]


@pytest.mark.parametrize("name", DIFFERENCES)
def test_estimates_and_errors_are_those_of_r(name):
    verdict = judge(stored_case(name), stored_answers(name))
    assert not verdict.fault, verdict.fault
    assert not verdict.both_refuse
    assert verdict.reasons == DIFFERENCES[name]


@pytest.mark.parametrize("name", ["holes", "did_with_holes"])
def test_a_wrong_number_is_found_also_under_a_rule(name):
    case = stored_case(name)
    unweighted = Case(replace(case.model, weights=""), case.data)
    assert judge(unweighted, stored_answers(name)).fault


def test_a_row_that_one_side_lacks_is_found():
    answers = stored_answers("start_in_a_gap")
    assert judge(stored_case("start_in_a_gap"), answers[answers.term != "calendar"]).fault


def test_without_r_the_command_says_what_it_needs(tmp_path, capsys):
    with pytest.raises(SystemExit):
        main(["--rscript", str(tmp_path / "Rscript")])
    assert "install R" in capsys.readouterr().err
