"""The compiled search for the likeliest spikes in a stretch of signal.

It works on `heights`, each unit's matched filter output at each sample, and `costs`, the score that a spike would
lose there to the spikes placed so far. Placing a spike changes both by rows of the bank's tables.
"""

from typing import NamedTuple

import numpy as np

from .thresholds import AFTER, BEFORE, MS, RECOVERY, REFRACTORY
from .waveforms import LEAD, PHASES, SINC, TAPS, add_filtered, borrowing_vector_kernel, vector_kernel

LAGS = BEFORE + AFTER  # of the tables, to either side
STRIDE = 2048  # samples of a matched filter that are worked on at a time, within the first cache
FINE = 4  # steps of a table a sample
REACH = 24  # spikes this close to a candidate are searched together
EDGE = REACH + TAPS
CELL = 16  # samples that share a value of `recent`
MEMORY = 3 * RECOVERY // CELL
DECAY = np.exp(-(np.arange(MEMORY) * CELL + CELL + REFRACTORY) / RECOVERY).astype(np.float32)
TOGETHER = 4  # most spikes of one search
STARTS = 6
PAIR_REACH = 8  # from the best single spike, within which a pair's first is sought
SWEEPS = 4
DOUBT_SIGMAS = 4.0  # a unit's height that is left near a fit calls for a wider search
TIRED_SCATTER = 0.2  # of the height that fatigue takes away
UNIT, TIME, SIZE, HEIGHT = range(4)  # a spike's columns; its size is its height, drawn towards the expected
AMPLITUDE, SCATTER, FATIGUE, BIAS, FLOOR = range(5)  # a prior's columns


class Tables(NamedTuple):
    """Pairs (u, v) of units that overlap are the rows `starts[u]` to `starts[u + 1]` of `links`."""

    priors: np.ndarray
    starts: np.ndarray
    links: np.ndarray  # v, the pair's number, and the first and the last lag at which the two overlap
    rows: np.ndarray  # [u, v]: the pair's number, or -1
    hidden: np.ndarray  # [u, v]: whether a search around u misses a unit like v
    overlaps: np.ndarray  # [pair, step, LAGS + lag]: v's height `lag` after a spike of u that is `step` late
    clashes: np.ndarray  # [pair, LAGS + lag]: the cost of that pair of spikes


@vector_kernel
def correlate(
    signal: np.ndarray,
    start: int,
    sites: np.ndarray,
    weights: np.ndarray,
    courses: np.ndarray,
    heights: np.ndarray,
) -> None:
    """Adds a unit's matched filter to `heights`; `start` is the first sample under the first of them."""
    mixed = np.empty(STRIDE + LAGS + TAPS, np.float32)
    for first in range(0, len(heights), STRIDE):
        part = heights[first : first + STRIDE]
        for rank in range(len(courses)):
            _mix(signal, start + first, sites, weights[:, rank], mixed[: len(part) + LAGS + TAPS])
            for tap in range(0, LAGS, TAPS):
                if courses[rank, tap : tap + TAPS].any():
                    add_filtered(mixed[tap:], courses[rank, tap:], np.float32(1), part)


@borrowing_vector_kernel
def _mix(signal: np.ndarray, start: int, sites: np.ndarray, weights: np.ndarray, mixed: np.ndarray) -> None:
    """The weighted sum of the sites from `start` on. Four a pass spare loads and stores of the sum."""
    mixed[:] = 0
    low, high, whole = max(-start, 0), max(min(len(mixed), signal.shape[1] - start), 0), len(sites) // 4 * 4
    inside, first = mixed[low:high], start + low
    for k in range(0, whole, 4):
        a, b = signal[sites[k], first:], signal[sites[k + 1], first:]
        c, d = signal[sites[k + 2], first:], signal[sites[k + 3], first:]
        p, q, r, s = weights[k], weights[k + 1], weights[k + 2], weights[k + 3]
        for n in range(len(inside)):
            inside[n] += p * a[n] + q * b[n] + r * c[n] + s * d[n]
    for k in range(whole, len(sites)):
        row, weight = signal[sites[k], first:], weights[k]
        for n in range(len(inside)):
            inside[n] += weight * row[n]


@borrowing_vector_kernel
def _any_above(row: np.ndarray, floor: float) -> bool:
    """A count vectorises, and a search would not."""
    count = np.int32(0)
    for n in range(len(row)):
        count = np.int32(count + (row[n] > floor))
    return bool(count)


