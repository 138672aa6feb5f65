"""Whether neighbours' residual changes go together, which errors by row take to be impossible."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import special

from didspec.backends.distance import codes
from didspec.backends.distance.fitting.model import RingEffects, RingModel
from didspec.backends.distance.rows.layout import Layout
from didspec.results import Findings
from didspec.spatial.geometry import flat_map
from didspec.stats.arrays import Array, divide
from didspec.stats.factors import Factor, combine, factorize

# Every model of a few sites is tested, so only strong evidence gives a warning.
_SHARED_SHOCKS = 0.01
# A square needs rows on both sides of the date to have a change.
_ROWS_IN_A_SQUARE = 16
# Fewer leave too few pairs. More would find shocks too small in extent to pass for an effect.
_SQUARES_ACROSS_A_RADIUS = (3, 7)
# The radius holds this share of the rows, so that a few stray ones do not set it.
_SHARE_WITHIN_RADIUS = 0.95
# Narrow enough that an effect which fades with distance is about level within each.
_DISTANCE_BANDS = 12
# The statistic is taken to be normal, which a sum of fewer products is not.
_FEWEST_PAIRS = 20


def neighbours_p(model: RingModel, effects: RingEffects) -> float | None:
    """The one-sided p-value that adjacent squares' residual changes are not positively correlated.

    None where the rows have no coordinates, or fill too few squares.
    """
    layout = model.layout
    plane = _on_a_plane(layout)
    if plane is None:
        return None
    sites = layout.sites or Factor.constant(len(plane))
    residuals = _less_band_means(_weighted_residuals(model, effects), model, sites)
    side = _square_side(plane, sites)
    if side > 0:
        return _adjacent_p(np.floor(plane / side), residuals, layout.exposed)
    return None


def with_neighbours(findings: Findings, p_value: float) -> Findings:
    warnings = list(findings.warnings)
    if p_value < _SHARED_SHOCKS:
        text = (
            f"Neighbours share shocks (p = {p_value:.2g}). With so few sites such a shock can "
            "pass for an effect, and the interval is likely too short, even with Conley errors. "
            "`didspec audit` measures by how much, and vcov: placebo corrects it."
        )
        warnings.append(codes.NEIGHBOURS_SHARE_SHOCKS.warn(text))
    diagnostics = {**findings.diagnostics, "spatial_correlation_p": p_value}
    return replace(findings, diagnostics=diagnostics, warnings=warnings)


def _on_a_plane(layout: Layout) -> Array | None:
    """Each observation's place, east and north in one unit."""
    sample = layout.sample
    if sample.geography:
        points = sample.geography.points[sample.rows]
        distance_unit = sample.geography.unit
    elif sample.request.spatial_loc:
        points = np.column_stack([sample.numbers(node) for node in sample.request.spatial_loc])
        distance_unit = "planar"
    else:
        return None
    if layout.form == "differenced panel":
        units = sample.factor(sample.request.roles["unit"])
        points = points[units.pick(np.arange(len(sample)))]
    view = flat_map(points, distance_unit)
    east, north = view.place(points)
    return np.column_stack([east, north * view.aspect])


def _weighted_residuals(model: RingModel, effects: RingEffects) -> Array:
    if model.stage:
        fit = model.stage.imputation
        return np.where(fit.identified, fit.gaps * fit.weights, 0)
    assert effects.checked is not None
    return effects.checked.regression.fit.scores


def _less_band_means(residuals: Array, model: RingModel, sites: Factor) -> Array:
    """An effect that fades with distance is no shock, so each band of distance loses its mean."""
    layout = model.layout
    bands = factorize(np.floor(layout.distance / model.edges[-1] * _DISTANCE_BANDS))
    cells = combine([sites, layout.exposure, bands])
    means = cells.sums(residuals) / cells.sums()
    return np.asarray(residuals - means[cells.codes])


def _square_side(plane: Array, sites: Factor) -> float:
    """radius / k, where the πk² squares of a site's disc each hold the wanted number of rows."""
    centres = sites.sums(plane) / sites.sums()[:, None]
    distances = np.linalg.norm(plane - centres[sites.codes], axis=1)
    radius = np.quantile(distances, _SHARE_WITHIN_RADIUS)
    squares_per_site = len(plane) / sites.size / _ROWS_IN_A_SQUARE
    across = np.clip(np.sqrt(squares_per_site / np.pi), *_SQUARES_ACROSS_A_RADIUS)
    return float(radius / across)


def _adjacent_p(positions: Array, residuals: Array, exposed: Array) -> float | None:
    """Φ(−z), with z = Σ c c′ / √Σ (c c′)² over the changes c and c′ of adjacent squares."""
    x, y = (positions - positions.min(axis=0)).astype(np.int64).T
    # A spare column keeps the end of one row of squares apart from the start of the next.
    width = int(x.max()) + 2
    squares = factorize(y * width + x)
    changes = _square_changes(squares, residuals, exposed)
    eastward = _neighbour_products(squares, changes, 1)
    northward = _neighbour_products(squares, changes, width)
    products = np.concatenate([eastward, northward])
    if np.count_nonzero(products) < _FEWEST_PAIRS:
        return None
    z = products.sum() / np.linalg.norm(products)
    return float(special.ndtr(-z))


def _square_changes(squares: Factor, residuals: Array, exposed: Array) -> Array:
    """Σ d e / √Σ d² in each square, where d is `exposed` less its mean there.

    d is 1 where the outcome is a change already.
    """
    if exposed.all():
        contrast = np.ones(len(exposed))
    else:
        exposed_share = squares.sums(exposed) / squares.sums()
        contrast = exposed - exposed_share[squares.codes]
    lengths = np.sqrt(squares.sums(contrast**2))
    return divide(squares.sums(contrast * residuals), lengths, 0.0)


def _neighbour_products(squares: Factor, changes: Array, step: int) -> Array:
    """Each square's change times that of the square `step` further on, where that has rows."""
    wanted = squares.levels + step
    neighbours = np.minimum(np.searchsorted(squares.levels, wanted), squares.size - 1)
    has_neighbour = squares.levels[neighbours] == wanted
    products = changes * changes[neighbours]
    return np.asarray(products[has_neighbour])
