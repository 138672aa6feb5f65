"""The distances that rings cover, as a reader sees them."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from didspec.backends.base.sample import Sample
from didspec.backends.distance.options import DistanceOptions
from didspec.wording import format_number

RingSpan = tuple[float, float]


def ring_spans(options: DistanceOptions, edges: Sequence[float]) -> list[RingSpan]:
    """The distances that each ring covers, once `inner` and `gap` are taken out of its ends."""
    starts = [options.inner or 0.0, *edges[:-1]]
    gap = options.gap or (np.inf, np.inf)
    return [_without_gap(start, end, gap) for start, end in zip(starts, edges, strict=True)]


def _without_gap(start: float, end: float, gap: tuple[float, float]) -> RingSpan:
    gap_start, gap_end = gap
    if gap_start <= start < gap_end < end:
        return float(gap_end), float(end)
    if start < gap_start < end <= gap_end:
        return float(start), float(gap_start)
    return float(start), float(end)


def span_name(span: RingSpan) -> str:
    start, end = span
    if start == end:
        return format_number(start, 4)
    return f"{format_number(start, 4)} to {format_number(end, 4)}"


def distance_label(sample: Sample[DistanceOptions]) -> str:
    """The distance for an axis, with its unit where didspec measured it."""
    name = sample.request.name(sample.options.dist)
    geography = sample.geography
    if geography is None or not geography.plain or geography.unit == "planar":
        return name
    if name == "dist":
        name = "Distance to the nearest site"
    return f"{name} ({geography.unit})"
