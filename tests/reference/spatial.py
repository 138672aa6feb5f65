"""Distances and Conley errors from every pair of rows."""

import numpy as np

RADIUS_KM = 6371.0088


def haversine(a, b):
    """The (a, b) distances in km between rows of [lat, lon]."""
    lat1, lon1 = np.radians(a).T[:, :, None]
    lat2, lon2 = np.radians(b).T[:, None, :]
    north_south = np.sin((lat1 - lat2) / 2) ** 2
    east_west = np.cos(lat1) * np.cos(lat2) * np.sin((lon1 - lon2) / 2) ** 2
    return 2 * RADIUS_KM * np.arcsin(np.sqrt(north_south + east_west))


def direct_conley(frame, columns, cutoff, kernel):
    """n / (n − k) Σ_ij K(d_ij) ψ_i ψ_j', with ψ each row's influence on the coefficients."""
    design = np.column_stack([np.ones(len(frame)), frame[columns]])
    n, k = design.shape
    y = frame.y.to_numpy()
    weighted = design * frame.w.to_numpy()[:, None]
    bread = np.linalg.inv(weighted.T @ design)
    residuals = y - design @ bread @ weighted.T @ y
    influence = weighted @ bread * residuals[:, None]
    places = frame[["lat", "lon"]].to_numpy()
    distance = haversine(places, places)
    pairs = np.clip(1 - distance / cutoff, 0, None) if kernel == "bartlett" else distance <= cutoff
    return influence.T @ pairs @ influence * n / (n - k)
