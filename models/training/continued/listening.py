"""From a block of signal and its triggers to the tissue's shift, each unit's spikes, and the strays."""

from dataclasses import dataclass, field

import numpy as np

from ...numerics.noise import MAD_PER_SIGMA
from ..neurons.artefacts import SEEN_SITES, is_witnessed
from ..neurons.waveforms import TAPS, cut
from .lengths import Lengths
from .matching import LEAST_PEAK, NONE, Bank, Matches, Triggers, peaks, shift_scores, subtract_spikes
from .motion import TICK_S, Motion
from .space import Space
from .unit import Unit
from .waveform import RANK
from .windows import Recorded, Window, in_counts

VOTING_UM, CROWDED_UM = 38.0, 110.0
TRIGGERING_SHARE = 0.3
CROWDED_MS, LOBES_MS = 1.0, 3.5  # two spikes this close spoil each other; a spike has lobes this long after
# A smaller peak beside a spike is no second spike below this share of its height: if a unit fits it, and if none
# does. It may be a misfit, or an early lobe that an inherited template lacks.
LEFT_OVER = 0.2, 0.6
RECORDED_MS = 2.0  # either side
JUMP_STEPS = 16  # the furthest that the tissue is looked for, once it has been found
VOTING_PEAK, VOTES_A_SECOND = 5.5, 80  # of each stretch; weaker spikes say little of their place
TRUST, MOST_EVIDENCE, VOTES_A_UNIT = 0.5, 5.0, 4  # no spike and no unit may move the tissue by itself
STRAY_PEAK = 5.0
NOISE_STRIDE, LEAST_NOISE_SAMPLES, NOISE_BLOCKS = 9, 500, 10
SPIKES_IN_NOISE = 1.1  # by which the spikes of a busy channel raise the estimate of its variance
USUAL_SIZES = 0.76, 1.35  # of a rested spike, against its unit's waveform
BURST_MS = 30.0  # a spike that follows its unit's last so soon is tired, and teaches nothing
MOST_FRESH, MOST_A_BLOCK, FEW_A_BLOCK = 60, 8, 2
BACKGROUND_S = 1.5  # between two windows of something that is known to be no neuron


@dataclass(frozen=True)
class Block:
    """The white signal from the frame `first` on, shaped (channels and a row of zeros, frames), and its triggers.

    It is in deviations of the noise, and its spikes are subtracted in place. No trigger lies within `margin` of its
    ends. `recording` is shaped (frames, channels), and its row 0 is the frame `first`.
    """

    first: int
    white: np.ndarray
    recording: np.ndarray
    decimation: int
    seconds: float
    channels: np.ndarray
    frames: np.ndarray


@dataclass
class Heard:
    strays: list[tuple[int, Window]] = field(default_factory=list)  # by channel: what no unit explains
    track: np.ndarray = field(default_factory=lambda: np.zeros((0, 0)))  # each stretch's shift in each tick


def margin(lengths: Lengths) -> int:
    return lengths.length + lengths.search + TAPS


