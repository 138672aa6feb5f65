"""When clusters count as few. Every family judges by these thresholds; docs/errors.md lists them."""

from __future__ import annotations

# With this many equal clusters, t(G − 1) is within 5% of the normal and CR1 covers as CR2 does.
ENOUGH_CLUSTERS = 30
# One or two treated clusters leave no residual, or one, from which to measure their own noise.
FEW_TREATED = 2
# Five equal clusters have about 4 degrees of freedom, and cover well.
LOW_FREEDOM = 3.5
# The same five, as a count of effective clusters, less a margin for unequal sizes.
VERY_FEW_CLUSTERS = 4.5
# Uncorrected errors are too short for a side of a comparison with fewer, however many the other has.
FEW_ON_ONE_SIDE = 10
