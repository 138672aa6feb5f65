"""The quick search for two spellings of one number, against the obvious one."""

import numpy as np
import pyarrow as pa
import pytest

from tests.data.reading import read


@pytest.mark.parametrize("distinct", [5, 10**9])
@pytest.mark.parametrize("pair", [["250", "250.0"], ["0.0", "-0.0"], ["2.5", "2.5"], ["2.5", None]])
def test_text_stays_text_just_where_numbers_would_merge(distinct, pair):
    numbers = np.random.default_rng(0).integers(1000, 1000 + distinct, 500)
    cells = [*(f"{number}.5" for number in numbers), *pair]
    spellings = set(cells) - {None}
    merges = len(spellings) > len({float(cell).hex() for cell in spellings})
    assert (read(pa.table({"v": cells}), "v").columns["v"].kind == "text") == merges
