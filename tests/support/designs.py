"""Small designs and signals that many tests share."""

import numpy as np
from spikeloom.models.core import in_order
from spikeloom.models.design import Design


def derivative(channels=1, **changes):
    return Design.from_preset("derivative", channels=channels, **changes)


def noise(frames, channels=1, sigma=20, seed=0):
    return np.random.default_rng(seed).normal(0, sigma, (frames, channels))


def with_pulses(samples, peaks, height=-800, channel=slice(None), width=3.5):
    """Adds Gaussian pulses, and rounds to counts."""
    samples = np.array(samples, float)
    shape = height * np.exp(-0.5 * (np.arange(-15, 16) / width) ** 2)
    for peak in peaks:
        samples.T[channel, peak - 15 : peak + 16] += shape
    return counts(samples)


def counts(samples):
    return np.clip(np.round(samples), -32768, 32767).astype(np.int16)


def run_in_pieces(engine, samples, cuts, blank=None):
    masks = [None] * (len(cuts) + 1) if blank is None else np.split(blank, cuts)
    pieces = zip(np.split(samples, cuts), masks, strict=True)
    return in_order(np.vstack([engine.run(piece, mask) for piece, mask in pieces]))
