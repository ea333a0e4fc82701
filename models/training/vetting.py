"""What every clustering learner needs around it: clean triggers going in, and only neurons coming out."""

from collections.abc import Callable

import numpy as np

from ..stage import Window
from .evidence import Evidence
from .learner import Labelling

MIN_SPIKES = 12
MAX_POINTS = 2000
ARTEFACT_SNR, ARTEFACT_COUNTS = 80, 6000  # an artefact is above both
ARTEFACT_MS = 15
BURST_MS, BURST_GROWTH = 20, 2.5  # a stretch whose noise is this many times the usual is a burst
MIN_SNR = 3.5
ECHO_MS = 4


def vetted(evidence: Evidence, cluster: Callable[[np.ndarray, Evidence], np.ndarray]) -> Labelling:
    """Clusters the features of the clean triggers. Units are numbered from the tallest down.

    The hint `noise` holds the peaks of clusters that are mere threshold crossings.
    """
    chosen = np.flatnonzero(evidence.passed() & undisturbed(evidence, evidence.peaks))
    if len(chosen) > MAX_POINTS:
        chosen = np.sort(np.random.default_rng(0).choice(chosen, MAX_POINTS, replace=False))
    peaks = evidence.peaks[chosen]
    if len(chosen) < MIN_SPIKES:
        return Labelling(peaks, np.full(len(peaks), -1))
    labels = np.asarray(cluster(evidence.features()[chosen].astype(float), evidence))

    waves = evidence.windows(Window(evidence.samples(0.6), evidence.samples(1.0)), peaks) / evidence.noise
    groups = [np.flatnonzero(labels == label) for label in np.unique(labels[labels >= 0])]
    groups = [group for group in groups if len(group) >= MIN_SPIKES]
    noise = [group for group in groups if _height(waves[group]) < MIN_SNR]
    groups = [
        group
        for group in groups
        if _height(waves[group]) >= MIN_SNR
        and not _is_echo(evidence, peaks[group])
        and not _is_mixture(waves[group], len(peaks))
    ]
    groups = _without_twins(groups, waves, evidence.samples(0.6))

    slots, warnings = evidence.design.classifier.unit_slots, []
    groups.sort(key=lambda group: -_height(waves[group]))
    if len(groups) > slots:
        warnings.append(
            f"found {len(groups)} units and kept the {slots} tallest, which is all that the design holds"
        )
    units = np.full(len(peaks), -1)
    for unit, group in enumerate(groups[:slots]):
        units[group] = unit
    rest = np.concatenate([np.zeros(0, int), *noise, *groups[slots:]])
    return Labelling(peaks, units, tuple(warnings), {"noise": np.sort(peaks[rest])})


def undisturbed(evidence: Evidence, peaks: np.ndarray) -> np.ndarray:
    """Which peaks lie clear of blanking, of artefacts and their tails, and of bursts of noise."""
    size = np.abs(evidence.trace.astype(np.int32))
    bad = evidence.blanked | (size > max(ARTEFACT_SNR * evidence.noise, ARTEFACT_COUNTS))
    block = evidence.samples(BURST_MS)
    blocks = len(size) // block
    # The lower quartile of a block stays put under the densest firing.
    quartile = np.quantile(size[: blocks * block].reshape(blocks, block), 0.25, axis=1)
    if blocks:
        bad[: blocks * block] |= np.repeat(quartile > BURST_GROWTH * max(np.median(quartile), 1), block)
    before = np.concatenate([[0], np.cumsum(bad)])
    reach = evidence.samples(ARTEFACT_MS)
    return before.take(peaks + reach, mode="clip") == before.take(peaks - reach, mode="clip")


def _height(waves: np.ndarray) -> float:
    return float(np.abs(np.median(waves, axis=0)).max())


def _is_echo(evidence: Evidence, peaks: np.ndarray) -> bool:
    """Whether most of these triggers closely follow another one: the late phase of a large spike."""
    previous = evidence.peaks.take(np.searchsorted(evidence.peaks, peaks) - 1, mode="clip")
    return bool(np.mean((peaks > previous) & (peaks - previous < evidence.samples(ECHO_MS))) > 0.7)


def _is_mixture(waves: np.ndarray, total: int) -> bool:
    """Whether a small cluster's waveforms have little in common, as with overlapping spikes."""
    centre = np.median(waves, axis=0)
    spread = np.median(np.mean((waves - centre) ** 2, axis=1))
    return len(waves) < 0.15 * total and bool(spread > 2 + 0.15 * np.mean(centre**2))


def _without_twins(groups: list[np.ndarray], waves: np.ndarray, reach: int) -> list[np.ndarray]:
    """Joins clusters whose mean waveforms differ by little more than a shift in time."""
    from scipy.signal import resample_poly

    fine, kept = 8, []  # type: tuple[int, list[tuple[np.ndarray, np.ndarray]]]
    for group in sorted(groups, key=len, reverse=True):
        shape = resample_poly(np.median(waves[group], axis=0), fine, 1, padtype="line")
        for index, (members, other) in enumerate(kept):
            if _same_shape(shape, other, reach * fine, fine):
                kept[index] = np.concatenate([members, group]), other
                break
        else:
            kept.append((group, shape))
    return [members for members, _ in kept]


def _same_shape(a: np.ndarray, b: np.ndarray, reach: int, step: int) -> bool:
    for first, second in ((a, b), (b, a)):
        for shift in range(reach):
            difference = (first[shift:] - second[: len(second) - shift])[::step]
            if np.abs(difference).max() < 0.07 * np.abs(a).max() + 0.4:
                return True
    return False
