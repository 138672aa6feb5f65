"""The pieces of a report, which HTML and Markdown both render."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from didspec.cautions import Caution
from didspec.report.contents.formatting import Cells


@dataclass(frozen=True)
class Block:
    """`target` is a heading's anchor, a figure's path without its suffix, or a cut table's file.

    A table's `items` are the anchors that its rows link to.
    """

    kind: Literal[
        "section",
        "heading",
        "text",
        "small",
        "code",
        "list",
        "warnings",
        "failure",
        "table",
        "figure",
        "beside",
        "contents",
    ]
    text: str = ""
    items: Sequence[str] = ()
    cells: Cells | None = None
    target: str = ""
    note: str = ""
    parts: Sequence[Block] = ()  # blocks that stand side by side, or the sections in the contents
    cautions: Sequence[Caution] = ()

    @property
    def footnote(self) -> str:
        if not self.cells or not self.cells.cut:
            return self.note
        return f"{self.note} {self.cells.cut:,} more rows are in {self.target}.".lstrip()


def warning_blocks(cautions: Sequence[Caution], title: str = "Warnings") -> list[Block]:
    """A box of the warnings, if there are any."""
    if not cautions:
        return []
    return [Block("warnings", title, cautions=cautions)]
