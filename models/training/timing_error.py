"""The error of shifting a spike between samples, as a kind of noise that whitening must allow for.

Where the noise holds little that is fast, whitening raises the top of the band. There a spike depends on where its
samples fall, and no template fits it.
"""

from collections.abc import Callable

import numpy as np

LEAST_FRAMES = 500  # to measure anything on
SPIKE_SIGMAS, SPIKE_MS = 4.5, 1.5  # what counts as a spike, and how much belongs to it either side
# Linear interpolation misses this share of the power of a spike's second difference, at worst.
SHIFT_ERROR = 1 / 64
SHIFT_WEIGHTS = (0, 0.01, 0.03, 0.1, 0.3, 1)  # of that error, which are tried in turn
LARGEST_SIGMAS = 12.0  # larger spikes are scaled down to this, or they alone would decide


def timing_error(
    x: np.ndarray,
    loud: np.ndarray,
    blanked: np.ndarray,
    noise: np.ndarray,
    reach: int,
    whitener: Callable[[np.ndarray], np.ndarray],
    most_missed: float,
) -> np.ndarray:
    """Returns the least autocorrelation to add to that of the `noise`, so that the `loud` spikes of `x` can be shifted.

    `whitener` gives the filter that would result from such an addition. Shifting may miss the share `most_missed` of
    a whitened spike.
    """
    from scipy.linalg import toeplitz

    lags = len(noise)
    bend, peaks = np.convolve(x, np.array([1, -2, 1], np.float32), "same"), widened(np.abs(x), reach)
    most = np.float32(LARGEST_SIGMAS * noise[0] ** 0.5)
    spikes = loud & ~widened(blanked, lags)
    spikes &= widened(np.abs(bend), reach) < np.maximum(peaks, most)  # a stimulator's edges are sharper
    if np.count_nonzero(spikes) < LEAST_FRAMES:
        return np.zeros(lags)
    scale = spikes * most / np.maximum(peaks, most)
    bent, in_noise = autocorrelation(bend, scale, lags), np.mean(scale[spikes] ** 2)
    whole = toeplitz(autocorrelation(x, scale, lags) - in_noise * noise)
    missed = toeplitz(bent - in_noise * autocorrelation(bend, between(loud), lags)) * SHIFT_ERROR
    for weight in SHIFT_WEIGHTS:
        taps = whitener(weight * bent)
        if taps @ missed @ taps <= most_missed * abs(taps @ whole @ taps):
            break
    return weight * bent


def between(loud: np.ndarray) -> np.ndarray:
    """Marks the frames between spikes; all, where too few are."""
    return ~loud if np.count_nonzero(~loud) >= LEAST_FRAMES else np.ones_like(loud)


def autocorrelation(x: np.ndarray, chosen: np.ndarray, lags: int) -> np.ndarray:
    kept = x * chosen
    sums = np.array([kept[lag:] @ kept[: max(len(kept) - lag, 0)] for lag in range(lags)], float)
    return sums / max(np.count_nonzero(chosen), 1)


def widened(marks: np.ndarray, reach: int) -> np.ndarray:
    from scipy.ndimage import maximum_filter1d

    return maximum_filter1d(marks, 2 * reach + 1, axis=-1)
