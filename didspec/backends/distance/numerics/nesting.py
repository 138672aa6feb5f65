"""Whether one grouping of the rows refines another."""

from __future__ import annotations

from didspec.stats.factors import Factor


def lies_within(finer: Factor, coarser: Factor) -> bool:
    """Whether all rows of a level of `finer` share one level of `coarser`."""
    return not finer.varies(coarser.codes).any()
