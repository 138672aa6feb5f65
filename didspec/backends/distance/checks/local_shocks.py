"""Whether neighbours' residual changes go together, which errors by row take to be impossible."""

from __future__ import annotations

import numpy as np
from scipy import special

from didspec.backends.distance.fitting.model import RingEffects, RingModel
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine, factorize

_ROWS_IN_A_SQUARE = 16
_SQUARES_ACROSS_A_RADIUS = (3, 7)
_DISTANCE_BINS = 12
_FEWEST_PAIRS = 20


def neighbours_p(model: RingModel, effects: RingEffects) -> float | None:
    """The one-sided p-value that adjacent squares' residual changes have no positive correlation."""
    layout, sample = model.layout, model.layout.sample
    if sample.geography:
        points, unit = sample.geography.points[sample.rows], sample.geography.unit
    elif sample.request.spatial_loc:
        points, unit = (
            np.column_stack([sample.numbers(node) for node in sample.request.spatial_loc]),
            "planar",
        )
    else:
        return None
    if (units := sample.role("unit")) and layout.form == "differenced panel":
        points = points[units.pick(np.arange(len(sample)))]
    if model.stage:
        residuals = np.where(
            model.stage.imputation.identified,
            model.stage.imputation.gaps * model.stage.imputation.weights,
            0,
        )
    else:
        assert effects.checked is not None
        residuals = effects.checked.regression.fit.scores
    # An effect that fades with distance is no shock, so each band of distance loses its own mean.
    sites, exposed = (
        layout.sites or Factor.constant(len(points)),
        Factor.of(layout.exposed.astype(np.intp), 2),
    )
    bands = combine(
        [sites, exposed, factorize(np.floor(layout.distance / model.edges[-1] * _DISTANCE_BINS))]
    )
    residuals = residuals - (bands.sums(residuals) / bands.sums())[bands.codes]
    view = flat_map(points, unit)
    east, north = view.place(points)
    plane = np.column_stack([east, north * view.aspect])
    offsets = plane - (sites.sums(plane) / sites.sums()[:, None])[sites.codes]
    across = np.clip(
        np.sqrt(len(plane) / sites.size / _ROWS_IN_A_SQUARE / np.pi), *_SQUARES_ACROSS_A_RADIUS
    )
    side = np.quantile(np.linalg.norm(offsets, axis=1), 0.95) / across
    return _adjacent_p(np.floor(plane / side), residuals, layout.exposed) if side > 0 else None


def _adjacent_p(squares: Array, residuals: Array, exposed: Array) -> float | None:
    x, y = (squares - squares.min(axis=0)).astype(np.int64).T
    width = int(x.max()) + 2
    cells = factorize(y * width + x)
    share = (cells.sums(exposed) / cells.sums())[cells.codes]
    contrast = np.ones(len(exposed)) if exposed.all() else exposed - share
    changes = divide(cells.sums(contrast * residuals), np.sqrt(cells.sums(contrast**2)), 0.0)
    products = []
    for step in (1, width):
        beside = np.minimum(np.searchsorted(cells.levels, cells.levels + step), cells.size - 1)
        products.append((changes * changes[beside])[cells.levels[beside] == cells.levels + step])
    pairs = np.concatenate(products)
    return (
        float(special.ndtr(-pairs.sum() / np.linalg.norm(pairs)))
        if np.count_nonzero(pairs) >= _FEWEST_PAIRS
        else None
    )
