"""One colour-blind-safe style for every figure, which changes no global setting."""

from __future__ import annotations

import textwrap
import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import matplotlib

from didspec.errors import printable
from didspec.results import Layer

GREY = "#666666"
# Characters in a line of a label that runs along a panel's height.
LABEL_WIDTH = 45
# A longer label would leave its panel no room.
_MOST_LINES = 3
_PALETTE = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")  # Okabe and Ito's
_MARKERS = "osD^vP"
_STYLE: Any = {
    # STIX has no layout tables, so it goes into a PDF in a third of the time.
    # DejaVu supplies what it lacks.
    "font.family": ["STIXGeneral", "DejaVu Sans"],
    "font.size": 10.5,
    "axes.titlesize": 10.5,
    "axes.titlelocation": "left",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.formatter.useoffset": False,
    "axes.formatter.use_mathtext": False,
    "legend.frameon": False,
    "legend.fontsize": 9.5,
    "text.parse_math": False,  # a user's $ is a dollar sign
    "text.usetex": False,
    "pdf.fonttype": 42,
    "savefig.bbox": "standard",
    "savefig.facecolor": "white",
}
# Matplotlib's settings are global, so one thread's leaving would unstyle another's figure.
_DRAWING = threading.RLock()


@contextmanager
def styled() -> Iterator[None]:
    with _DRAWING, matplotlib.rc_context(_STYLE), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from")
        yield


def label_text(text: str, width: int = LABEL_WIDTH) -> str:
    return textwrap.fill(printable(text), width, max_lines=_MOST_LINES, placeholder=" …")


def colour_of(layer: Layer) -> str:
    if layer.colour is None:
        return GREY
    return _PALETTE[layer.colour % len(_PALETTE)]


def marker_of(layer: Layer) -> str:
    """Each colour has its own shape, so that a figure can be read in grey."""
    index = layer.colour or 0
    return _MARKERS[index % len(_MARKERS)]


def dashes_of(layer: Layer) -> str:
    return "--" if layer.style == "dashed" else "-"
