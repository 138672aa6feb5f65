"""A model's random streams, and its means to hand out work."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from didspec.stats.spread import Spread, in_turn


@dataclass(frozen=True, kw_only=True)
class Context:
    seed: tuple[int, ...] = (0,)
    spread: Spread = in_turn
    # One of many runs, which wants the estimates and their warnings but no side analyses.
    brief: bool = False
    joint: bool = False  # a subgroup, whose findings should hold their clusters' scores

    def main_rng(self) -> np.random.Generator:
        """The bootstrap's stream. Only a model that does not resample may draw from it."""
        return np.random.default_rng(self.seed)

    def rng(self, purpose: int) -> np.random.Generator:
        """A stream apart from the main one and from every other purpose's."""
        # NumPy pads a short seed with zeros, so a last word of zero would give the main stream.
        words = [purpose] if purpose else [0, 1]
        return np.random.default_rng([*self.seed, *words])
