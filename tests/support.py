"""Data and small checks that many tests use."""

import os
from pathlib import Path

import numpy as np
import pandas as pd

ROOT = Path(__file__).parent.parent
SHARED = Path(os.environ.get("DIDSPEC_REFERENCE_DATA", ROOT.parent / "shared" / "data"))
RINGS = "data: sales.csv\nformula: y ~ rings(dist, 0.4, 1, post=after, sensitivity=false)\n"


def sales(n=400, seed=0):
    rng = np.random.default_rng(seed)
    frame = pd.DataFrame(
        {
            "dist": rng.uniform(0, 1.2, n).round(2),
            "after": rng.integers(0, 2, n),
            "x": rng.normal(size=n),
            "w": rng.uniform(0.5, 2, n),
            "tract": rng.integers(0, 40, n),
            "year": rng.integers(2000, 2006, n),
            "kind": rng.choice(["flat", "house", "farm"], n),
        }
    )
    noise = rng.normal(size=n) * (1 + frame.dist) + rng.normal(size=40)[frame.tract]
    return frame.assign(y=frame.x + frame.after * (1 + (frame.dist <= 0.4)) + noise)


def row(result, term=None, at=None):
    """The one estimate with this term and place; by default the first."""
    if term is None:
        return result.estimates[0]
    (match,) = [
        estimate
        for estimate in result.estimates
        if estimate.term == term and at in (None, estimate.at)
    ]
    return match


def warned(result, words):
    return any(words in warning for warning in result.warnings)


def dropped(result):
    return {drop.reason: drop.rows for drop in result.dropped}


def snapshot(folder):
    return {
        str(path.relative_to(folder)): path.read_bytes()
        for path in Path(folder).rglob("*")
        if path.is_file()
    }


def drawn(design, seed=0):
    """A sample of a simulated design, as a frame."""
    return pd.DataFrame({name: column.values for name, column in design.draw([seed]).items()})
