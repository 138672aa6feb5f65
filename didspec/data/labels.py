"""When the value labels of two columns say the same."""

from __future__ import annotations

from didspec.columns import Column
from didspec.data.dataset import folded

TRUTH = {"no": 0.0, "yes": 1.0}
_SYNONYMS = {"true": "yes", "false": "no", "t": "yes", "f": "no", "y": "yes", "n": "no"}


def sense(label: str) -> str:
    """The same for every spelling of a label."""
    word = folded(label)
    return _SYNONYMS.get(word, word)


def is_yes_no(column: Column) -> bool:
    """Whether its only labels are yes for 1 and no for 0, as when it was read from those words."""
    labels = column.labels
    return bool(labels) and all(TRUTH.get(sense(labels[code])) == code for code in labels)
