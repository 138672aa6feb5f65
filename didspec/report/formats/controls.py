"""Characters that steer a display, and so can hide or reorder the text around them."""

from __future__ import annotations

import re

# Joiners and direction marks are not among them, since Persian, Hindi and Hebrew need those.
_CONTROLS = re.compile(
    r"[\x00-\x09\x0b-\x1f\x7f-\x9f"  # C0 but the line feed, and C1
    r"\u2028\u2029"  # separators of lines and paragraphs
    r"\u202a-\u202e\u2066-\u2069"  # bidirectional embeddings, overrides and isolates
    r"\ud800-\udfff\ufffe\uffff]"  # no characters at all
)


def without_controls(text: str) -> str:
    """The text with a space for each control that is one, and a visible mark for any other."""
    return _CONTROLS.sub(_stand_in, text)


def _stand_in(control: re.Match[str]) -> str:
    return " " if control[0].isspace() else "\N{REPLACEMENT CHARACTER}"
