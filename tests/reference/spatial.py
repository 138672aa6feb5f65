"""Distances and Conley errors from every pair of rows."""

import numpy as np

RADIUS_KM = 6371.0088


def haversine(a, b):
    (lat1, lon1), (lat2, lon2) = np.radians(a).T[:, :, None], np.radians(b).T[:, None, :]
    return (
        2
        * RADIUS_KM
        * np.arcsin(
            np.sqrt(
                np.sin((lat1 - lat2) / 2) ** 2
                + np.cos(lat1) * np.cos(lat2) * np.sin((lon1 - lon2) / 2) ** 2
            )
        )
    )


def direct_conley(frame, columns, cutoff, kernel):
    design = np.column_stack([np.ones(len(frame)), frame[columns]])
    weighted = design * frame.w.to_numpy()[:, None]
    bread = np.linalg.inv(weighted.T @ design)
    influence = (
        weighted @ bread * (frame.y - design @ bread @ weighted.T @ frame.y).to_numpy()[:, None]
    )
    distance = haversine(*[frame[["lat", "lon"]].to_numpy()] * 2)
    pairs = np.clip(1 - distance / cutoff, 0, None) if kernel == "bartlett" else distance <= cutoff
    return influence.T @ pairs @ influence * len(frame) / (len(frame) - design.shape[1])
