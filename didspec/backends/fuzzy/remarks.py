"""What the steps of a fuzzy model have to tell the reader."""

from __future__ import annotations

from dataclasses import dataclass, field

from didspec.cautions import Caution


@dataclass(frozen=True, kw_only=True)
class Remarks:
    """Each step appends to these lists, so the report has them in the order of the steps."""

    notes: list[str] = field(default_factory=list)
    warnings: list[Caution] = field(default_factory=list)
    changed_defaults: list[str] = field(default_factory=list)