@borrowing_vector_kernel
def _place(
    tables: Tables, heights: np.ndarray, costs: np.ndarray, unit: int, time: float, size: float, sign: float
) -> None:
    """Takes a spike out of the signal, or with a `sign` of -1 puts it back."""
    whole = int(time)
    fine = (time - whole) * FINE
    step = int(fine)
    late = np.float32(sign * size * (fine - step))
    early, once = np.float32(sign * size) - late, np.float32(sign)
    for link in range(tables.starts[unit], tables.starts[unit + 1]):
        first = max(whole + tables.links[link, 2], 0)
        stop = min(whole + tables.links[link, 3] + 1, heights.shape[1])
        if first < stop:
            lag, other, pair = LAGS + first - whole, tables.links[link, 0], tables.links[link, 1]
            height, cost = heights[other, first:stop], costs[other, first:stop]
            one, two = tables.overlaps[pair, step, lag:], tables.overlaps[pair, step + 1, lag:]
            clash = tables.clashes[pair, lag:]
            for n in range(len(height)):
                height[n] -= early * one[n] + late * two[n]
            for n in range(len(cost)):
                cost[n] += once * clash[n]


@borrowing_vector_kernel
def _height_at(heights: np.ndarray, unit: int, time: float) -> float:
    whole, phase = divmod(int(time * PHASES + 0.5), PHASES)
    total = 0.0
    for k in range(TAPS):
        total += SINC[phase, k] * heights[unit, whole - LEAD + k]
    return total


@borrowing_vector_kernel
def _judge(priors: np.ndarray, unit: int, height: float, recent: float) -> tuple[float, float]:
    """A spike's score, and its likeliest size."""
    expected = priors[unit, AMPLITUDE] / (1 + priors[unit, FATIGUE] * recent)
    variance = priors[unit, SCATTER] ** 2 + (TIRED_SCATTER * (priors[unit, AMPLITUDE] - expected)) ** 2
    strain = (height - expected) / (1 + variance)
    return height**2 - strain * (height - expected) + priors[unit, BIAS], height - strain


@borrowing_vector_kernel
def _summit(heights: np.ndarray, unit: int, n: int) -> tuple[float, float]:
    """The time and the height of the top next to sample `n`."""
    left, middle, right = heights[unit, n - 1], heights[unit, n], heights[unit, n + 1]
    shift = (right - left) / (2 * (2 * middle - left - right) + 1e-6)
    return n + shift, middle + (right - left) * shift / 4


@borrowing_vector_kernel
def _best(
    tables: Tables, heights: np.ndarray, costs: np.ndarray, recent: np.ndarray, around: int, found: np.ndarray
) -> int:
    """Fills `found` with the likeliest single spikes among a unit's neighbours: rows of score, unit and time."""
    count = 0
    for link in range(tables.starts[around], tables.starts[around + 1]):
        unit = tables.links[link, 0]
        row, floor = heights[unit], np.float32(tables.priors[unit, FLOOR])
        if not _any_above(row[: 2 * EDGE], floor):
            continue
        for n in range(TAPS, 2 * EDGE + 1 - TAPS):
            if row[n] > floor and row[n] >= row[n - 1] and row[n] > row[n + 1]:
                time, height = _summit(heights, unit, n)
                score = _judge(tables.priors, unit, height, recent[unit])[0] - costs[unit, int(time)]
                if score > 0 and (count < len(found) or score > found[count - 1, 0]):
                    count = min(count + 1, len(found))
                    k = count - 1
                    while k and found[k - 1, 0] < score:
                        found[k, 0], found[k, 1], found[k, 2] = (
                            found[k - 1, 0],
                            found[k - 1, 1],
                            found[k - 1, 2],
                        )
                        k -= 1
                    found[k, 0], found[k, 1], found[k, 2] = score, unit, time
    return count


