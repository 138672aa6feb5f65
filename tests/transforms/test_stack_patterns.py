"""Patterns of a stack that take less of a name, or more columns, than was meant."""

import pandas as pd
import pytest

import didspec
from tests.pieces import codes_of, prepared, values_of


def stacked(columns, frame):
    stack = {"columns": columns, "into": "y", "names": "year"}
    return prepared("y + year", pd.DataFrame(frame), stack=stack)


@pytest.mark.parametrize(
    ("start", "columns", "years", "warned"),
    [
        ("", "19*", [70, 80], True),
        ("", ["19*"], [70, 80], True),
        ("p", "p19*", [70, 80], True),
        ("p", "p*0", [197, 198], True),
        ("p", "p*", [1970, 1980], False),
        ("q1_", "q1_*", [1970, 1980], False),
        ("", ["19*", "1970"], [1970, 1980], False),
    ],
)
def test_a_pattern_that_splits_a_number(start, columns, years, warned):
    table = stacked(columns, {f"{start}1970": [1], f"{start}1980": [2]})
    assert values_of(table, "year") == years
    assert codes_of(table) == ["stack_splits_number"] * warned


def test_a_pattern_that_catches_text():
    with pytest.raises(didspec.DataError, match=r"\* also fits state: narrow it"):
        stacked("*", {"state": ["GA"], "1970": [1.5]})
    assert (
        "also fits state: narrow" in stacked("*", {"state": ["GA"], "1970": [1]}).warnings[0].text
    )
