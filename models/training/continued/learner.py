"""Keeps the units: starts new ones, refits, splits and merges them, and gives names to neurons."""

from collections import Counter, deque

import numpy as np

from ...specs.stage import MAX_UNITS
from ..neurons.artefacts import artefact
from ..neurons.crowd import is_in_crowd
from ..neurons.families import is_remnant, is_variant, opens_bursts, resembles
from ..neurons.thresholds import RATE
from ..neurons.verdicts import interference, keeps_time_with
from .comparing import Likeness, are_overlaps, is_inherited, is_overlap, like, likeness, second_mode, without
from .lengths import Lengths
from .listening import STRAY_PEAK, Block, Listener
from .motion import Motion
from .seeding import STRONG_SIGMAS, Strays
from .space import Space
from .unit import REMEMBERED_SPIKES, Unit
from .update import Change, Name
from .windows import Window, largest_lobe, stacked

NAMING_SPIKES, STRONG_NAMING_SPIKES = 12, 8  # clean and rested ones; a neuron has had 10 to 30 by then
PROVING_SPIKES = 6  # new ones, that a part which was split off must get, and that an expected unit must
FRESH_SHARE, LEAST_FRESH = 0.2, 2  # of its windows must be new before a unit is fitted again
BACKGROUND_FRESH, CHANGING_FRESH = 40, 12
# These bound the work, however many neurons there are. They grow in proportion beyond so many channels.
FITS_A_SECOND, REVIEWS_A_SECOND, SEARCHES_A_SECOND, PACED_CHANNELS = 32, 10, 24, 384
NEIGHBOUR_UM = 70.0
PATIENCE_S = 300.0  # for a unit without a name to fire again
DOUBTED_SPIKES = 60
BUSIER = 3
BACKGROUND_SIGMAS, OVERLAPPED_SHARE = 11.0, 0.07
STRANGERS_S = 1.5  # in which strangers can show, before a calibration is trusted
ANCHOR_STEPS = 24  # a unit that has moved further is anchored anew


