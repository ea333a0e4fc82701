"""From labelled spike times to the matched classifier's table: templates, then their acceptance limits."""

from dataclasses import dataclass, replace

import numpy as np

from ...classifiers import matched
from ...classifiers.matched import Spec
from ...errors import CheckFailed
from ...table import Tables
from ..alignment import best_fit, cut
from ..background import Background
from ..evidence import MAD_PER_SIGMA, Evidence
from ..learner import Labelling

CAUTION = 7.0  # twice the log odds that a spike needs beyond the Gaussian's: real noise holds distant spikes
LEAST_SCATTER, MOST_SCATTER = 0.03, 0.25  # of a unit's amplitude
LEAST_VARIANCE = 0.3  # of the noise along a template: on very clean channels other errors are the larger
LARGEST_AMPLITUDE = 56.0  # leaves room to grow, and for an overlap, under the limit for artefacts
SHARES = (0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8)
QUANTISATION_LOSS = 0.005  # of a template's energy; bytes lose a tenth of this


@dataclass(frozen=True)
class Unit:
    """In floating point, and in the whitened trace's scale."""

    template: np.ndarray
    variance: float  # of the noise along the template
    spread: float  # variance of its spikes' heights, over that
    spikes_a_sample: float
    offset: int  # from the template's anchor, which lies on the trigger, to the spike's peak
    share: float = SHARES[0]

    @property
    def amplitude(self) -> float:
        return float(np.linalg.norm(self.template))


def fit(spec: Spec, evidence: Evidence, labelling: Labelling) -> Tables:
    background = labelling.hints.get("background")
    if background is None or len(background.filter) != spec.whitening_taps:
        background = Background.of(evidence, spec.whitening_taps)
    if background is None:
        return tables(spec, np.zeros(spec.whitening_taps), [])
    trains = [labelling.peaks[labelling.units == unit] for unit in range(labelling.unit_count)]

    # Templates come from the filter as it is rounded. Its gain is lowered until nothing can overflow.
    scale = matched.VALUE_ONE << matched.SUM_SHIFT
    size = np.abs(background.filter) * scale
    gain = min(1.0, 32000 / size.max(), 65000 / size.sum())
    for _ in range(2):
        weights = np.round(background.filter * scale * gain)
        rounded = replace(background, filter=weights / scale / gain)
        units = [_unit(spec, rounded, train) for train in trains]
        largest = gain * max((unit.amplitude for unit in units if unit), default=0)
        if largest <= LARGEST_AMPLITUDE:
            break
        gain *= LARGEST_AMPLITUDE / largest * 0.98
    units = [u and replace(u, template=u.template * gain, variance=u.variance * gain**2) for u in units]
    return tables(spec, weights, _with_shares(spec, background, labelling, weights, units))


def _unit(spec: Spec, background: Background, peaks: np.ndarray) -> Unit | None:
    """None for a unit without spikes. Given peaks may be a few samples off, each in its own way."""
    evidence, white = background.evidence, background.white
    peaks = peaks[(peaks >= 0) & (peaks < len(white))]
    peaks = peaks[background.usable[peaks]]
    if not len(peaks):
        return None
    before, length, reach = evidence.samples(0.6), evidence.samples(1.6), max(evidence.samples(0.2), 2)
    segments, times = cut(white, peaks, before + reach, length + 2 * reach), peaks.astype(float)
    for _ in range(3):
        delay = best_fit(segments, _mean(cut(white, times, before, length)), reach)[1]
        times = peaks + delay - np.median(delay)

    offset = round(background.peak_offset(times))
    times += background.peak_offset(times) - offset
    anchor = _anchor(spec, evidence.peaks, times + offset)
    waves = cut(white, times + offset + anchor, spec.taps_before, spec.taps)
    template = _mean(waves)
    amplitude = float(np.linalg.norm(template)) + 1e-9
    variance = max(
        float(np.mean((background.noise(spec.taps) @ template) ** 2)) / amplitude**2, LEAST_VARIANCE
    )
    heights = waves @ template / amplitude
    scatter = (np.median(np.abs(heights - np.median(heights))) / MAD_PER_SIGMA) ** 2 - variance
    scatter = np.clip(scatter, (LEAST_SCATTER * amplitude) ** 2, (MOST_SCATTER * amplitude) ** 2)
    return Unit(template, variance, 1 + scatter / variance, len(peaks) / background.usable.sum(), -anchor)


def _mean(waves: np.ndarray) -> np.ndarray:
    """Without the waveforms that another spike spoils."""
    misfit = ((waves - np.median(waves, axis=0)) ** 2).sum(axis=1)
    return waves[misfit <= 2 * np.median(misfit)].mean(axis=0)


def _anchor(spec: Spec, triggers: np.ndarray, peaks: np.ndarray) -> int:
    """Where, from its peaks, a unit's template should lie for the most triggers to reach it."""
    if not len(triggers):
        return 0
    reach = 3 * spec.search
    first = np.searchsorted(triggers, peaks - reach - spec.search)
    lags = triggers.take(first[:, None] + np.arange(8), mode="clip") - peaks[:, None]
    latest = spec.earliest - spec.search  # a later anchor would make events late

    def merit(anchor: int) -> float:
        distance = np.abs(anchor - lags + 0.25).min(axis=1)  # the last position rejects, the first does not
        reached = np.clip(spec.search - distance, 0, 1.5).mean() / 1.5
        return float(reached - 0.004 * distance.clip(0, spec.search).mean() - 0.01 * max(anchor - latest, 0))

    return max(range(-reach, reach + 1), key=merit)