@borrowing_vector_kernel
def _best_of_pair(
    tables: Tables, heights: np.ndarray, recent: np.ndarray, singles: np.ndarray, found: np.ndarray
) -> None:
    """Fills `found` as a row of `_best`, with the first spike of the likeliest pair near the best of `singles`.

    Two spikes that partly cancel fit best where neither would alone, so every delay is tried.
    """
    priors, centre = tables.priors, int(singles[0, 2])
    found[0], found[1], found[2] = -np.inf, singles[0, 1], singles[0, 2]
    for k in range(len(singles)):
        unit = int(singles[k, 1])
        repeated = False
        for earlier in singles[:k, 1]:
            repeated |= earlier == unit
        if repeated:
            continue
        size = priors[unit, AMPLITUDE] / (1 + priors[unit, FATIGUE] * recent[unit])
        for whole in range(max(centre - PAIR_REACH, TAPS), min(centre + PAIR_REACH, 2 * EDGE - TAPS)):
            for step in range(0, FINE, 2):
                time = whole + step / FINE
                first = 2 * size * _height_at(heights, unit, time) - size**2 + priors[unit, BIAS]
                for link in range(tables.starts[unit], tables.starts[unit + 1] if first > -(size**2) else 0):
                    other, pair = tables.links[link, 0], tables.links[link, 1]
                    row, lent = heights[other, TAPS:], tables.overlaps[pair, step, LAGS + TAPS - whole :]
                    top = np.float32(0)
                    for n in range(2 * REACH + 1):
                        top = max(top, row[n] - np.float32(size) * lent[n])
                    score = first + _judge(priors, other, float(top), recent[other])[0]
                    if other != unit and score > found[0]:
                        found[0], found[1], found[2] = score, unit, time


@borrowing_vector_kernel
def _score(
    tables: Tables, heights: np.ndarray, costs: np.ndarray, recent: float, unit: int, time: float, size: float
) -> float:
    """Of a spike of a given size that is not placed."""
    priors, height = tables.priors, _height_at(heights, unit, time)
    expected = priors[unit, AMPLITUDE] / (1 + priors[unit, FATIGUE] * recent)
    variance = priors[unit, SCATTER] ** 2 + (TIRED_SCATTER * (priors[unit, AMPLITUDE] - expected)) ** 2
    fit = 2 * size * height - size**2 - (size - expected) ** 2 / variance
    return fit + priors[unit, BIAS] - costs[unit, int(time)]


@borrowing_vector_kernel
def _grow(
    tables: Tables,
    heights: np.ndarray,
    costs: np.ndarray,
    recent: np.ndarray,
    around: int,
    spikes: np.ndarray,
    top: np.ndarray,
) -> tuple[int, float]:
    """From the first of `spikes`, adds the best further ones, and chooses each anew given the others."""
    unit, time, size = int(spikes[0, UNIT]), spikes[0, TIME], spikes[0, SIZE]
    total, count = _score(tables, heights, costs, recent[unit], unit, time, size), 1
    _place(tables, heights, costs, unit, time, size, 1.0)
    for _ in range(8):
        before, k = total, min(count, TOGETHER - 1)
        while k >= 0:
            if k < count:
                unit, time, size = int(spikes[k, UNIT]), spikes[k, TIME], spikes[k, SIZE]
                _place(tables, heights, costs, unit, time, size, -1.0)
                total -= _score(tables, heights, costs, recent[unit], unit, time, size)
                count -= 1
                spikes[k, UNIT], spikes[k, TIME] = spikes[count, UNIT], spikes[count, TIME]
                spikes[k, SIZE] = spikes[count, SIZE]
            if _best(tables, heights, costs, recent, around, top):
                unit, time = int(top[0, 1]), top[0, 2]
                size = _judge(tables.priors, unit, _height_at(heights, unit, time), recent[unit])[1]
                total += _score(tables, heights, costs, recent[unit], unit, time, size)
                _place(tables, heights, costs, unit, time, size, 1.0)
                spikes[count, UNIT], spikes[count, TIME] = spikes[k, UNIT], spikes[k, TIME]
                spikes[count, SIZE] = spikes[k, SIZE]
                spikes[k, UNIT], spikes[k, TIME], spikes[k, SIZE] = unit, time, size
                count += 1
            k -= 1
        if total < before + 1:
            break
    return count, total


