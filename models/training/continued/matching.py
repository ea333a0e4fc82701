"""Compiled: which unit each trigger belongs to, and which shift of the tissue it speaks for.

The signal is shaped (channels and a row of zeros, frames), in deviations of the noise. Scores are twice the log
likelihood against noise, for a size that has a Gaussian prior around 1.
"""

from typing import NamedTuple

import numpy as np

from ..neurons.waveforms import LEAD, PHASES, SINC, TAPS, add_filtered, borrowing_vector_kernel, vector_kernel
from .lengths import Lengths

SIZE_PRECISION = 1 / 0.15**2
LEAST_SIZE, MOST_SIZE = 0.4, 1.7
LEAST_SCORE = 22.0
LEAST_PEAK = 3.8  # what is left of a trigger once larger spikes are subtracted
TIGHT_SITES = 8
# What a spike may leave: so many deviations of the noise's own energy, and this share of its own.
CHANCE_SIGMAS, MISFIT = 4.0, 0.05
LEFT_PEAK, LEFT_SHARE = 5.0, 0.5  # it may leave such a peak at its trigger, or this share of the trigger's
NONE = -1


class Bank(NamedTuple):
    """The units' waveforms side by side, as Waveform has them, and the noise."""

    sites: np.ndarray
    maps: np.ndarray
    courses: np.ndarray
    energy: np.ndarray
    error: np.ndarray
    ranks: np.ndarray
    noise: np.ndarray  # each channel's variance


class Triggers(NamedTuple):
    """In order of size, the largest first. A tick is a short stretch in which the tissue keeps its place."""

    frames: np.ndarray
    channels: np.ndarray
    ticks: np.ndarray


class Matches(NamedTuple):
    """For each trigger. `heights` is what the larger spikes left of its peak: a lobe of theirs leaves little."""

    heights: np.ndarray
    units: np.ndarray
    times: np.ndarray
    sizes: np.ndarray
    fits: np.ndarray


@borrowing_vector_kernel
def _score(correlation: float, energy: float) -> tuple[float, float]:
    """And the size."""
    size = (correlation + SIZE_PRECISION) / (energy + SIZE_PRECISION)
    size = min(max(size, LEAST_SIZE), MOST_SIZE)
    return size * (2 * correlation - size * energy) - SIZE_PRECISION * (size - 1) ** 2, size


@borrowing_vector_kernel
def _correlate(
    signal: np.ndarray, bank: Bank, lengths: Lengths, unit: int, index: int, frame: int, work: np.ndarray
) -> tuple[float, float]:
    """The greatest correlation of a unit's core around `frame`, and the time of that."""
    lags, core = 2 * lengths.search + 1, lengths.core_stop - lengths.core_start
    first = frame - lengths.before + lengths.core_start - lengths.search
    mixed, sums = work[0, : core + lags - 1], work[1, :lags]
    sums[:] = 0
    for rank in range(bank.ranks[unit]):
        course = bank.courses[unit, rank, lengths.core_start : lengths.core_stop]
        mixed[:] = 0
        for site in range(bank.sites.shape[2]):
            weight, row = bank.maps[unit, index, rank, site], signal[bank.sites[unit, index, site], first:]
            for n in range(len(mixed)):
                mixed[n] += weight * row[n]
        for tap in range(core):
            weight, row = course[tap], mixed[tap:]
            for n in range(lags):
                sums[n] += weight * row[n]
    best = 1
    for n in range(2, lags - 1):
        best = n if sums[n] > sums[best] else best
    slope, curve = sums[best + 1] - sums[best - 1], 2 * sums[best] - sums[best + 1] - sums[best - 1]
    step = min(max(slope / (2 * curve), -0.5), 0.5) if curve > 0 else 0.0
    return sums[best] + slope * step / 4, frame - lengths.search + best + step


@borrowing_vector_kernel
def add_spike(
    signal: np.ndarray, bank: Bank, lengths: Lengths, spike: tuple[int, int, float, float], work: np.ndarray
) -> None:
    """`spike` is a unit, the index of its shift, a time and a size."""
    unit, index, time, size = spike
    first = int(np.ceil(time - lengths.before))
    whole, phase = divmod(int((first - time + lengths.before) * PHASES + 0.5), PHASES)
    course = work[0, : lengths.length - TAPS - 1]
    for rank in range(bank.ranks[unit]):
        course[:] = 0
        add_filtered(bank.courses[unit, rank, whole:], SINC[phase], np.float32(size), course)
        for site in range(bank.sites.shape[2]):
            weight = bank.maps[unit, index, rank, site]
            row = signal[bank.sites[unit, index, site], first + LEAD :]
            for n in range(len(course)):
                row[n] += weight * course[n]


