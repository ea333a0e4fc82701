"""A channel's background: where it is spoilt, and the filter that makes the rest white."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import linalg, ndimage

from ..geometry import Geometry
from ..numerics.noise import MAD_PER_SIGMA
from .alignment import cut
from .evidence import Evidence
from .neurons.artefacts import Seen, cut_places, screened
from .neurons.findings import Findings, WhiteSignal
from .timing_error import SPIKE_MS, SPIKE_SIGMAS, timing_error, widened

WHITENING_MS = 0.23
BLOCK_MS = 10.0
BURST_LEVEL = 2.2  # a block this much noisier than the typical one is a burst
GIANT_SIGMAS = 120.0  # no neuron is both this far above the noise...
GIANT_COUNTS = 8000  # ...and a quarter of the converter's range
SPIKE_SHARE = 0.1  # of the spikes' own spectrum, counted as noise: it sharpens templates for overlaps
FLOOR_SHARE = 1e-4  # of the whole power, added as white noise: empty bands are not amplified
MOST_MISSED = 0.07  # of a spike, by shifting it. With less, spikes would get too broad to be parted
ROUNDING_POWER = 1 / 12
SMOOTH_HZ, SMOOTH_SHARE, SMOOTH_REACH = 8000.0, 0.36, 8
WHITE_ONE = 64.0  # counts for a sigma
LEAST_MS = 200.0  # of usable signal


@dataclass(frozen=True)
class Background:
    """A recording and its inverse give filters of opposite sign, and so the same `white` trace."""

    evidence: Evidence
    usable: np.ndarray  # for each sample
    quiet: np.ndarray  # usable, and between spikes
    filter: np.ndarray  # causal; the background comes out with a variance of at most 1
    advance: int = 0  # samples of its delay that `white` makes up for

    @classmethod
    def of(cls, evidence: Evidence, taps: int | None = None) -> "Background | None":
        """None for a channel with too little signal to learn from."""
        taps = taps or evidence.samples(WHITENING_MS) + 1
        trace = evidence.trace.astype(np.float32)
        usable = _usable(trace, evidence.blanked, max(evidence.samples(BLOCK_MS), 1))
        if usable.sum() < evidence.samples(LEAST_MS):
            return None
        quiet = usable.copy()
        reach = np.arange(-evidence.samples(0.7), evidence.samples(2.0))
        quiet[np.clip(evidence.peaks[:, None] + reach, 0, len(quiet) - 1)] = False
        quiet = quiet if quiet.sum() > usable.sum() / 10 else usable

        noise, whole = _covariance(trace, quiet, taps), _covariance(trace, usable, taps)
        covariance = (1 - SPIKE_SHARE) * noise + SPIKE_SHARE * whole
        covariance += (FLOOR_SHARE * whole[0, 0] + ROUNDING_POWER) * np.eye(taps)

        def whitener(error: np.ndarray) -> np.ndarray:
            return linalg.solve(covariance + linalg.toeplitz(error), np.eye(taps)[0], assume_a="pos")

        around = evidence.samples(SPIKE_MS)
        loud = widened(np.abs(trace) > SPIKE_SIGMAS * noise[0, 0] ** 0.5, around) | ~usable
        predictor = whitener(timing_error(trace, loud, ~usable, noise[0], around, whitener, MOST_MISSED))
        polarity = np.sign(trace[np.abs(trace).argmax()]) or 1
        return cls(evidence, usable, quiet, polarity * predictor / np.sqrt(predictor[0]))

    @cached_property
    def white(self) -> np.ndarray:
        trace = self.evidence.trace
        return np.convolve(trace.astype(np.float32), self.filter.astype(np.float32))[self.advance :][
            : len(trace)
        ]

    def white_signal(self) -> WhiteSignal:
        """As the learner takes it."""
        one = min(WHITE_ONE, 32767 / (np.abs(self.white[self.usable]).max() + 1e-9))
        values = np.round(self.white * self.usable * one).astype(np.int16)
        return WhiteSignal(values[None], ~self.usable[None], one, self.evidence.rate, Geometry.consecutive(1))

    def screened(self, findings: Findings) -> Findings:
        """Makes interference of the emitters that the recording itself shows to be artefacts."""
        evidence, seen = self.evidence, []
        for emitter in findings.emitters:
            places = cut_places(emitter.times, evidence.rate)
            cuts = np.stack([row.take(places, mode="clip") for row in (evidence.raw, *evidence.far)], axis=1)
            seen.append(Seen.of(cuts, 1, evidence.rate, emitter.sigmas))
        return screened(findings, seen)

    def smoothed(self) -> "Background":
        """Without the highest frequencies, which hold little of a spike and do not survive interpolation."""
        cutoff = min(SMOOTH_HZ / self.evidence.rate, SMOOTH_SHARE)
        steps = np.arange(-SMOOTH_REACH, SMOOTH_REACH + 1)
        lowpass = 2 * cutoff * np.sinc(2 * cutoff * steps) * np.kaiser(len(steps), 4)
        return replace(self, filter=np.convolve(self.filter, lowpass), advance=SMOOTH_REACH)

    @property
    def triggers(self) -> np.ndarray:
        peaks = self.evidence.peaks
        return peaks[self.usable[peaks]]

    def noise(self, length: int) -> np.ndarray:
        """Up to 4,000 whitened stretches of `length` samples, evenly spread, that hold no spike."""
        quiet = self.quiet
        starts = np.arange(0, len(quiet) - length, length)
        clear = starts[quiet[starts] & quiet[starts + length // 2] & quiet[starts + length]]
        starts = clear if len(clear) > length else starts
        return self.white[starts[:: len(starts) // 4000 + 1, None] + np.arange(length)]

    def peak_offset(self, times: np.ndarray) -> float:
        """From `times` to the largest excursion of their mean waveform in the recording itself."""
        evidence, fine = self.evidence, 4
        reach, margin = evidence.samples(1.3), evidence.samples(0.7)
        raw = evidence.raw.astype(np.float32)
        mean = cut(raw - np.median(raw[::97]), times, reach + margin, 2 * (reach + margin) + 1).mean(axis=0)
        mean -= np.median(mean[:margin])  # field potentials hardly move in so short a time
        places = np.arange(-reach * fine, reach * fine + 1) / fine
        return float(places[np.abs(cut(mean, places + reach + margin, 0, 1)).argmax()])


def _usable(trace: np.ndarray, blanked: np.ndarray, size: int) -> np.ndarray:
    """False near artefacts, bursts of noise, and stretches where the signal is missing."""
    count, mask = len(trace) // size, np.zeros(len(trace), bool)
    blocks = np.abs(trace[: count * size].reshape(count, size))
    level = np.median(blocks[:, ::2], axis=1) / MAD_PER_SIGMA
    if not level.any():
        return mask
    typical = np.median(level[level > 0])
    giant = blocks.max(axis=1) > max(GIANT_SIGMAS * typical, GIANT_COUNTS)
    # Spikes alone can raise one block's level, but hardly that of three in a row.
    burst = ndimage.binary_opening(level > BURST_LEVEL * typical + 1, np.ones(3, bool))
    missing = (level < typical / 4) | blanked[: count * size].reshape(count, size).any(axis=1)
    mask[: count * size] = np.repeat(~ndimage.binary_dilation(giant | burst | missing), size)
    return mask


def _covariance(trace: np.ndarray, mask: np.ndarray, taps: int) -> np.ndarray:
    """Of `taps` samples in a row. Whole rows only, so gaps in `mask` add no false spectrum."""
    ends = np.flatnonzero(ndimage.minimum_filter1d(mask, 2 * taps + 1, mode="constant"))
    rows = trace[ends[:: len(ends) // 150_000 + 1, None] - np.arange(taps)].astype(np.float64)
    return rows.T @ rows / max(len(rows), 1)