@borrowing_vector_kernel
def _tire(recent: np.ndarray, unit: int, time: float, sign: float) -> None:
    row = recent[unit, int(time + REFRACTORY + MS) // CELL :]
    for n in range(min(len(row), MEMORY)):
        row[n] += sign * DECAY[n]


@borrowing_vector_kernel
def candidates(
    tables: Tables, heights: np.ndarray, costs: np.ndarray, recent: np.ndarray, found: np.ndarray
) -> int:
    """Fills `found` with the score, unit and sample of each spike that would be likelier than none."""
    count = 0
    for unit in range(len(heights)):
        row, floor = heights[unit], np.float32(tables.priors[unit, FLOOR])
        for first in range(EDGE, len(row) - EDGE - 1, 2 * EDGE):
            stop = min(first + 2 * EDGE, len(row) - EDGE - 1)
            for n in range(first, stop if _any_above(row[first:stop], floor) else first):
                if row[n] > floor and row[n] >= row[n - 1] and row[n] > row[n + 1] and count < len(found):
                    height = _summit(heights, unit, n)[1]
                    score = _judge(tables.priors, unit, height, recent[unit, n // CELL])[0] - costs[unit, n]
                    if score > 0:
                        found[count, 0], found[count, 1], found[count, 2] = score, unit, n
                        count += 1
    return count


@vector_kernel
def settle(
    tables: Tables,
    heights: np.ndarray,
    costs: np.ndarray,
    recent: np.ndarray,
    queue: np.ndarray,
    spikes: np.ndarray,
    count: int,
    gains: np.ndarray,
) -> int:
    """Searches anew around each candidate that still stands, and keeps what scores better. Returns the count.

    A spike that won without meeting all its rivals gets a search of its own.
    A spike that is withdrawn gets a unit of -1. `gains` gets each change of the total score, at its sample.
    """
    width, units = 2 * EDGE + 1, len(heights)
    local, dues = np.zeros((units, width), np.float32), np.zeros((units, width), np.float32)
    tired, lifted = np.zeros(units, np.float32), np.zeros(TOGETHER, np.int64)
    starts, top = np.zeros((STARTS + 1, 3)), np.zeros((1, 3))
    trial, best = np.zeros((TOGETHER + 1, 3)), np.zeros((TOGETHER + 1, 3))
    # Spikes are chained by their cell of time.
    heads, links = np.full(heights.shape[1] // CELL + 1, -1), np.full(len(spikes), -1)
    for s in range(count):
        cell = int(spikes[s, TIME]) // CELL
        links[s], heads[cell] = heads[cell], s
    q, unopposed = 0, [(0, 0)][:0]
    while (q < len(queue) or unopposed) and count + TOGETHER <= len(spikes):
        again = len(unopposed) > 0
        if again:
            around, centre = unopposed.pop()
        else:
            around, centre, q = int(queue[q, 1]), int(queue[q, 2]), q + 1
            height = max(heights[around, centre - 1], heights[around, centre], heights[around, centre + 1])
            score = _judge(tables.priors, around, 1.05 * height, recent[around, centre // CELL])[0]
            if height <= 0 or score <= costs[around, centre]:
                continue
        origin, old, taken = centre - EDGE, 0.0, 0
        for cell in range((centre - REACH) // CELL, (centre + REACH) // CELL + 1):
            s = heads[cell]
            while s >= 0:
                unit, time, size = int(spikes[s, UNIT]), spikes[s, TIME], spikes[s, SIZE]
                if (
                    unit >= 0
                    and tables.rows[around, unit] >= 0
                    and abs(time - centre) < REACH - 1
                    and taken < TOGETHER - 1
                ):
                    _place(tables, heights, costs, unit, time, size, -1.0)
                    _tire(recent, unit, time, -1.0)
                    old += _score(tables, heights, costs, recent[unit, centre // CELL], unit, time, size)
                    lifted[taken], taken = s, taken + 1
                s = links[s]

        most, kept, start, tries = 0.0, 0, 0, 1
        while start < tries:
            for link in range(tables.starts[around], tables.starts[around + 1]):
                unit = tables.links[link, 0]
                tired[unit] = recent[unit, centre // CELL]
                one, two, three, four = local[unit], heights[unit, origin:], dues[unit], costs[unit, origin:]
                for n in range(width):
                    one[n], three[n] = two[n], four[n]
            if start == 0:
                choices = _best(tables, local, dues, tired, around, starts[:STARTS])
                if not choices:
                    break
            if start == 1:
                _best_of_pair(tables, local, tired, starts[:choices], starts[choices])
            # The first try is greedy. The others start from a spike of its usual size, which leaves room for another.
            unit, time = int(starts[max(start - 1, 0), 1]), starts[max(start - 1, 0), 2]
            size = _judge(tables.priors, unit, _height_at(local, unit, time), tired[unit])[1]
            if start:
                size = min(
                    size, tables.priors[unit, AMPLITUDE] / (1 + tables.priors[unit, FATIGUE] * tired[unit])
                )
            trial[0, UNIT], trial[0, TIME], trial[0, SIZE] = unit, time, size
            grown, total = _grow(tables, local, dues, tired, around, trial, top)
            if total > most:
                most, kept, trial, best = total, grown, best, trial
            if start == 0 and size > 2 * DOUBT_SIGMAS and _doubtful(tables, local, dues, unit, best, kept):
                tries += choices + 1
            start += 1

        if most > old + 0.5:
            gains[centre] += most - old
            for k in range(taken):
                spikes[lifted[k], UNIT] = -1
            for k in range(kept):
                spikes[count, UNIT], spikes[count, TIME] = best[k, UNIT], best[k, TIME] + origin
                spikes[count, SIZE] = best[k, SIZE]
                cell = int(spikes[count, TIME]) // CELL
                links[count], heads[cell] = heads[cell], count
                lifted[k], count = count, count + 1
                unit, sample = int(best[k, UNIT]), int(best[k, TIME]) + origin
                if not again and tables.hidden[around, unit] and EDGE <= sample < heights.shape[1] - EDGE - 1:
                    unopposed.append((unit, sample))
            taken = kept
        for k in range(taken):
            unit, time, size = int(spikes[lifted[k], UNIT]), spikes[lifted[k], TIME], spikes[lifted[k], SIZE]
            _place(tables, heights, costs, unit, time, size, 1.0)
            _tire(recent, unit, time, 1.0)
    return count


@borrowing_vector_kernel
def _doubtful(
    tables: Tables, heights: np.ndarray, costs: np.ndarray, unit: int, spikes: np.ndarray, count: int
) -> bool:
    """Whether a greedy fit may be wrong: it took spikes that overlap, or it left something."""
    for k in range(count):
        for other in range(k):
            pair = tables.rows[int(spikes[k, UNIT]), int(spikes[other, UNIT])]
            lag = int(spikes[other, TIME] - spikes[k, TIME])
            if pair >= 0 and abs(tables.overlaps[pair, 0, LAGS + lag]) > 0.15:
                return True
    for link in range(tables.starts[unit], tables.starts[unit + 1]):
        other, pair = tables.links[link, 0], tables.links[link, 1]
        if tables.overlaps[pair, 0, LAGS] ** 2 > 0.1:
            for n in range(EDGE - REACH // 2, EDGE + REACH // 2):
                if abs(heights[other, n]) > DOUBT_SIGMAS:
                    return True
    return False


@borrowing_vector_kernel
def polish(
    tables: Tables,
    heights: np.ndarray,
    costs: np.ndarray,
    recent: np.ndarray,
    spikes: np.ndarray,
    chosen: np.ndarray,
    gains: np.ndarray,
) -> None:
    """Fits each spike's time and size again given all the others, and withdraws it if it no longer scores."""
    for s in chosen:
        unit, time, size = int(spikes[s, UNIT]), spikes[s, TIME], spikes[s, SIZE]
        if unit < 0:
            continue
        tired, n = recent[unit, int(time) // CELL], int(time + 0.5)
        _place(tables, heights, costs, unit, time, size, -1.0)
        gains[n] -= _score(tables, heights, costs, tired, unit, time, size)
        _tire(recent, unit, time, -1.0)
        n += int(heights[unit, n + 1] > heights[unit, n]) - int(heights[unit, n - 1] > heights[unit, n])
        if (
            heights[unit, n] >= max(heights[unit, n - 1], heights[unit, n + 1])
            and TAPS <= n < len(gains) - TAPS
        ):
            time = _summit(heights, unit, n)[0]
        height = _height_at(heights, unit, time)
        size = _judge(tables.priors, unit, height, tired)[1]
        score = _score(tables, heights, costs, tired, unit, time, size)
        if score > 0:
            gains[n] += score
            spikes[s, TIME], spikes[s, SIZE], spikes[s, HEIGHT] = time, size, height
            _place(tables, heights, costs, unit, time, size, 1.0)
            _tire(recent, unit, time, 1.0)
        else:
            spikes[s, UNIT] = -1
