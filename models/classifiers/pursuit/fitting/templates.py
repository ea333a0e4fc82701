"""From a footprint to a unit's rows: its template, its priors, and how fast it tracks."""

import math
from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np

from ....design import Design
from ....front_end.whitening import NOISE
from ....geometry import TETRODE_SITES
from ....training.neurons.waveforms import TAPS, add_filtered
from .. import formats
from ..spec import OFFSET, Spec
from .footprints import Footprint
from .placing import NONE

TRIGGERING_SIGMAS = 2.0  # noise seldom lifts a lower lobe to the threshold
LEADING_LOBE = 0.6  # the first lobe with this share of the largest is the one whose trigger reports the spike
PLAIN_LOBE = 18.0  # so is one of this many deviations, well before the largest: it would be an unsorted event
# Of the energy in a spike's samples over so many deviations, this share may lie before its template begins.
SHARP_SIGMAS, MOST_CUT_OFF = 8.0, 0.02
# For a spike in a burst, a recovering one and a rested one: the size against a rested one's, and its scatter.
# They stand in for this many spikes, so that a unit that hardly burst in training is still known when it does.
USUAL_SIZES, USUAL_SCATTERS, USUAL_WEIGHT = (0.85, 0.96, 1.0), (0.15, 0.09, 0.06), 4
LEAST_SCATTER, MOST_SCATTER = 0.04, 0.35
CHANCE_MS = 0.1  # noise offers a new chance of a fit this often
CAUTION = 12.0  # score that a spike needs beyond Gaussian noise's odds: real noise holds distant spikes
STRONG_SIGMAS, SURVEYED_S = 16.0, 20.0  # a weaker template is tried on this much of the residual
# The residual lacks the largest of those fits, which the learner took for the unit's spikes.
HIDDEN_SIGMAS = 0.5
TRACKED_SIGMAS = 6.0  # a weaker template would learn from noise
# A template follows the spikes of about this long. Along a probe, a small movement changes it much.
MEMORY_S, PROBE_MEMORY_S, FASTEST, SLOWEST = 8.0, 1.2, 1 / 8, 1 / 160
TRACKING_NOISE = 0.06  # but the noise that it takes in stays under this share of its energy


@dataclass(frozen=True)
class Template:
    """`rows` is its row of the table of units, but for its name and sites."""

    footprint: Footprint
    anchor: int  # the sample of the footprint's wave on which its trigger falls
    wave: np.ndarray  # of a rested spike, in deviations of the noise
    head: np.ndarray  # the part of that which is matched
    taps: np.ndarray
    row: dict[str, Any]

    @property
    def sigmas(self) -> float:
        return float(np.linalg.norm(self.head))


def template(
    design: Design, footprint: Footprint, peak: float, frames: float, residual: np.ndarray | None = None
) -> Template:
    """`peak` is where the recording's own waveform is largest, in samples after the emitter's times.

    The emitter's spikes came within so many `frames`. `residual` is the white signal without any emitter's spikes.
    """
    spec = Spec.of(design)
    rate, times = spec.context.rate, footprint.emitter.times
    gaps = np.diff(times, prepend=-np.inf) * 1000 / rate
    priors = np.searchsorted([formats.BURST_MS, formats.RECOVERY_MS], gaps)
    rested = footprint.sizes[priors == formats.RESTED]
    rested = rested if len(rested) >= 2 * USUAL_WEIGHT else footprint.sizes
    size = max(float(np.median(rested)), 0.1) if len(rested) else 1.0

    wave, on_probe = footprint.wave * size, design.sites > TETRODE_SITES
    anchor = _anchor(design, wave, footprint.before, footprint.before + peak)
    span = spec.head + (spec.taps - spec.head + 1) * spec.tail_stride
    padded = np.pad(wave, ((0, 0), (spec.taps_before, span)))[:, anchor : anchor + span]
    knots = _knots(padded, spec.head, spec.taps, spec.tail_stride)
    mean = np.abs(knots).max() * NOISE * (1 << formats.AMPLITUDE_SHIFT) / spec.peak_tap
    mean = float(np.clip(mean, 64, formats.AMPLITUDE_LIMIT / 1.5))
    taps = np.clip(np.round(knots * NOISE * (1 << formats.AMPLITUDE_SHIFT) / mean), -127, 127).astype(
        np.int64
    )

    head = padded[:, : spec.head]
    energy, firing_hz = max(float(np.sum(head**2)), 1.0), max(len(times), 1) * rate / frames
    found = np.zeros(0) if residual is None else _output(footprint, head, residual, rate)
    clarity = energy / max(found.var(), 1) if len(found) else energy
    rows = [
        _prior(
            footprint.sizes[priors == prior] / size, prior, mean, clarity, _rate_in(gaps, prior, firing_hz)
        )
        for prior in range(formats.PRIORS)
    ]
    memory_s = PROBE_MEMORY_S if on_probe else MEMORY_S
    share = min(1 / (firing_hz * memory_s), 2 * TRACKING_NOISE * energy / head.size)
    tracked = spec.tracking and footprint.emitter.kind == "neuron" and energy > TRACKED_SIGMAS**2
    step = np.clip(share, SLOWEST, FASTEST) * (1 << (formats.RATE_SHIFT + formats.AMPLITUDE_SHIFT)) / mean
    row = dict(zip(("mean", "stiffness", "bias"), zip(*rows, strict=True), strict=True)) | {
        "offset": np.clip(round(footprint.before + peak - anchor), OFFSET.low, OFFSET.high),
        "least": _least_score(found, energy**0.5, len(times) / frames, rows[formats.RESTED]),
        "rate": min(round(step), formats.RATE.high) * tracked,
    }
    return Template(footprint, anchor, wave, head, taps.T, row)