@borrowing_vector_kernel
def _fits(signal: np.ndarray, bank: Bank, lengths: Lengths, spike: tuple[int, int, float, float]) -> bool:
    """Whether a spike that has been subtracted leaves no more than noise and its own scatter would."""
    unit, index, time, size = spike
    first, left, values = int(time + 0.5) - lengths.before, np.float32(0), 0.0
    for site in bank.sites[unit, index, :TIGHT_SITES]:
        row = signal[site, first + lengths.tight_start : first + lengths.tight_stop]
        values += len(row) * bank.noise[site]
        for n in range(len(row)):
            left += row[n] * row[n]
    slack = size**2 * (MISFIT * bank.energy[unit, index] + 2 * bank.error[unit, index])
    return (
        left < values + CHANCE_SIGMAS * np.sqrt(2 * values * bank.noise[bank.sites[unit, index, 0]]) + slack
    )


@borrowing_vector_kernel
def _best_spike(
    signal: np.ndarray,
    bank: Bank,
    lengths: Lengths,
    near: np.ndarray,
    indices: np.ndarray,
    frame: int,
    work: np.ndarray,
) -> tuple[int, float, float]:
    """The unit, time and size, among the units that are `near`."""
    best, found = LEAST_SCORE, (NONE, float(frame), 0.0)
    for unit in range(len(near)):
        if near[unit]:
            correlation, time = _correlate(signal, bank, lengths, unit, indices[unit], frame, work)
            score, size = _score(correlation, bank.energy[unit, indices[unit]])
            if score > best:
                best, found = score, (unit, time, size)
    return found


@borrowing_vector_kernel
def peak(signal: np.ndarray, channel: int, frame: int) -> float:
    """The size of the lightly smoothed signal around a frame."""
    row, largest = signal[channel], 0.0
    for n in range(frame - 2, frame + 3):
        largest = max(largest, abs(row[n - 1] + 2 * row[n] + row[n + 1]) / 6**0.5)
    return largest


@vector_kernel
def peaks(signal: np.ndarray, channels: np.ndarray, frames: np.ndarray) -> np.ndarray:
    sizes = np.empty(len(frames))
    for n in range(len(frames)):
        sizes[n] = peak(signal, channels[n], frames[n])
    return sizes


@borrowing_vector_kernel
def subtract_spikes(
    signal: np.ndarray,
    bank: Bank,
    lengths: Lengths,
    near: np.ndarray,
    indices: np.ndarray,
    triggers: Triggers,
    found: Matches,
    work: np.ndarray,
) -> None:
    """Explains each trigger by one spike. One that fits badly is tried again, and at last put back.

    `near` is shaped (channels, units), and `indices`, of the units' shifts, (ticks, units).
    """
    for _ in range(2):
        for n in range(len(triggers.frames)):
            frame, channel, shifts = triggers.frames[n], triggers.channels[n], indices[triggers.ticks[n]]
            if found.units[n] != NONE:
                if _explains(signal, bank, lengths, triggers, found, n, shifts):
                    continue
                add_spike(signal, bank, lengths, _spike(found, n, shifts), work)
                found.units[n] = NONE
            found.heights[n] = peak(signal, channel, frame)
            if found.heights[n] >= LEAST_PEAK:
                unit, time, size = _best_spike(signal, bank, lengths, near[channel], shifts, frame, work)
                found.units[n], found.times[n], found.sizes[n] = unit, time, size
                if unit != NONE:
                    add_spike(signal, bank, lengths, (unit, shifts[unit], time, -size), work)
    for n in range(len(triggers.frames)):
        if found.units[n] != NONE:
            found.fits[n] = _explains(signal, bank, lengths, triggers, found, n, indices[triggers.ticks[n]])
    for n in range(len(triggers.frames)):
        if found.units[n] != NONE and not found.fits[n]:
            add_spike(signal, bank, lengths, _spike(found, n, indices[triggers.ticks[n]]), work)


