"""Warnings about a model's sample carry their codes."""

import numpy as np
import pytest

import didspec
from tests.support import sales

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.mark.parametrize(
    ("code", "formula", "design"),
    [
        ("summed_outcome", "y + x ~ did(after)", {}),
        ("summed_clusters", "y ~ did(after)", {"cluster": "tract + year"}),
        ("rounded_ids", "y ~ did(after) | long_id", {}),
        ("vanished_groups", "y ~ did(after) + patchy | tract", {}),
        ("role_not_used", "y ~ did(after)", {"unit": "owner"}),
    ],
)
def test_a_doubtful_sample_is_warned_of_by_its_code(code, formula, design):
    frame = sales()
    frame["long_id"] = 2.0**60 + 1024 * frame.tract
    frame["patchy"] = np.where(frame.tract == 0, np.nan, frame.x)
    result = didspec.load({"formula": formula, "design": design}, frame).run()["model"]
    assert code in result.warning_codes