class Learner:
    """It is deterministic: what it makes of a signal depends on how that is cut into blocks, and on nothing else."""

    def __init__(
        self,
        space: Space,
        lengths: Lengths,
        motion: Motion,
        rate: float,
        most_units: int,
        room: int = MAX_UNITS,
    ) -> None:
        """A channel has `room` for so many names at a time."""
        self.space, self.lengths, self.motion, self.rate = space, lengths, motion, rate
        self.most_units, self._room = most_units, room
        self._most_names = max(room, MAX_UNITS - 1)  # a small table keeps the last number for "unsorted"
        self.keeps_families = False  # whether a name may have several templates, for its shapes within bursts
        self.units: list[Unit] = []
        self.changes: list[Change] = []
        # Each channel counts the names that it has given, so that none is used twice.
        self.numbers = np.zeros(space.channels, int)
        self.frame, self._shifts, self._decimation = 0, motion.now, 1
        self._listener, self._strays = Listener(space, lengths, motion, rate), Strays(space, lengths)
        self._parents: dict[Unit, Name | None] = {}
        self._agreeing: list[Unit] = []  # expected units whose spikes are as their calibration has them
        self._disproved: set[Unit] = set()
        self._trusted: set[int] = set()  # the groups in which the calibration has proved to be of this tissue
        self._random = np.random.default_rng(0)
        self._pace = max(space.channels / PACED_CHANNELS, 1)

    def shift(self, unit: Unit) -> int:
        return round(self._shifts[unit.anchor])

    def learn(self, block: Block) -> np.ndarray:
        """Gives each stretch's shift in each tick of the block."""
        heard, self._decimation = self._listener.hear(block, self.units), block.decimation
        self.frame, self._shifts = block.first + block.white.shape[1], self.motion.now
        for channel, window in heard.strays:
            self._strays.add(channel, window)
        for group in self._strays.seeds(round(SEARCHES_A_SECOND * self._pace * block.seconds)):
            self._review(self._start(group))
        reviews = round(REVIEWS_A_SECOND * self._pace * block.seconds)
        for unit in self._overdue()[: round(FITS_A_SECOND * self._pace * block.seconds)]:
            if unit in self.units:
                if abs(self.shift(unit) - unit.origin) > ANCHOR_STEPS and unit.state != "expected":
                    unit.move_anchor(self.shift(unit))
                unit.refit()
                reviews -= unit.state == "named"
                if reviews >= 0 or unit.state != "named":
                    self._review(unit)
        for unit in self.units:
            if unit.name and self.space.moves[unit.anchor]:
                unit.watch_fading(self.shift(unit))
        self._recognise()
        self._forget()
        return heard.track

    def _overdue(self) -> list[Unit]:
        def urgency(unit: Unit) -> float:
            known = len(unit.windows) - unit.fresh
            if unit.state in ("background", "interference"):
                return unit.fresh / min(max(known, NAMING_SPIKES), BACKGROUND_FRESH)
            if unit.state == "expected" and len(unit.windows) <= PROVING_SPIKES and not unit.windows[0].known:
                return 0
            due = max(FRESH_SHARE * known, LEAST_FRESH)
            return unit.fresh / (min(due, CHANGING_FRESH) if unit.changing else due)

        return sorted((unit for unit in self.units if urgency(unit) >= 1), key=urgency, reverse=True)

    def _start(self, windows: list[Window]) -> Unit:
        """A candidate, anchored where its windows are largest, and timed by its largest lobe."""
        lengths, newest = self.lengths, windows[-1]
        around = slice(lengths.before - lengths.ms, lengths.before + lengths.ms + 1)
        site, sample = largest_lobe(stacked(windows, newest.sites, around).mean(axis=0))
        anchor = int(min(newest.sites[site], self.space.channels - 1))
        unit = Unit(self.space, lengths, anchor, newest.shift, "candidate", self.frame)
        unit.take(window.later(sample - lengths.ms) if sample != lengths.ms else window for window in windows)
        unit.spikes.extend(sorted((window.time, 1.0) for window in unit.windows))
        unit.count = len(unit.windows)
        unit.refit()
        self.units.append(unit)
        return unit

    def _review(self, unit: Unit) -> None:
        if unit.state == "expected":
            return self._prove(unit)
        if not unit.given and unit.state != "interference" and unit.clear and (part := self._split(unit)):
            self._review(part)
        shift, undecided = unit.windows[-1].shift, False
        for other in self._neighbours(unit) if unit in self.units else ():
            if other not in self.units or unit not in self.units:
                continue
            first, second = sorted((unit, other), key=_seniority)
            states = {unit.state, other.state}
            if (
                second.given
                or second.labelled
                or (first.given and second.name and second.born < 0)  # the user has left the two apart
                or (second.name and second.impaired)
                or "interference" in states
                or second.state == "expected"
            ):
                continue
            if first.state == "expected" and not first.presumed and (second.name or first in self._disproved):
                continue
            if states == {"background"} and unit.fits > 3:  # which is not worth the work
                continue
            found = likeness(first, second, shift)
            # What stands clear would be lost in the background, so that needs as much proof as a name does.
            at_stake = first.name is not None or (second.clear and not first.clear)
            if found.same or (found.same is None and not at_stake):
                self._merge(first, second, found.delay)
                if first.state == "expected":  # whose fit has just been renewed, so it would never fall due
                    self._prove(first)
                if second is unit:
                    return
            if unit.name is None and not unit.given and other.name and self._is_satellite(unit, other, found):
                return self._remove(unit)
            undecided |= found.same is None and at_stake
        if unit in self.units and unit.name is None and unit.state != "interference" and not unit.leader:
            self._judge(unit, shift, undecided)

    def _is_satellite(self, unit: Unit, parent: Unit, found: Likeness) -> bool:
        """Whether it is what a few of a busy unit's spikes look like when one of the background falls on them."""
        near = found.distance < BACKGROUND_SIGMAS**2 * unit.noise + unit.error(unit.windows[-1].shift)
        return near and self._rate(unit) < OVERLAPPED_SHARE * self._rate(parent)

    def _neighbours(self, unit: Unit) -> list[Unit]:
        own = unit.sites(self.shift(unit))[0]
        if own == self.space.channels:
            return []
        apart = np.append(self.space.distances[own], np.inf)
        others = (
            other for other in self.units if other is not unit and apart[other.anchor] <= 2 * NEIGHBOUR_UM
        )
        return [other for other in others if apart[other.sites(self.shift(other))[0]] <= NEIGHBOUR_UM]

    def _split(self, unit: Unit) -> Unit | None:
        shift = unit.windows[-1].shift
        if not (second := second_mode(unit, shift, self._random)):
            return None
        part = self._part_with(unit, second, without(unit, second, shift))
        part.needs, self._parents[part] = part.count + PROVING_SPIKES, unit.name
        return part

    def _part_with(self, unit: Unit, gone: list[Window], kept: list[Window]) -> Unit:
        """Gives some of a unit's windows to a new candidate."""
        unit.windows = kept
        unit.disown({window.time for window in gone})
        unit.refit()
        return self._start(gone)

    def _merge(self, first: Unit, second: Unit, delay: float) -> None:
        first.take(window.later(delay) for window in second.windows)
        scale = (second.energy(self.shift(second)) / max(first.energy(self.shift(first)), 1e-6)) ** 0.5
        spikes = sorted([*first.spikes, *((time + delay, size * scale) for time, size in second.spikes)])
        first.spikes, first.count = deque(spikes, REMEMBERED_SPIKES), first.count + second.count
        first.refit()
        self._remove(second)
        if second.name:
            self.changes.append(Change(self.frame, "merged", second.name, first.name))

    def _judge(self, unit: Unit, shift: int, undecided: bool) -> None:
        """Says what a unit without a name is."""
        if not unit.clear:
            unit.state = "background"
            return
        known = [each for each in self._neighbours(unit) if each.state in ("named", "interference")]
        if not unit.given and is_overlap(unit, known, shift):
            self._remove(unit)
        elif (
            len(unit.heard)
            >= (STRONG_NAMING_SPIKES if unit.energy(shift) > STRONG_SIGMAS**2 else NAMING_SPIKES)
            and unit.count >= unit.needs
        ):
            times, site = unit.times * RATE / self.rate, largest_lobe(unit.wave(shift))[0]
            wave = stacked(unit.heard, unit.sites(shift)[[site]], slice(2 * self.lengths.before)).mean(
                axis=0
            )[0]
            # A common reference copies a large spike to every site, so a part may lie far from its whole.
            together = np.isfinite(self.space.distances[unit.anchor]) | (self.space.mixing[unit.anchor] != 0)
            others = (other for other in self.units if together[other.anchor] and other is not unit)
            larger = [other for other in others if other.name or other.energy(shift) > unit.energy(shift)]
            wholes = [np.array(each.history) * RATE / self.rate for each in larger]
            unit.is_part = not unit.given and keeps_time_with(times[-2 * NAMING_SPIKES :], wholes)
            seen = unit.seen(shift, self.rate, self._decimation)
            judged = artefact(seen) or interference(times, wave, self.rate)
            if judged.kind == "interference":
                unit.state, unit.artefact = "interference", judged.reason * bool(judged.warning)
            elif unit.is_part or is_in_crowd(seen, self.space.crowd_peaks[unit.anchor]):
                unit.state = "background"
            elif not unit.given and are_overlaps(unit, known, shift):
                self._remove(unit)
            elif self.keeps_families and not unit.given and self._joins_family(unit, larger):
                return
            elif not undecided and not unit.given and not self._is_visiting(unit, shift, site):
                self._name(unit, shift)

    def _is_visiting(self, unit: Unit, shift: int, site: int) -> bool:
        """Whether its neuron is usually beyond the shank's end. Those all look alike, and soon fade again."""
        channel = min(int(unit.sites(shift)[site]), self.space.channels - 1)
        return self.space.is_beyond_end(channel, self.motion.usual[unit.anchor] - shift)

    def _joins_family(self, unit: Unit, others: list[Unit]) -> bool:
        """Says whether it is a remnant or a variant of a named neuron, and treats it as one."""
        ms, neurons = 1000 / self.rate, [other for other in others if other.name or other.leader]
        if is_remnant(
            unit.times * ms,
            unit.energy(0) ** 0.5,
            [(each.times * ms, each.energy(0) ** 0.5) for each in neurons],
        ):
            unit.state = "interference"
            return True
        for leader in (other for other in neurons if other.name):
            family = [each for each in neurons if leader in (each, each.leader)]
            if not any(resembles(unit.wave(0)[0], each.wave(0)[0]) for each in family):
                continue
            times, theirs = unit.times * ms, np.sort(np.concatenate([each.times for each in family])) * ms
            if is_variant(times, theirs):
                unit.follow(leader)
                return True
            if len(family) > 1 and not opens_bursts(times, theirs):  # it is likely to be yet another shape
                self._remove(unit)
                return True
        return False

    def _name(self, unit: Unit, shift: int) -> None:
        """On the channel where it is largest, or the next that has a number left."""
        sites = unit.sites(shift)[np.argsort(-np.abs(unit.wave(shift)).max(axis=1), kind="stable")]
        for channel in sites[sites < self.space.channels].tolist():
            if self.numbers[channel] < self._most_names and self._make_room(channel, unit):
                unit.name, unit.state = (channel, int(self.numbers[channel])), "named"
                unit.named_at, unit.named_energy = self.frame, unit.energy(shift)
                self.numbers[channel] += 1
                parent = self._parents.pop(unit, None)
                self.changes.append(Change(self.frame, "split" if parent else "new", unit.name, parent))
                return

    def _make_room(self, channel: int, unit: Unit) -> bool:
        """A full channel gives up a name only for a much busier neuron, or the two would take turns."""
        holders = [other for other in self.units if other.name and other.name[0] == channel]
        if len(holders) < self._room:
            return True
        least = min(holders, key=self._usefulness)
        if least.given or BUSIER * self._rate(least) > self._rate(unit):
            return False
        self._give_up(least)
        return True

    def _prove(self, unit: Unit) -> None:
        """Holds an expected unit's spikes against its calibration. A stranger's become a candidate."""
        shift, heard = unit.windows[-1].shift, unit.heard
        if unit in self._agreeing:
            self._agreeing.remove(unit)
        if len(like(unit, shift)) < PROVING_SPIKES:
            return
        if is_inherited(unit, shift):
            if len(heard) < DOUBTED_SPIKES or unit.presumed or unit.given:
                self._agreeing.append(unit)
            else:  # among strangers the likeness proves nothing, but the neuron deserves a name
                assert unit.name
                self.changes.append(Change(self.frame, "lost", unit.name))
                self._remove(unit)
                self._review(self._start(heard))
        elif len(heard) >= NAMING_SPIKES and not unit.given:
            unit.presumed = False
            self._disproved.add(unit)
            self._review(
                self._part_with(unit, heard, [window for window in unit.windows if window.inherited])
            )

    def _recognise(self) -> None:
        """Gives expected units their names where they outnumber the strangers: one likeness may be chance."""
        if not self._agreeing or self.frame < STRANGERS_S * self.rate:
            return
        groups = self.space.geometry.groups
        self._trusted |= {group for group, count in self._votes().items() if count > 0}
        for unit in self.units:
            if (unit in self._agreeing or self._is_inaudible(unit)) and groups[unit.anchor] in self._trusted:
                assert unit.name
                unit.state = "named"
                unit.refit()  # now with the spikes that it has heard
                self.changes.append(Change(self.frame, "found", unit.name))
        self._agreeing = [unit for unit in self._agreeing if unit.state == "expected"]

    def _is_inaudible(self, unit: Unit) -> bool:
        """Whether an expected unit on a wire is too small to give windows, so that its neighbours must vouch for it."""
        return unit.state == "expected" and self.space.site_count == 1 and unit.peak(0) < STRAY_PEAK

    def presumable(self) -> list[Unit]:
        """The expected units against which nothing speaks."""
        votes, groups = self._votes(), self.space.geometry.groups
        expected = (unit for unit in self.units if unit.state == "expected" and unit not in self._disproved)
        return [
            unit
            for unit in expected
            if groups[unit.anchor] in self._trusted or votes[groups[unit.anchor]] >= 0
        ]

    def _votes(self) -> Counter[int]:
        """For each group, its units that were found again less its strangers."""
        groups = self.space.geometry.groups
        found = [*self._agreeing, *(unit for unit in self.units if unit.state == "named" and unit.born < 0)]
        strangers = (unit for unit in self.units if unit.born >= 0 and unit.state in ("candidate", "named"))
        votes = Counter(groups[unit.anchor] for unit in found)
        votes.subtract(groups[unit.anchor] for unit in strangers if unit.count >= NAMING_SPIKES)
        # On one wire many a stranger looks familiar, so there the known units of all wires must be the more.
        if self.space.site_count == 1 and votes.total() <= 0 and any(votes.values()):
            return Counter(dict.fromkeys(groups.tolist(), -1))
        return votes

    def _forget(self) -> None:
        for unit in [unit for unit in self.units if unit.name is None and not unit.given]:
            if unit.state != "interference" and self.frame - unit.last_time > PATIENCE_S * self.rate:
                self._remove(unit)
        while len(self.units) > self.most_units:
            self._give_up(min(self.units, key=self._usefulness))

    def _give_up(self, unit: Unit) -> None:
        self._remove(unit)
        if unit.name:
            self.changes.append(Change(self.frame, "given up", unit.name))

    def _usefulness(self, unit: Unit) -> tuple[bool, bool, float]:
        """The background goes first, and units that the user gave go last."""
        return unit.given and unit.name is not None, unit.state != "background", self._rate(unit)

    def _rate(self, unit: Unit) -> float:
        """Its spikes a frame, of late."""
        first = unit.spikes[0][0] if unit.spikes else unit.born
        return len(unit.spikes) / max(self.frame - first, self.rate)

    def _remove(self, unit: Unit) -> None:
        self.units.remove(unit)
        self._parents.pop(unit, None)
        if unit in self._agreeing:
            self._agreeing.remove(unit)


def _seniority(unit: Unit) -> tuple[bool, bool, bool, float, int]:
    """Of two units that are one, the first stays."""
    return unit.name is None, not unit.given, not unit.labelled, unit.born, -unit.count
