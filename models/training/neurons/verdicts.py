"""What a unit is: a neuron, background, or interference."""

from collections.abc import Sized

import numpy as np
from scipy import fft

from ...numerics.noise import median
from .bank import Bank
from .findings import Verdict
from .thresholds import (
    BROAD_PEAK,
    BUSIER,
    CHANCE_PARTS,
    CLEAR_SIGMAS,
    CLOCK_JITTER,
    FASTEST_DRIVEN_HZ,
    HUM_LAG,
    JUMP_SHARE,
    LEAST_PART,
    LEAST_PEAK,
    LOCKED_SHARE,
    MAINS_HZ,
    MAINS_TOLERANCE,
    MODE_EDGES,
    PART_REACH,
    PART_SHARE,
    RATE,
    RIPPLE_HZ,
    SHARP_HZ,
    SHARP_SHARE,
    TALLEST_PEAK,
    TOP_HZ,
)
from .unit import Unit
from .waveforms import cut, distance_to_nearest, evenly
from .working_signal import WorkingSignal

JUMPS = Verdict(
    "interference",
    "jumps of the signal",
    "the signal jumps from one sample to the next, faster than a spike can: check for lost samples",
)
_RIPPLE = Verdict("interference", "a wave of the field potential, such as a ripple")


def verdict(
    working: WorkingSignal,
    residual: np.ndarray,
    unit: Unit,
    units: list[Unit],
    least_sigmas: float,
    least_peak: float = LEAST_PEAK,
) -> Verdict:
    judged = interference(unit.train.times, _wideband_waveform(working, unit), working.source.rate)
    if judged.kind == "interference":
        return judged
    wholes = (
        other for other in units if other.amplitude > unit.amplitude or is_busier(other.train, unit.train)
    )
    if keeps_time_with(unit.train.times, [other.train.times for other in wholes]):
        return Verdict("overhang", "a distant or late part of another unit's spikes")
    weak = unit.amplitude < CLEAR_SIGMAS
    if unit.amplitude**2 - unit.error < least_sigmas**2 or (weak and not _stands_out(residual, unit)):
        return Verdict("background", "multi-unit activity, which does not stand clear of the noise")
    if unit.peak(working) < (least_peak if weak else min(least_peak, BROAD_PEAK) * (len(residual) > 1)):
        return Verdict("background", "a distant neuron, whose peaks stay within the noise")
    return judged


def interference(times: np.ndarray, wave: np.ndarray, rate: float) -> Verdict:
    """Judges a train, in samples of the working signal, by its clock and by its `wave`, which is sampled at `rate`."""
    if _share_above(wave, TOP_HZ / rate) > JUMP_SHARE:
        return JUMPS
    if hum := mains(times / RATE):
        return hum
    if period := _period(times, np.diff(times)):
        if RIPPLE_HZ[0] < RATE / period < RIPPLE_HZ[1] and _is_brief(times) and _spike_like(wave, rate):
            return _RIPPLE
        source = f"locked to a stimulator or another clock of {RATE / period:.3g} Hz"
        if RATE / period > FASTEST_DRIVEN_HZ or not _spike_like(wave, rate):
            warning = f"{len(times)} pulses are {source}, and give no sorted event: blank them if you can"
            return Verdict("interference", f"pulses {source}", warning)
        return Verdict(warning=f"a unit's {len(times)} spikes are {source}: check that they are no artefacts")
    return Verdict()


def mains(seconds: np.ndarray) -> Verdict | None:
    """Gives a verdict on a train that repeats with the mains, however many pulses a cycle holds."""
    times = np.sort(seconds) * RATE
    lags = np.concatenate([times[step:] - times[:-step] for step in range(1, 8)])
    for hertz in MAINS_HZ:
        if _period(times, lags[np.abs(lags * hertz / RATE - 1) < 2 * MAINS_TOLERANCE]):
            # Three cycles of a ripple last as long as one of the mains, but a ripple is soon over.
            if _is_brief(times):
                return _RIPPLE
            source = f"locked to the {hertz:g} Hz mains"
            warning = f"{len(times)} pulses are {source}, and give no sorted event: check the grounding"
            return Verdict("interference", f"pulses {source}", warning)
    return None


