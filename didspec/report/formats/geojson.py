"""A geographic map's targets, sites and ring edges as GeoJSON. The data's own rows are not written."""

from __future__ import annotations

import itertools
import json
import math
from collections.abc import Iterator
from typing import Any

from didspec.results import Chart, Layer


def collection(chart: Chart) -> bytes | None:
    layers = [layer for panel in chart.panels if panel.geographic for layer in panel.layers]
    features = [
        feature for layer in layers if layer.details is not None for feature in _features(layer)
    ]
    if not features:
        return None
    lines = ",\n".join(json.dumps(feature, allow_nan=False) for feature in features)
    return f'{{"type": "FeatureCollection", "features": [\n{lines}\n]}}\n'.encode()


def _features(layer: Layer) -> Iterator[dict[str, Any]]:
    places = [
        None if x is None or y is None else [round((x + 180) % 360 - 180, 7), round(y, 7)]
        for x, y in zip(layer.x, layer.y, strict=True)
    ]

    def feature(kind: str, coordinates: Any, at: int) -> dict[str, Any]:
        details = {name: values[at] for name, values in (layer.details or {}).items()}
        finite = {
            name: None if value in (math.inf, -math.inf) else value
            for name, value in details.items()
        }
        properties = {"layer": layer.label or "Sites", **finite}
        return {
            "type": "Feature",
            "geometry": {"type": kind, "coordinates": coordinates},
            "properties": properties,
        }

    if layer.kind != "line":
        yield from (feature("Point", place, at) for at, place in enumerate(places) if place)
        return
    for drawn, run in itertools.groupby(places, bool):
        if drawn:
            yield from (
                feature("LineString", line, 0)
                for line in _cut_at_date_line(list(run))
                if len(line) > 1
            )


def _cut_at_date_line(line: list[Any]) -> list[list[Any]]:
    jumps = [at for at in range(1, len(line)) if abs(line[at][0] - line[at - 1][0]) > 180]
    return [line[start:end] for start, end in itertools.pairwise([0, *jumps, len(line)])]