def trigger_sizes(design: Design, wave: np.ndarray) -> np.ndarray:
    """What the detector makes of a wave, in deviations of its noise."""
    from scipy.ndimage import convolve1d

    weights = np.array(getattr(design.detector, "weights", (1, 2, 1)))
    return np.abs(convolve1d(wave, weights / np.linalg.norm(weights), axis=1))


def _anchor(design: Design, wave: np.ndarray, middle: int, peak: float) -> int:
    """The first lobe that triggers. If noise decides between it and the next, then a place in reach of both."""
    from scipy.ndimage import maximum_filter1d

    spec = Spec.of(design)
    sizes, reach = trigger_sizes(design, wave).max(axis=0), design.detector.context.samples(1.2)
    near = np.abs(np.arange(len(sizes)) - middle) <= reach
    near &= np.arange(len(sizes)) >= peak - OFFSET.high
    apart = max(spec.search - 2, 1) if design.sites > 1 else design.trigger.dead
    lobes = near & (sizes >= maximum_filter1d(sizes, 2 * apart + 1))
    largest = np.where(lobes, sizes, 0).argmax()
    far_ahead = np.arange(len(sizes)) < largest - spec.window.after + formats.BOX
    lobes &= (sizes >= LEADING_LOBE * sizes[largest]) | far_ahead & (sizes >= PLAIN_LOBE)
    if not lobes.any() or not sizes.any():
        return middle
    places = np.flatnonzero(lobes)
    if design.sites == 1:  # whose search is wide enough as it is
        return int(places[0])
    within_reach = places[places <= places[0] + 2 * min(spec.search, design.trigger.confirm)]
    anchor = int(np.clip(within_reach[-1] - spec.search + 1, places[0], places[0] + spec.search))
    # The detector smooths sharp lobes away. If the template began after those, its own spikes would not fit it.
    energy = np.cumsum(np.sum(wave**2, axis=0, where=np.abs(wave) > SHARP_SIGMAS))
    onset = int(np.searchsorted(energy, MOST_CUT_OFF * energy[-1]))
    return int(np.clip(onset + spec.taps_before, places[0] - apart, anchor)) if energy[-1] else anchor


def _knots(wave: np.ndarray, head: int, taps: int, stride: int) -> np.ndarray:
    """The head as it is, and the tail's taps whose linear interpolation fits the rest best."""
    knots = np.arange(taps - head + 1) * stride
    rest = wave[:, head - 1 :]
    tents = np.maximum(1 - np.abs(np.arange(rest.shape[1])[:, None] - knots) / stride, 0)
    tail = (
        np.linalg.lstsq(tents[:, 1:], rest.T - np.outer(tents[:, 0], rest[:, 0]))[0]
        if taps > head
        else rest.T[:0]
    )
    return np.hstack([wave[:, :head], tail.T])


