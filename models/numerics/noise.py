"""Measuring noise by medians, which spikes hardly move."""

from typing import Any

import numpy as np

MAD_PER_SIGMA = 0.6745  # the median size of Gaussian noise


def median(values: Any, axis: int = -1) -> Any:
    """As `np.median` along one axis, and several times faster, as sorting is vectorised."""
    ordered = np.sort(np.moveaxis(values, axis, -1) if axis != -1 else values)
    if not (count := ordered.shape[-1]):
        return np.median(ordered, axis=-1)
    return (ordered[..., (count - 1) // 2] + ordered[..., count // 2]) / 2


def spread(values: np.ndarray) -> float:
    """The standard deviation of the bulk of `values`."""
    return float(np.median(np.abs(values - np.median(values)))) / MAD_PER_SIGMA