def _with_shares(
    spec: Spec, background: Background, labelling: Labelling, weights: np.ndarray, units: list[Unit | None]
) -> list[Unit | None]:
    """Runs the classifier itself on the training triggers, and makes a unit stricter where that pays.

    A lenient unit keeps the spikes that others overlap; a strict one keeps out neurons that have no slot.
    Overlapped spikes are often unlabelled, so unlabelled events are taken for false only beyond a tenth.
    """
    evidence = background.evidence
    if not any(units) or not len(labelling.peaks):
        return units
    windows, tolerance = evidence.features(), evidence.samples(0.4)
    foreign = labelling.hints.get("foreign", np.zeros(0, np.int64))
    usable = background.usable[evidence.peaks] & (evidence.peaks <= labelling.peaks.max() + tolerance)
    errors = np.zeros((len(SHARES), len(units)))
    for row, share in enumerate(SHARES):
        trial = tables(spec, weights, [unit and replace(unit, share=share) for unit in units])
        evidence.tables |= trial
        verdicts = evidence.run(spec, windows)
        for index in range(len(units)):
            train = np.sort(labelling.peaks[labelling.units == index])
            events = (evidence.peaks + verdicts[:, 1])[usable & (verdicts[:, 0] == index)]
            hits, taken = (_count_near(events, other, tolerance) for other in (train, foreign))
            unlabelled = max(len(events) - hits - taken - 0.12 * len(train), 0)
            errors[row, index] = len(train) - hits + taken + unlabelled + (0.005 * len(train) + 0.5) * row
    return [
        unit and replace(unit, share=SHARES[row])
        for unit, row in zip(units, errors.argmin(axis=0), strict=True)
    ]


def _count_near(events: np.ndarray, train: np.ndarray, tolerance: int) -> int:
    return int(
        np.sum(
            np.searchsorted(train, events + tolerance, "right") > np.searchsorted(train, events - tolerance)
        )
    )


def quantised(template: np.ndarray) -> np.ndarray:
    """Signed bytes with the template's direction, and a norm as close to TEMPLATE_NORM as can be had.

    Units are compared by their heights squared, so an error in the norm would favour one of them.
    """
    ideal = template / np.linalg.norm(template) * matched.TEMPLATE_NORM
    taps = np.clip(np.round(ideal), -127, 127)
    for _ in range(len(taps)):
        excess = taps @ taps - matched.TEMPLATE_NORM**2
        trials = np.clip(taps + np.where(ideal > taps, 1, -1), -127, 127)
        gains = abs(excess) - np.abs(excess + trials**2 - taps**2) - 16 * (np.abs(trials - ideal) - 0.5)
        if gains.max() <= 4:
            break
        taps[gains.argmax()] = trials[gains.argmax()]
    kept = (taps @ ideal) ** 2 / (taps @ taps) / matched.TEMPLATE_NORM**2
    if kept < 1 - QUANTISATION_LOSS:
        raise CheckFailed(f"a template keeps only {kept:.1%} of its energy as bytes: use a shorter window")
    return taps.astype(np.int64)


def tables(spec: Spec, weights: np.ndarray, units: list[Unit | None]) -> Tables:
    """`weights` is the whitening filter in integers. A slot of zeros never wins."""
    shape, words = spec.shape, spec.tables[0].zeros()["word"]
    words[matched.WHITENING : shape.first_unit] = weights[::-1]
    for slot, unit in zip(words[shape.first_unit :].reshape(spec.units, -1), units, strict=False):
        if unit is None or unit.amplitude < 1e-3:
            continue
        odds = 2 * np.log(unit.spikes_a_sample) - np.log(unit.spread) - CAUTION
        bias = max(round(matched.SCORE_ONE * unit.variance * odds), -(1 << matched.BIAS_BITS - 1))
        steps = 1 << matched.STIFFNESS_BITS
        stiffness = min(round(steps / np.sqrt(unit.spread)), steps - 1)
        offset = np.clip(unit.offset + spec.earliest - spec.search, 0, (1 << matched.OFFSET_BITS) - 1)
        amplitude = round(unit.amplitude * (matched.VALUE_ONE << matched.AMPLITUDE_FRACTION))
        slot[matched.AMPLITUDE] = min(amplitude, 0xFFFF)
        slot[matched.SHAPE] = stiffness | bias << matched.STIFFNESS_BITS
        slot[matched.VERDICT] = round(unit.share * (1 << matched.SHARE_BITS)) | offset << matched.SHARE_BITS
        taps = np.append(quantised(unit.template), [0] * (spec.taps % 2)).astype(np.int64) & 0xFF
        slot[matched.TEMPLATE :] = taps[::2] | taps[1::2] << 8
    return {matched.TABLE: {"word": words & 0xFFFF}}