@borrowing_vector_kernel
def _explains(
    signal: np.ndarray,
    bank: Bank,
    lengths: Lengths,
    triggers: Triggers,
    found: Matches,
    n: int,
    indices: np.ndarray,
) -> bool:
    """A broad, faint unit may fit on its own sites, and yet leave a neighbour's spike standing at the trigger."""
    channel = triggers.channels[n]
    most = max(LEFT_PEAK * np.sqrt(bank.noise[channel]), LEFT_SHARE * found.heights[n])
    return peak(signal, channel, triggers.frames[n]) < most and _fits(
        signal, bank, lengths, _spike(found, n, indices)
    )


@borrowing_vector_kernel
def _spike(found: Matches, n: int, indices: np.ndarray) -> tuple[int, int, float, float]:
    return found.units[n], indices[found.units[n]], found.times[n], found.sizes[n]


@borrowing_vector_kernel
def _score_shifts(
    signal: np.ndarray,
    bank: Bank,
    lengths: Lengths,
    spike: tuple[int, int, int, int],
    projections: np.ndarray,
    scores: np.ndarray,
) -> None:
    """`spike` is a unit, its first and last index, and a frame. `scores` are by index."""
    unit, low, high, frame = spike
    first, ranks = frame - lengths.before + lengths.core_start, bank.ranks[unit]
    stamp = np.float32(projections[-1, 0] + 1)  # marks the channels that have been projected for this unit
    projections[-1, 0] = stamp
    for index in range(low, high + 1):
        correlation = np.float32(0)
        for site in range(bank.sites.shape[2]):
            channel = bank.sites[unit, index, site]
            own = projections[channel]
            if own[-1] != stamp:
                own[-1], row = stamp, signal[channel, first:]
                for rank in range(ranks):
                    course, total = (
                        bank.courses[unit, rank, lengths.core_start : lengths.core_stop],
                        np.float32(0),
                    )
                    for n in range(len(course)):
                        total += course[n] * row[n]
                    own[rank] = total
            for rank in range(ranks):
                correlation += own[rank] * bank.maps[unit, index, rank, site]
        scores[index] = _score(correlation, bank.energy[unit, index])[0]


@vector_kernel
def shift_scores(
    signal: np.ndarray,
    bank: Bank,
    lengths: Lengths,
    near: np.ndarray,
    indices: np.ndarray,
    triggers: Triggers,
    reach: int,
    work: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """Each trigger's best score with the tissue from -`reach` to `reach` steps beyond the units' `indices`.

    Also gives the unit that fits best at any shift, or NONE if even that fits badly.
    """
    last = bank.energy.shape[1] - 1
    best = np.zeros((len(triggers.frames), 2 * reach + 1))
    winners, scores = np.full(len(best), NONE), np.zeros(last + 1)
    projections = np.zeros((len(signal) + 1, bank.courses.shape[1] + 1), np.float32)
    for n in range(len(best)):
        frame, top, winner, place = triggers.frames[n], LEAST_SCORE, NONE, 0
        for unit in range(len(indices)):
            now = indices[unit]
            low, high = max(now - reach, 0), min(now + reach, last)
            if low > high or not near[triggers.channels[n], unit]:
                continue
            facing = _facing(bank, unit, low, high, triggers.channels[n], now)
            time = _correlate(signal, bank, lengths, unit, facing, frame, work)[1]
            _score_shifts(signal, bank, lengths, (unit, low, high, int(time + 0.5)), projections, scores)
            for index in range(low, high + 1):
                best[n, index - now + reach] = max(best[n, index - now + reach], scores[index])
                if scores[index] > top:
                    top, winner, place = scores[index], unit, index
        if winner != NONE:
            correlation, time = _correlate(signal, bank, lengths, winner, place, frame, work)
            size = _score(correlation, bank.energy[winner, place])[1]
            add_spike(signal, bank, lengths, (winner, place, time, -size), work)
            winners[n] = winner if _fits(signal, bank, lengths, (winner, place, time, size)) else NONE
            add_spike(signal, bank, lengths, (winner, place, time, size), work)
    return best, winners


@borrowing_vector_kernel
def _facing(bank: Bank, unit: int, low: int, high: int, channel: int, now: int) -> int:
    """The index nearest to `now` at which the channel is among the unit's closest, to time its spike by."""
    best, distance = min(max(now, low), high), high - low + 1
    for index in range(low, high + 1):
        for site in bank.sites[unit, index, :4]:
            if site == channel and abs(index - now) < distance:
                best, distance = index, abs(index - now)
    return best
