"""Whether a unit is two neurons, whether two units are one, and whether a unit is a sum of others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..neurons.modes import apart, divide
from ..neurons.thresholds import LEAST_LIKENESS, LEAST_SEPARATION, LEAST_SPIKES, TOP_HZ
from ..neurons.waveforms import cut
from .lengths import Lengths
from .unit import Unit
from .windows import ONE, Window, advanced, stacked

MOST_ATOMS = 200  # the shifted waveforms among which a pair is sought
COMPARED_SITES = 12  # those that tell neurons apart
LIKE_STEPS = 6  # a waveform is trusted to carry a spike this far
SURE_SPIKES = 30  # of each of two groups: with fewer, a valley between them may not show
# Shares of its energy by which a neuron's mean waveform may differ: between groups of spikes that alternate, and from
# one time to another. Along a probe that includes the errors of placing it.
STILL_SHARES, MOVING_SHARES, ALTERNATIONS = (0.02, 0.05), (0.03, 0.14), 0.5
# The same from one recording to another, apart from its size: on several sites, and on one.
OVERNIGHT_SHARES = 0.06, 0.04
OVERNIGHT_RATIO = 1.35
CLEARLY_APART, RIDGE_SHARE = 6.0, 0.3  # deviations, and a share of the energy, beyond which no neuron spreads
LEAST_GAIN, LEAST_GAIN_SHARE = 12.0, 0.03  # that a unit must explain beyond the best pair of others


def like(unit: Unit, shift: int) -> list[Window]:
    return [window for window in unit.heard if abs(window.shift - shift) <= LIKE_STEPS]


def cores(unit: Unit, windows: list[Window], shift: int, sites: np.ndarray, delay: float = 0.0) -> np.ndarray:
    """As they would be with the tissue at `shift`, read `delay` samples later; a row each."""
    lengths, shifts = unit.lengths, np.array([window.shift for window in windows])
    whole, wanted = stacked(windows, sites, slice(None)), unit.wave(shift, sites)
    for other in set(shifts.tolist()) - {shift}:
        whole[shifts == other] += wanted - unit.wave(other, sites)
    rows = whole.reshape(-1, lengths.length)
    return (advanced(rows, delay) if delay else rows)[:, lengths.core].reshape(len(windows), -1)


def _core(unit: Unit, wave: np.ndarray) -> np.ndarray:
    return wave[..., unit.lengths.core]


def _steadied(rows: np.ndarray, unit: Unit, shift: int) -> np.ndarray:
    """In deviations of the noise, and without what a slight delay or shift would explain, which may outweigh that."""
    sites, wave = unit.sites(shift)[:COMPARED_SITES], unit.wave(shift)[:COMPARED_SITES]
    slopes = [advanced(wave, 0.125) - advanced(wave, -0.125)]
    if unit.space.moves[unit.anchor]:
        slopes.append(unit.wave(shift + 1, sites) - unit.wave(shift - 1, sites))
    band = _band(unit.lengths)
    axes = np.linalg.qr((_core(unit, np.array(slopes)) @ band).reshape(len(slopes), -1).T)[0]
    rows = (rows.reshape(len(rows), -1, len(band)) @ band).reshape(len(rows), -1)
    return (rows - rows @ axes @ axes.T) / np.float32(unit.noise**0.5)


@cache
def _band(lengths: Lengths) -> np.ndarray:
    """Orthonormal cosines up to TOP_HZ. What a spike holds above that depends on where the samples fall."""
    from scipy.fft import dct

    length = lengths.core_stop - lengths.core_start
    kept = round(length * min(2 * TOP_HZ / 1000 / lengths.ms, 0.8))
    return dct(np.eye(length, dtype=np.float32), norm="ortho")[:, :kept]


def _gap(first: np.ndarray, second: np.ndarray) -> float:
    """The squared distance between two groups' means, less what their scatter adds to it."""
    scatter = sum(rows.var(axis=0, ddof=1).sum() / len(rows) for rows in (first, second))
    return float(np.sum((first.mean(axis=0) - second.mean(axis=0)) ** 2) - scatter)


def _shape_gap(first: np.ndarray, second: np.ndarray) -> float:
    common = first.mean(axis=0) + second.mean(axis=0)
    common /= np.linalg.norm(common) + 1e-9
    return _gap(*(rows - np.outer(rows @ common, common) for rows in (first, second)))


def _least_gap(unit: Unit, shift: int, first: Sequence[float], second: Sequence[float]) -> float:
    """Between two neurons that fired at these times. Groups that hardly alternate may be one neuron that changed."""
    sides = np.argsort([*first, *second]) < len(first)
    in_turn = np.count_nonzero(np.diff(sides)) <= ALTERNATIONS * min(len(first), len(second))
    return LEAST_SEPARATION**2 + _share(unit, bool(in_turn)) * unit.energy(shift) / unit.noise