def _is_brief(times: np.ndarray) -> bool:
    """Tells whether a train comes in bouts that are soon over."""
    return bool(np.mean(np.abs(distance_to_nearest(times, times + HUM_LAG)) < HUM_LAG / 2) < 0.5)


def _wideband_waveform(working: WorkingSignal, unit: Unit) -> np.ndarray:
    """Returns the mean waveform on the unit's home site, in sigmas, at the recording's own rate."""
    source, times = working.source, unit.train.times[evenly(len(unit.train), 200)]
    row, reach = source.values[[unit.train.home]].astype(np.float32), round(0.0015 * source.rate)
    return (
        cut(row, np.zeros(1, np.int64), working.frames(times), reach, reach)[:, 0].mean(axis=0) / source.one
    )


def _stands_out(residual: np.ndarray, unit: Unit) -> bool:
    """Tells whether the unit's heights form a mode of their own, and are not just the background's tail."""
    row = Bank([unit], len(residual)).heights(residual, 0, residual.shape[1], np.zeros(1, int))[0]
    maxima = row[1:-1][(row[1:-1] >= row[:-2]) & (row[1:-1] > row[2:])]
    steps = np.concatenate([maxima, unit.train.heights]) - unit.height
    lower, own = np.histogram(steps, MODE_EDGES)[0]
    return bool(lower < own)


def _period(times: np.ndarray, lags: np.ndarray) -> float:
    """Returns the commonest of `lags` if most spikes have another one or two such periods away, or else 0."""
    lags = lags[lags > 4 * CLOCK_JITTER]  # every train is within the jitter of itself
    if len(lags) < 2:
        return 0.0
    period = _modal_lag(lags)
    gaps = [np.abs(distance_to_nearest(times, times + cycles * period)) for cycles in (-2, -1, 1, 2)]
    return period if np.mean(np.min(gaps, axis=0) < CLOCK_JITTER) > LOCKED_SHARE else 0.0


def _spike_like(wave: np.ndarray, rate: float) -> bool:
    return _share_above(wave, min(SHARP_HZ / rate, 0.35)) < SHARP_SHARE and np.abs(wave).max() < TALLEST_PEAK


def _share_above(wave: np.ndarray, frequency: float) -> float:
    """Returns the share of the energy of `wave` above `frequency`, which is in cycles a sample."""
    power = np.abs(fft.rfft(wave * np.hanning(len(wave)))) ** 2
    return float(power[fft.rfftfreq(len(wave)) > frequency].sum() / (power.sum() + 1e-12))


def is_busier(train: Sized, other: Sized) -> bool:
    """Tells whether the first fires so much more that the other may be a rare ending of its spikes."""
    return len(train) > BUSIER * len(other)


def keeps_time_with(times: np.ndarray, wholes: list[np.ndarray]) -> bool:
    """Tells whether spikes come with those of other units, at delays steadier than a synapse could keep."""
    locked = np.zeros(len(times), bool)
    for other in wholes:
        gaps = distance_to_nearest(other, times)
        steady = np.abs(gaps - _modal_lag(gaps[np.abs(gaps) < PART_REACH])) < CLOCK_JITTER
        if steady.sum() > max(LEAST_PART * len(times), CHANCE_PARTS):
            locked |= steady
    return bool(locked.mean() > PART_SHARE)


def _modal_lag(lags: np.ndarray) -> float:
    """Returns the commonest lag, to within a clock's jitter, or 0 if there are none."""
    if not len(lags):
        return 0.0
    lags = np.sort(lags)
    ends = np.searchsorted(lags, lags + 2 * CLOCK_JITTER)
    first = int((ends - np.arange(len(lags))).argmax())
    return float(median(lags[first : ends[first]]))
