"""Means and covariances that overlapping spikes do not pull apart."""

import numpy as np
from scipy.stats import chi2

KEPT = 0.975  # of a true Gaussian


def squared_distances(points: np.ndarray, mean: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    return (np.linalg.solve(np.linalg.cholesky(covariance), (points - mean).T) ** 2).sum(axis=0)


def robust_gaussian(points: np.ndarray, floor: float = 0.25) -> tuple[np.ndarray, np.ndarray]:
    """Starts from the median, and refits to the points that fit. `floor` is added to each variance."""
    size = points.shape[1]
    mean = np.median(points, axis=0)
    covariance = np.diag((np.median(np.abs(points - mean), axis=0) / 0.6745) ** 2 + floor)
    cut = chi2.ppf(KEPT, size)
    for _ in range(6):
        inner = points[squared_distances(points, mean, covariance) < cut]
        if len(inner) < 2 * size + 2:
            break
        mean = inner.mean(axis=0)
        covariance = np.atleast_2d(np.cov(inner.T)) * KEPT / chi2.cdf(cut, size + 2) + floor * np.eye(size)
    return mean, covariance


def whitened(points: np.ndarray, labels: np.ndarray) -> np.ndarray:
    """The points, in units of the typical scatter within the labelled clusters."""
    counts = np.bincount(labels)
    fits = [(robust_gaussian(points[labels == label])[1], counts[label]) for label in np.flatnonzero(counts)]
    # Wide clusters are overlaps or several units, and would drown the rest in a plain mean.
    volumes = np.array([np.linalg.det(covariance) ** (1 / len(covariance)) for covariance, _ in fits])
    weights = np.minimum(np.median(np.repeat(volumes, [count for _, count in fits])) / volumes, 1) ** 2
    pooled = np.average([c for c, _ in fits], axis=0, weights=weights * [count for _, count in fits])
    return np.linalg.solve(np.linalg.cholesky(pooled), points.T).T