class Listener:
    def __init__(self, space: Space, lengths: Lengths, motion: Motion, rate: float) -> None:
        self.space, self.lengths, self.motion, self.rate = space, lengths, motion, rate
        self._work = np.zeros((2, lengths.length + 2 * lengths.search + 1), np.float32)
        self._noise_blocks = 0
        self._banked: list[object] = []
        self._bank = self._empty_bank(0)

    @property
    def reach(self) -> int:
        return self.space.reach if self.motion.searching else JUMP_STEPS

    def hear(self, block: Block, units: list[Unit]) -> Heard:
        """Gives each unit its spikes, and the windows of those that it can learn from."""
        count = max(round(block.seconds / TICK_S), 1)
        self._measure_noise(block)
        sizes = peaks(block.white, block.channels, block.frames) / np.sqrt(self.space.noise[block.channels])
        order = np.argsort(-sizes, kind="stable")
        frames, sizes = block.frames[order], sizes[order]
        ticks = np.clip((frames - margin(self.lengths)) / self.rate / block.seconds * count, 0, count - 1)
        triggers, bank = Triggers(frames, block.channels[order], ticks.astype(int)), self._banked_up(units)
        pairs = self._neighbours(triggers)
        track = self._follow(block, units, triggers, sizes, pairs, count)

        if self.motion.searching:
            return Heard([], track)
        shifts = np.rint(track @ self.motion.shares.T).astype(int)
        indices = self._indices(units, shifts)
        near = np.any([self._triggering(row) for row in (indices.min(axis=0), indices.max(axis=0))], axis=0)
        indices = indices.clip(0, 2 * self.space.reach)
        blank = np.zeros(len(frames))
        found = Matches(blank.copy(), np.full(len(frames), NONE), frames + 0.0, blank, blank > 0)
        subtract_spikes(block.white, bank, self.lengths, near, indices, triggers, found, self._work)

        return Heard(self._share_out(block, units, triggers, found, pairs, shifts, sizes), track)

    def _measure_noise(self, block: Block) -> None:
        """It may have risen since training, and then every spike would seem to fit badly."""
        some = np.abs(block.white[:-1, 2 * margin(self.lengths) :: NOISE_STRIDE])
        if some.shape[1] >= LEAST_NOISE_SAMPLES:
            variance = np.maximum((np.median(some, axis=1) / MAD_PER_SIGMA) ** 2 / SPIKES_IN_NOISE, 1)
            self._noise_blocks = min(self._noise_blocks + 1, NOISE_BLOCKS)
            self.space.noise[:-1] += (variance - self.space.noise[:-1]) / self._noise_blocks

    def _share_out(
        self,
        block: Block,
        units: list[Unit],
        triggers: Triggers,
        found: Matches,
        pairs: np.ndarray,
        shifts: np.ndarray,
        heights: np.ndarray,
    ) -> list[tuple[int, Window]]:
        """Gives the units their spikes and windows, and returns the strays."""
        alone, leading = self._isolation(triggers, found, pairs)
        strays, taken = [], np.zeros(len(units), int)
        for n in sorted(np.flatnonzero(found.heights >= LEAST_PEAK).tolist(), key=found.times.__getitem__):
            number, channel, time = found.units[n], int(triggers.channels[n]), block.first + found.times[n]
            unit, size = None if number == NONE else units[number], np.float32(found.sizes[n])
            tired = unit is not None and self._is_tired(unit, time)
            if not unit or not found.fits[n]:
                if leading[n] and not tired and heights[n] >= STRAY_PEAK:
                    shift, sites = int(shifts[triggers.ticks[n], channel]), self.space.around(channel)
                    strays.append((channel, self._window(block, float(triggers.frames[n]), shift, sites, 0)))
                continue
            # Smaller neighbours that fit well enough would otherwise wear a rare neuron's waveform down to theirs.
            # And the background would swallow a neuron that is a little larger.
            usual = unit.state == "interference" or (
                size < USUAL_SIZES[1] and (size > USUAL_SIZES[0] or unit.state == "background")
            )
            if usual or tired:
                unit.fire(time, float(size))
            wanted = self._is_wanted(unit, taken[number], time) if usual else heights[n] >= STRAY_PEAK
            # The lobes that a short template lacks pass for other spikes.
            if (alone[n] or (leading[n] and unit.is_incomplete)) and not tired and wanted:
                shift = int(shifts[triggers.ticks[n], unit.anchor])
                window = self._window(
                    block, found.times[n], shift, unit.sites(shift), size * unit.wave(shift)
                )
                # A lick may fit a neuron on its own sites, and would draw that unit's waveform towards itself.
                if usual and not (unit.name and self._is_witnessed(window, block.decimation)):
                    unit.take([window])
                    taken[number] += 1
                else:
                    strays.append((channel, window.on(self.space.around(channel))))
        return strays

    def _is_witnessed(self, window: Window, decimation: int) -> bool:
        recorded = window.recorded
        return bool(
            recorded and is_witnessed(recorded.samples[:SEEN_SITES], recorded.far, self.rate * decimation)
        )

    def _is_wanted(self, unit: Unit, taken: int, time: float) -> bool:
        """Whether a unit that has `taken` so many windows in this block needs another."""
        if unit.state in ("background", "interference") and len(unit.windows) > MOST_FRESH / 2:
            return time - unit.windows[-1].time > BACKGROUND_S * self.rate
        # On one wire the core tracks it meanwhile.
        settled = self.space.site_count == 1 and len(unit.windows) > 2 * MOST_FRESH and not unit.changing
        return unit.fresh < MOST_FRESH and taken < (FEW_A_BLOCK if settled else MOST_A_BLOCK)

    def _is_tired(self, unit: Unit, time: float) -> bool:
        """Of a unit that fires fast, all but the closest spikes count as rested."""
        if len(unit.spikes) < 2:
            return False
        usual = (unit.spikes[-1][0] - unit.spikes[0][0]) / (len(unit.spikes) - 1)
        return time - unit.spikes[-1][0] < min(BURST_MS * self.rate / 1000, usual / 2)

    def _window(
        self, block: Block, time: float, shift: int, sites: np.ndarray, own: np.ndarray | int
    ) -> Window:
        lengths, reach = self.lengths, round(RECORDED_MS * self.lengths.ms)
        wave = cut(block.white, sites, np.array([time]), lengths.before, lengths.length - lengths.before)[0]
        real, middle = sites[sites < self.space.channels], round(time)
        far = self.space.witnesses[real[0]] if len(real) else real
        span = slice((middle - reach) * block.decimation, (middle + reach) * block.decimation + 1)
        recorded = Recorded(
            block.first + middle, real, block.recording[span, real].T, block.recording[span, far].T
        )
        return Window(block.first + time, shift, sites, in_counts(wave + own), recorded)

    def _follow(
        self,
        block: Block,
        units: list[Unit],
        triggers: Triggers,
        sizes: np.ndarray,
        pairs: np.ndarray,
        count: int,
    ) -> np.ndarray:
        """Each stretch's shift in each of `count` ticks."""
        motion = self.motion
        if not len(motion.groups):
            return np.zeros((count, 0))
        voting = (sizes >= VOTING_PEAK) & self.space.moves[triggers.channels]
        larger, smaller = pairs.T
        after = triggers.frames[smaller] - triggers.frames[larger]
        voting[smaller[after > -CROWDED_MS * self.lengths.ms]] = False
        chosen = np.flatnonzero(voting)
        most = round(VOTES_A_SECOND * block.seconds * len(motion.groups))
        chosen = chosen[
            np.argsort(triggers.frames[chosen] % 61, kind="stable")[:most]
        ]  # of any size and time
        voters = Triggers(*(column[chosen] for column in triggers))

        indices = self._indices(units, np.rint(motion.now).astype(int)[None])[0]
        near = self._near(units, indices, VOTING_UM + self.reach * self.space.step_um)
        near &= np.array([unit.state not in ("background", "interference") for unit in units], bool)
        scores, winners = shift_scores(
            block.white, self._bank, self.lengths, near, indices, voters, self.reach, self._work
        )
        sure = winners != NONE
        votes = np.bincount(winners[sure], minlength=1)[winners[sure]]
        evidence = np.maximum(TRUST * (scores - scores.max(axis=1, keepdims=True))[sure] / 2, -MOST_EVIDENCE)
        evidence *= np.minimum(VOTES_A_UNIT / votes, 1)[:, None] ** 0.5
        return motion.follow(count, voters.ticks[sure], voters.channels[sure], evidence)

    def _indices(self, units: list[Unit], shifts: np.ndarray) -> np.ndarray:
        """Shaped (ticks, units), from each channel's `shifts`. They may lie beyond the units' waveforms."""
        anchors, origins = (
            np.array([getattr(unit, key) for unit in units], int) for key in ("anchor", "origin")
        )
        return np.ascontiguousarray(shifts[:, anchors] - origins + self.space.reach)

    def _triggering(self, indices: np.ndarray) -> np.ndarray:
        """Shaped (channels, units): where each unit's spikes may have their largest peak."""
        units, inside = np.arange(len(indices)), indices.clip(0, 2 * self.space.reach)
        heights = np.linalg.norm(self._bank.maps[units, inside], axis=1)
        tall = (heights >= TRIGGERING_SHARE * heights.max(axis=1, keepdims=True)) & (indices == inside)[
            :, None
        ]
        near = np.zeros((self.space.channels + 1, len(units)), bool)
        near[self._bank.sites[units, inside], units[:, None]] = tall
        return near[:-1]

    def _near(self, units: list[Unit], indices: np.ndarray, within_um: float) -> np.ndarray:
        """Which units each channel's triggers are matched against."""
        inside = indices.clip(0, 2 * self.space.reach)
        centres = self._bank.sites[np.arange(len(units)), inside, 0]
        present = (centres < self.space.channels) & (np.abs(indices - inside) <= self.reach)
        return np.ascontiguousarray((self.space.distances[:, centres * present] <= within_um) & present)

    def _neighbours(self, triggers: Triggers) -> np.ndarray:
        """Pairs of triggers that are close in place and time, the larger first."""
        order, pairs = np.argsort(triggers.frames, kind="stable"), [np.zeros((0, 2), int)]
        frames, channels = triggers.frames[order], triggers.channels[order]
        for step in range(1, len(order)):
            soon = np.flatnonzero(frames[step:] - frames[:-step] < LOBES_MS * self.lengths.ms)
            if not len(soon):
                break
            soon = soon[self.space.distances[channels[soon], channels[soon + step]] <= CROWDED_UM]
            pairs.append(np.column_stack([order[soon], order[soon + step]]))
        return np.sort(np.vstack(pairs), axis=1)

    def _isolation(
        self, triggers: Triggers, found: Matches, pairs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Which spikes have no other beside them, and which are no lobe or neighbour of a larger spike."""
        larger, smaller = pairs[(found.heights[pairs] >= LEAST_PEAK).all(axis=1)].T
        after = (triggers.frames[smaller] - triggers.frames[larger]) / self.lengths.ms
        close = np.abs(after) < CROWDED_MS
        leading = np.ones(len(found.fits), bool)
        leading[smaller[close | (after > 0) & ~found.fits[larger]]] = False
        alone = leading.copy()
        share = np.where(found.fits[smaller], *LEFT_OVER)
        alone[larger[close & (found.heights[smaller] > share * found.heights[larger])]] = False
        return alone, leading

    def _banked_up(self, units: list[Unit]) -> Bank:
        if len(units) > len(self._bank.ranks):
            self._bank, self._banked = self._empty_bank(len(units) + 32), []
        self._banked += [None] * (len(units) - len(self._banked))
        for number, unit in enumerate(units):
            if self._banked[number] is not unit.waveform:
                self._banked[number] = unit.waveform
                for name, rows in zip(Bank._fields[:-1], self._bank, strict=False):
                    rows[number] = getattr(unit.waveform, name)
        return self._bank

    def _empty_bank(self, count: int) -> Bank:
        shape, sites = (count, 2 * self.space.reach + 1), self.space.site_count
        return Bank(
            np.zeros((*shape, sites), np.int32),
            np.zeros((*shape, RANK, sites), np.float32),
            np.zeros((count, RANK, self.lengths.length), np.float32),
            np.zeros(shape, np.float32),
            np.zeros(shape, np.float32),
            np.zeros(count, np.int64),
            self.space.noise,
        )
