"""Measures ripples of the field potential, which are too rare to show in the noise, and too large to ignore."""

import numpy as np

from ....training.neurons.thresholds import RIPPLE_HZ

BLOCK_S, SLOW_RATE = 0.035, 2000.0
FASTER_HZ, LEAST_RATIO = (350.0, 700.0), 30.0  # spikes and muscle noise have about as much power up there
LEAST_BLOCKS, LEAST_SHARE = 3, 0.25  # so many ripples must show on this share of the channels


class Ripples:
    """Takes the filtered signal chunk by chunk."""

    def __init__(self, channels: int, rate: float) -> None:
        self._rate, self._step = rate, max(int(rate / SLOW_RATE), 1)
        self._length = round(BLOCK_S * rate / self._step)
        self._slow = np.zeros((channels, 0), np.float32)
        self._power, self._blocks = np.zeros((2, channels))

    def add(self, values: np.ndarray) -> None:
        channels, step, length = len(values), self._step, self._length
        slow = (
            values[:, : values.shape[1] // step * step]
            .reshape(channels, -1, step)
            .mean(axis=2, dtype=np.float32)
        )
        slow = np.hstack([self._slow, slow])
        whole = slow.shape[1] // length * length
        self._slow, taper = slow[:, whole:], np.hanning(length)
        spectra = np.abs(np.fft.rfft(slow[:, :whole].reshape(channels, -1, length) * taper)) ** 2
        hertz = np.fft.rfftfreq(length, step / self._rate)
        wave, faster = (
            spectra[..., (hertz > low) & (hertz < high)].sum(axis=2) for low, high in (RIPPLE_HZ, FASTER_HZ)
        )
        rippling = wave > LEAST_RATIO * faster
        self._power += (wave * rippling).sum(axis=1) * 2 / (length * (taper @ taper))
        self._blocks += rippling.sum(axis=1)

    def autocorrelation(self, channels: np.ndarray, lags: int) -> np.ndarray:
        """Returns that of a usual ripple on a group's channels, in counts squared, or zeros if they have none.

        On most of them the spikes within a ripple may hide it.
        """
        blocks = self._blocks[channels]
        shown = np.mean(blocks >= LEAST_BLOCKS) >= LEAST_SHARE
        power = self._power[channels].sum() / blocks.sum() if shown else 0.0
        return power * np.cos(2 * np.pi * np.mean(RIPPLE_HZ) * np.arange(lags) / self._rate)
