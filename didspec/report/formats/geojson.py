"""A geographic map's targets, sites and ring edges as GeoJSON. The data's rows are not written."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from didspec.report.formats.controls import without_controls
from didspec.results import Chart, Layer

Feature = dict[str, Any]
Position = list[float]  # longitude, then latitude
# Of a degree: about a centimetre.
_DECIMALS = 7


def collection(chart: Chart) -> bytes | None:
    features: list[Feature] = []
    for panel in chart.panels:
        for layer in panel.layers:
            if panel.geographic and layer.details is not None:
                features += _features(layer)
    if not features:
        return None
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode()


def _features(layer: Layer) -> Iterator[Feature]:
    positions = [_position(x, y) for x, y in zip(layer.x, layer.y, strict=True)]
    if layer.kind == "line":
        for line in _unbroken_lines(positions):
            if len(line) > 1:
                yield _feature("LineString", line, _properties(layer, 0))
        return
    for index, position in enumerate(positions):
        if position:
            yield _feature("Point", position, _properties(layer, index))


def _position(longitude: float | None, latitude: float | None) -> Position | None:
    if longitude is None or latitude is None:
        return None
    wrapped_longitude = (longitude + 180) % 360 - 180
    return [round(wrapped_longitude, _DECIMALS), round(latitude, _DECIMALS)]


def _feature(kind: str, coordinates: Any, properties: dict[str, Any]) -> Feature:
    geometry = {"type": kind, "coordinates": coordinates}
    return {"type": "Feature", "geometry": geometry, "properties": properties}


def _properties(layer: Layer, index: int) -> dict[str, Any]:
    properties: dict[str, Any] = {"layer": _shown(layer.label or "Sites")}
    details = layer.details or {}
    for name, values in details.items():
        properties[without_controls(name)] = _shown(values[index])
    return properties


def _shown(value: Any) -> Any:
    if isinstance(value, str):
        # JSON's escapes would not do: a map's viewer undoes them before it shows the text.
        return without_controls(value)
    # JSON has no infinity.
    return None if value in (math.inf, -math.inf) else value


def _unbroken_lines(positions: list[Position | None]) -> Iterator[list[Position]]:
    """A line's pieces between missing positions and crossings of the date line."""
    for present, stretch in itertools.groupby(positions, bool):
        if present:
            yield from _cut_at_date_line(list(stretch))


def _cut_at_date_line(line: list[Any]) -> list[list[Position]]:
    cuts = [0]
    for index in range(1, len(line)):
        longitude_step = line[index][0] - line[index - 1][0]
        if abs(longitude_step) > 180:
            cuts.append(index)
    cuts.append(len(line))
    return [line[start:end] for start, end in itertools.pairwise(cuts)]
