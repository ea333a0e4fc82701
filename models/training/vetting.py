"""What every clustering learner needs around it: clean triggers going in, and only neurons coming out.

A few features cannot tell whether a cluster is noise, or the twin of another with a different alignment.
The host has the whole waveforms, and they can.
"""

from collections.abc import Callable

import numpy as np
from scipy.spatial import KDTree

from .alignment import best_fit, cut
from .background import WHITENING_MS, Background
from .evidence import Evidence
from .learner import Labelling
from .learners import templates
from .robust import whitened
from .template_mixture import LEAST_SPIKES, MOST_SPIKES, Cluster, TemplateMixture, spike_centres
from .weeding import neurons, weed

MIN_SPIKES = 12
ARTEFACT_SNR, ARTEFACT_COUNTS = 80, 6000  # an artefact is above both
ARTEFACT_MS = 15
BURST_MS, BURST_GROWTH = 20, 2.5  # a stretch whose noise is this many times the usual is a burst
REFINEMENTS = 3
CONFUSION = 0.25  # share of a unit's spikes that lie among another's, from which the user is told


def vetted(
    evidence: Evidence, cluster: Callable[[np.ndarray, Evidence], np.ndarray], refine: bool = False
) -> Labelling:
    """Clusters the features of the clean triggers, joins twins, and drops what is no neuron.

    With `refine`, waveforms also split clusters, move spikes between them and add units that were missed.
    Units are numbered from the tallest down.
    """
    chosen = clean_triggers(evidence)
    background = Background.of(evidence, evidence.samples(WHITENING_MS) + 1)
    if len(chosen) < MIN_SPIKES or background is None:
        return Labelling(np.zeros(0, np.int64), np.zeros(0, np.int64))
    peaks, points = evidence.peaks[chosen], evidence.features()[chosen].astype(float)
    labels = np.asarray(cluster(points, evidence))

    smooth = background.smoothed()
    centres = spike_centres(smooth.white, peaks, evidence.rate)
    mixture = TemplateMixture(smooth, centres, templates.Spec.least_sigmas)
    clusters = [_aligned(mixture, peaks[labels == label]) for label in np.unique(labels[labels >= 0])]
    clusters = mixture.merge([found for found in clusters if found.size >= LEAST_SPIKES])
    if refine:
        for again in range(REFINEMENTS):
            missed = mixture.seeds(len(clusters)) if again else []
            clusters = mixture.fit([found.template for found in clusters] + missed, 3)
            clusters = weed(mixture, mixture.merge(mixture.fit(mixture.split(mixture.merge(clusters)), 3)))
    clusters = neurons(mixture, weed(mixture, clusters), background.usable)
    clusters.sort(key=lambda found: -found.amplitude)

    slots, warnings = evidence.design.classifier.unit_slots, []
    if len(clusters) > slots:
        warnings.append(f"found {len(clusters)} units and kept the {slots} tallest: the design holds no more")
    trains = [found.times + background.peak_offset(found.times) for found in clusters[:slots]]
    times = np.round(np.concatenate([np.zeros(0), *trains])).astype(np.int64)
    numbers = np.repeat(np.arange(len(trains)), [len(train) for train in trains]).astype(np.int64)
    order = np.argsort(times, kind="stable")
    units = evidence.units(Labelling(times, numbers))[chosen]
    warnings += _confusions(points[units >= 0], units[units >= 0])
    return Labelling(times[order], numbers[order], tuple(warnings))


def clean_triggers(evidence: Evidence) -> np.ndarray:
    """Indices of the triggers to learn from: the first that are undisturbed and pass the design's gate."""
    return np.flatnonzero(evidence.passed() & undisturbed(evidence, evidence.peaks))[:MOST_SPIKES]


def examples(evidence: Evidence, labelling: Labelling) -> dict[int, np.ndarray]:
    """The features of each unit's triggers, and under -1 those of the clean triggers that have no unit."""
    points, units = evidence.features().astype(float), evidence.units(labelling)
    clean = clean_triggers(evidence)
    if labelling.unit_count:  # a learner need not have looked at all of a long recording
        clean = clean[evidence.peaks[clean] <= labelling.peaks.max()]
    groups = {unit: points[units == unit] for unit in range(labelling.unit_count)}
    return groups | {-1: points[clean[units[clean] < 0]]}


def undisturbed(evidence: Evidence, peaks: np.ndarray) -> np.ndarray:
    """Which peaks lie clear of blanking, of artefacts and their tails, and of bursts of noise."""
    size = np.abs(evidence.trace.astype(np.int32))
    bad = evidence.blanked | (size > max(ARTEFACT_SNR * evidence.noise, ARTEFACT_COUNTS))
    block = evidence.samples(BURST_MS)
    if blocks := len(size) // block:
        # The lower quartile of a block stays put under the densest firing.
        quartile = np.sort(size[: blocks * block].reshape(blocks, block), axis=1)[:, block // 4]
        usual = np.median(quartile[quartile > 0]) if quartile.any() else 1
        bad[: blocks * block] |= np.repeat(quartile > BURST_GROWTH * usual, block)
    spoilt, reach = np.flatnonzero(bad), evidence.samples(ARTEFACT_MS)
    return np.searchsorted(spoilt, peaks + reach) == np.searchsorted(spoilt, peaks - reach)


def _aligned(mixture: TemplateMixture, peaks: np.ndarray) -> Cluster:
    """The waveforms of a cluster's triggers, aligned on their own mean."""
    starts = peaks
    if len(mixture.centres):
        nearest = mixture.centres[np.searchsorted((mixture.centres[1:] + mixture.centres[:-1]) / 2, peaks)]
        starts = np.where(np.abs(nearest - peaks) <= mixture.reach, nearest, peaks)
    segments = cut(mixture.white, starts, mixture.before + mixture.reach, mixture.length + 2 * mixture.reach)
    times = starts.astype(float)
    for _ in range(3):
        times = starts + best_fit(segments, np.median(mixture.cut(times), axis=0), mixture.reach)[1]
    return mixture.gather(np.median(mixture.cut(times), axis=0) + 1e-9, times)[0]


def _confusions(points: np.ndarray, units: np.ndarray) -> list[str]:
    """A sentence for each pair of units whose spikes often have the other's as nearest neighbour."""
    if len(np.unique(units)) < 2:
        return []
    scaled = whitened(points, units)
    counts = np.zeros((units.max() + 1,) * 2)
    np.add.at(counts, (units, units[KDTree(scaled).query(scaled, [2])[1][:, 0]]), 1)
    shares = counts / np.maximum(counts.sum(axis=1, keepdims=True), 1)
    return [
        f"units {a} and {b} overlap in this design's features and will often be confused: "
        "the preset `matched` parts them better"
        for a, b in np.argwhere(np.triu(np.maximum(shares, shares.T), 1) > CONFUSION)
    ]