def _output(footprint: Footprint, head: np.ndarray, residual: np.ndarray, rate: float) -> np.ndarray:
    """Of a weak template's matched filter on the residual; empty for a strong one. White noise would give 1."""
    energies, height = np.sum(head**2, axis=1), float(np.linalg.norm(head))
    frames = min(residual.shape[1], round(SURVEYED_S * rate))
    if not 0 < height < STRONG_SIGMAS or frames < 4 * head.shape[1]:
        return np.zeros(0)
    strongest = np.flatnonzero((energies > 0.01 * height**2) & (footprint.sites != NONE))
    taps = np.pad(head, ((0, 0), (0, -head.shape[1] % TAPS))).astype(np.float32)
    output = np.zeros(frames - taps.shape[1], np.float32)
    for k, tap in product(strongest, range(0, taps.shape[1], TAPS)):
        add_filtered(residual[footprint.sites[k], tap:], taps[k, tap:], np.float32(1 / height), output)
    return output[output != 0]  # what was cleared is no noise


def _least_score(found: np.ndarray, height: float, spikes_a_frame: float, prior: tuple[int, int, int]) -> int:
    """The score that best tells the unit's spikes from what its template has `found` where there are none.

    Noise holds distant spikes, so it passes for a weak unit far more often than a Gaussian would.
    """
    from scipy.special import ndtr

    if not len(found):
        return 0
    false = np.sort(found[1:-1][(found[1:-1] > np.maximum(found[:-2], 3)) & (found[1:-1] >= found[2:])])
    mean, stiffness, bias = prior
    scatter = NOISE * (1 << formats.AMPLITUDE_SHIFT) / mean / 2 ** ((stiffness + formats.PRECISION_SHIFT) / 2)
    levels = np.linspace(0, height, 100)
    missed = ndtr((levels - height) / np.hypot(found.std(), scatter * height))
    passing = len(false) - np.searchsorted(false, levels - HIDDEN_SIGMAS)
    errors = missed * spikes_a_frame * len(found) + passing
    level = levels[np.argmax(errors <= 1.05 * errors.min() + 1)]
    score = level**2 - (level - height) ** 2 / (1 + (scatter * height) ** 2)
    return int(np.clip(score * formats.ENERGY_ONE / (1 << formats.BIAS_SHIFT) + bias, 0, formats.LEAST.high))


def _rate_in(gaps_ms: np.ndarray, prior: int, firing_hz: float) -> float:
    """Spikes a second, while the time since the last is in this prior's range."""
    low, high = (
        (0, formats.BURST_MS),
        (formats.BURST_MS, formats.RECOVERY_MS),
        (formats.RECOVERY_MS, np.inf),
    )[prior]
    gaps_ms = gaps_ms[np.isfinite(gaps_ms)]
    waited_s = np.clip(gaps_ms - low, 0, high - low).sum() / 1000
    return float((np.sum((gaps_ms > low) & (gaps_ms <= high)) + 2) / (waited_s + 2 / firing_hz))


def _prior(
    sizes: np.ndarray, prior: int, mean: float, energy: float, firing_hz: float
) -> tuple[int, int, int]:
    """The row's mean, stiffness and bias. Noise alone scatters the measured sizes by 1 / `energy`."""
    weight = len(sizes) + USUAL_WEIGHT
    size = (sizes.sum() + USUAL_WEIGHT * USUAL_SIZES[prior]) / weight
    spread = np.minimum((sizes - size) ** 2, 9 * (MOST_SCATTER**2 + 1 / energy)).sum() - len(sizes) / energy
    variance = (spread + USUAL_WEIGHT * USUAL_SCATTERS[prior] ** 2) / weight
    scatter = np.clip(math.sqrt(max(variance, 0)), LEAST_SCATTER, MOST_SCATTER)
    stiffness = (
        2 * math.log2(NOISE * (1 << formats.AMPLITUDE_SHIFT) / (scatter * mean)) - formats.PRECISION_SHIFT
    )
    score = 2 * math.log(min(firing_hz * CHANCE_MS / 1000, 0.1)) - math.log1p(energy * scatter**2) - CAUTION
    return (
        int(np.clip(round(size * mean), 1, formats.AMPLITUDE_LIMIT)),
        int(np.clip(math.floor(stiffness + 0.3), 0, formats.PRECISION.high)),
        max(round(score * formats.ENERGY_ONE / (1 << formats.BIAS_SHIFT)), formats.BIAS.low),
    )