def _share(unit: Unit, in_turn: bool) -> float:
    return (MOVING_SHARES if unit.space.moves[unit.anchor] else STILL_SHARES)[in_turn]


def second_mode(unit: Unit, shift: int, random: np.random.Generator) -> list[Window]:
    """The windows of a second neuron among the unit's, or none. The first is that which first had its name."""
    windows, sites = like(unit, shift), unit.sites(shift)[:COMPARED_SITES]
    if len(windows) < 2 * LEAST_SPIKES:
        return []
    rows = _steadied(cores(unit, windows, shift, sites), unit, shift)
    second = divide(rows, random)
    if second is None:
        return []
    times = np.array([window.time for window in windows])
    groups = times[~second].tolist(), times[second].tolist()
    chance = 4 + 8 * np.sqrt(np.count_nonzero(rows[0]) / len(rows))  # halving one cloud along its widest axis
    # Spikes of one shape are two neurons only while both sizes still come.
    lately = second[len(second) // 2 :]
    gap = _gap if min(lately.sum(), (~lately).sum()) > 1 else _shape_gap
    if gap(rows[second], rows[~second]) < chance + _least_gap(unit, shift, *groups):
        return []
    if inherited := [window for window in unit.windows if window.inherited]:
        first = _steadied(cores(unit, inherited, shift, sites), unit, shift).mean(axis=0)
    else:
        named = rows[[window.time >= unit.named_at for window in windows]]
        named = named if len(named) >= LEAST_SPIKES // 2 else rows
        first = named[: max(len(named) // 4, LEAST_SPIKES)].mean(axis=0)
    if np.linalg.norm(rows[second].mean(axis=0) - first) < np.linalg.norm(rows[~second].mean(axis=0) - first):
        second = ~second
    return [window for window, chosen in zip(windows, second, strict=True) if chosen]


@dataclass(frozen=True)
class Likeness:
    """`same` is None while there are too few spikes to tell.

    The second's spikes match best if taken `delay` later. The squared `distance` of the waveforms is then left.
    """

    same: bool | None
    delay: float = 0.0
    distance: float = np.inf


def likeness(first: Unit, second: Unit, shift: int) -> Likeness:
    sites = first.sites(shift)[:COMPARED_SITES]
    own, other = first.wave(shift)[:COMPARED_SITES], second.wave(shift, sites)
    heights = np.linalg.norm(own, axis=1), np.linalg.norm(other, axis=1)
    if heights[0] @ heights[1] <= LEAST_LIKENESS * np.linalg.norm(heights[0]) * np.linalg.norm(
        second.wave(shift)
    ):
        return Likeness(False)
    delay = first.delay_of(other, shift)
    one, two = (_core(first, wave) @ _band(first.lengths) for wave in (own, advanced(other, delay)))
    energies = float(np.sum(one**2)), float(np.sum(two**2))
    if np.sum(one * two) <= LEAST_LIKENESS * np.sqrt(energies[0] * energies[1]):
        return Likeness(False)
    doubt, distance = first.error(shift) + second.error(shift), float(np.sum((one - two) ** 2))
    if distance > 2 * doubt + CLEARLY_APART**2 + RIDGE_SHARE * min(energies):
        return Likeness(False, delay, distance)
    groups = like(first, shift), like(second, shift)
    # Training has parted these on more spikes than are kept here, so only a gap that has closed speaks against it.
    parted = all(unit.born < 0 and unit.name for unit in (first, second)) and distance > _crept(first, shift)
    if min(map(len, groups)) < LEAST_SPIKES // 2:
        close = distance < 2 * doubt + _share(first, True) * min(energies)
        if close and first.name and second.name and max(first.born, second.born) >= 0:
            return Likeness(
                None, delay, distance
            )  # a name that was earned on spikes is not lost on a prediction
        return Likeness(bool(close) and not parted, delay, distance)
    rows = cores(first, groups[0], shift, sites), cores(second, groups[1], shift, sites, delay)
    one, two = (_steadied(each, first, shift) for each in rows)
    # A busy unit's windows all come after a rare one's, so only their whole trains show that they alternate.
    named = first.name is not None and second.name is not None
    times = (first.history, second.history) if named else ([each.time for each in own] for own in groups)
    least = _least_gap(first, shift, *times)
    if _gap(one, two) < least:
        return Likeness(not parted or min(map(len, groups)) >= SURE_SPIKES, delay, distance)
    # A merger cannot be undone, so two names need no valley between them if they differ in more than size.
    if parted or apart(one, two) or (named and _shape_gap(one, two) > least):
        return Likeness(False, delay, distance)
    return Likeness(True if min(map(len, groups)) >= SURE_SPIKES else None, delay, distance)


def _crept(unit: Unit, shift: int) -> float:
    """The squared distance by which motion during training may have parted one neuron's spikes."""
    sites = unit.sites(shift)[:COMPARED_SITES]
    changes = (
        unit.wave(shift + steps, sites) - unit.wave(shift, sites) for steps in (-LIKE_STEPS, LIKE_STEPS)
    )
    return max(float(np.sum(_core(unit, change) ** 2)) for change in changes)


def is_inherited(unit: Unit, shift: int) -> bool:
    """Whether the spikes that a unit has heard are those of the neuron that its calibration was learned from."""
    sites, wave = unit.sites(shift)[:COMPARED_SITES], unit.wave(shift)[:COMPARED_SITES]
    rows, expected = cores(unit, like(unit, shift), shift, sites), _core(unit, wave).ravel()
    energy = max(float(expected @ expected), 1e-6)
    size = float(rows.mean(axis=0) @ expected) / energy
    off = _steadied(rows - size * expected, unit, shift)
    scatter = off.var(axis=0, ddof=1) / len(off)
    distance = np.sum(off.mean(axis=0) ** 2) - scatter.sum() - 2 * np.sqrt(2 * np.sum(scatter**2))
    ratio = OVERNIGHT_RATIO + unit.space.moves[unit.anchor] * (unit.error(shift) / energy) ** 0.5
    return bool(
        1 / ratio < size < ratio
        and distance * unit.noise < unit.error(shift) + OVERNIGHT_SHARES[unit.space.site_count == 1] * energy
    )


def is_overlap(unit: Unit, others: list[Unit], shift: int) -> bool:
    """Whether two spikes of `others`, each of about its usual size, add up to the unit's waveform."""
    if len(others) < 2:
        return False
    target = _core(unit, unit.wave(shift)[:COMPARED_SITES]).ravel()
    left = _left_by_pair(target, *_atoms(unit, others, shift))
    return bool(left < _least_gain(unit, shift))


def are_overlaps(unit: Unit, others: list[Unit], shift: int) -> bool:
    """Whether such pairs explain its spikes one by one. Their delays may differ, and then their mean is no pair."""
    if len(others) < 2 or not (windows := like(unit, shift)[-LEAST_SPIKES:]):
        return False
    rows = cores(unit, windows, shift, unit.sites(shift)[:COMPARED_SITES])
    own, atoms = _core(unit, unit.wave(shift)[:COMPARED_SITES]).ravel(), _atoms(unit, others, shift)
    gains = [_left_by_pair(row, *atoms) - (row @ row - (row @ own) ** 2 / (own @ own)) for row in rows]
    return bool(np.median(gains) < _least_gain(unit, shift))


def _least_gain(unit: Unit, shift: int) -> float:
    """The energy that a unit must explain beyond the best pair of others."""
    return LEAST_GAIN + LEAST_GAIN_SHARE * unit.energy(shift) + unit.error(shift)


def _atoms(unit: Unit, others: list[Unit], shift: int) -> tuple[np.ndarray, np.ndarray]:
    """The others' waveforms in the unit's core, at every delay, and the owner of each."""
    sites, lengths = unit.sites(shift)[:COMPARED_SITES], unit.lengths
    room, length = 2 * lengths.search, lengths.core_stop - lengths.core_start
    starts = np.arange(-room, room + 0.1, 0.5) + room + lengths.core_start
    padded = (np.pad(other.wave(shift, sites), ((0, 0), (room, 0))) for other in others)
    atoms = [cut(wave, np.arange(len(sites)), starts, 0, length).reshape(len(starts), -1) for wave in padded]
    return np.vstack(atoms), np.repeat(np.arange(len(others)), len(starts))


def _left_by_pair(target: np.ndarray, atoms: np.ndarray, owners: np.ndarray) -> float:
    """The energy that the best two atoms of different owners leave."""
    useful = np.argsort(-(atoms @ target), kind="stable")[:MOST_ATOMS]
    atoms, owners = atoms[useful], owners[useful]
    gram, own = atoms @ atoms.T, atoms @ target
    energy = np.diag(gram)
    first = (own[:, None] * energy - own * gram) / np.maximum(np.outer(energy, energy) - gram**2, 1e-6)
    first = first.clip(0.75, 1.25)
    gain = first * (2 * own[:, None] - first * energy[:, None] - first.T * gram)
    return float(target @ target - (gain + gain.T)[owners[:, None] != owners].max(initial=0))


def without(unit: Unit, second: list[Window], shift: int) -> list[Window]:
    """The unit's windows but for a `second` neuron's. Those at unlike shifts go by the two waveforms."""
    compared = set(like(unit, shift))
    first = [
        window for window in unit.windows if window.inherited or (window in compared and window not in second)
    ]
    waveforms = unit.fitted(first), unit.fitted(second)

    def stays(window: Window) -> bool:
        index = unit.index(window.shift)
        own, other = (np.sum(_core(unit, window.counts / ONE - each.at(index)) ** 2) for each in waveforms)
        return bool(own <= other)

    return first + [window for window in unit.heard if window not in compared and stays(window)]
