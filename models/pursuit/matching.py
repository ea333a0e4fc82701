"""How well one unit explains a window, and at what time and amplitude."""

import numpy as np

from ..numerics.kernel import borrowing
from .formats import (
    AMPLITUDE_LIMIT,
    AMPLITUDE_SHIFT,
    BIAS_SHIFT,
    CHANGE_BITS,
    PHASE_BITS,
    SCORE_SHIFT,
    SLOPE_BITS,
    STIFFNESS_SHIFT,
    Shape,
)


@borrowing
def correlate(
    shape: Shape, window: np.ndarray, taps: np.ndarray, shared: np.ndarray, used: np.ndarray, sums: np.ndarray
) -> None:
    """Fills `sums` with the correlation and the template's energy at each position, as far as the window goes.

    `used` is room for the head's taps on the `shared` sites, and `sums` has a row more than the head or the
    positions have.
    """
    sites, energy = window.shape[1], 0
    for tap in range(shape.head):
        for site in range(sites):
            value = taps[tap, site] * shared[site]
            used[tap * sites + site] = value
            energy += value * value
        sums[tap, 2] = energy
    samples = window.reshape(-1)
    for position in range(shape.positions):
        length = min(shape.head, shape.window - position)
        part, total = samples[position * sites :], np.int32(0)
        for n in range(length * sites):
            total = np.int32(total + np.int32(part[n]) * np.int32(used[n]))
        sums[position, 0], sums[position, 1] = total, sums[length - 1, 2]


@borrowing
def fit(shape: Shape, sums: np.ndarray, expected: int, stiffness: int, bias: int) -> tuple[int, int, int]:
    """The score, start and amplitude of the best fit; a score of 0 if there is none.

    The score is twice the log likelihood against noise, for an amplitude with a Gaussian prior. The position
    is chosen at the `expected` amplitude, where the likelihood is the `height`, and refined by a parabola.
    """
    best = top = slope = curve = later = height = 0
    for position in range(shape.positions - 1, -1, -1):
        earlier = sums[position, 0] - (expected * sums[position, 1] >> AMPLITUDE_SHIFT + 1)
        summit = position < shape.positions - 2 and height > later and height >= earlier
        if summit and (best == 0 or height > top):
            best, top, slope, curve = position + 1, height, later - earlier, 2 * height - later - earlier
        later, height = height, earlier
    if best == 0:
        return 0, 0, 0
    sixteenths = (abs(slope) << SLOPE_BITS - 1) // curve
    start = (best << PHASE_BITS) + (sixteenths + 1 >> 1) * (1 if slope >= 0 else -1)
    top += abs(slope) * sixteenths >> SLOPE_BITS + 2

    energy = sums[best, 1]
    surplus = top - (expected * energy >> AMPLITUDE_SHIFT + 1)
    change = (abs(surplus) << AMPLITUDE_SHIFT) // (energy + (1 << stiffness + STIFFNESS_SHIFT))
    amplitude = expected + change if surplus >= 0 else expected - change
    if change >> CHANGE_BITS or change > expected >> (surplus < 0) or amplitude > AMPLITUDE_LIMIT:
        return 0, 0, 0
    score = (2 * expected * top + abs(surplus) * change >> SCORE_SHIFT) + (bias << BIAS_SHIFT)
    return max(score, 0), start, amplitude
