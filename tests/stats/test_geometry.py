import numpy as np
import pytest

from didspec.spatial.geometry import arc, squared_arcs


@pytest.mark.parametrize("longest", [0.5, 100, 101, 12_000])
def test_squared_arcs_equal_the_arcsine_on_both_sides_of_the_series(longest):
    chords = np.linspace(0, longest, 50)
    assert squared_arcs(chords**2, "km", -0.3) == pytest.approx(
        -0.3 * arc(chords, "km") ** 2, rel=1e-13
    )
