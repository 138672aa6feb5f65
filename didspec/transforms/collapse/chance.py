"""Whether chance explains the combinations of two keys that have no row.

With n rows of one value and m of another among N, none has both with the chance exp(−nm / N).
"""

from __future__ import annotations

import numpy as np
from scipy import special

from didspec.stats.arrays import Array
from didspec.stats.factors import Factor, combine

# It is this small because real incidents come in bursts, and not at random.
BEYOND_CHANCE = 1e-9
MOST_PAIRS = 5_000_000  # that are looked at: 40 MB


def expected_rows(first: Factor, second: Factor) -> Array:
    return np.asarray(np.outer(first.sums(), second.sums()) / len(first.codes))


def are_nested(first: Factor, second: Factor) -> bool:
    """Whether more combinations lack rows than chance allows, as with states and county codes."""
    pairs = first.size * second.size
    lacking = pairs - combine([first, second]).size
    if not lacking:
        return False
    if pairs > MOST_PAIRS:
        return True
    expected = np.exp(-expected_rows(first, second)).sum()
    return bool(special.pdtrc(lacking - 1, expected) < BEYOND_CHANCE)
