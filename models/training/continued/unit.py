"""What the learner knows of one neuron, or of one thing that is no neuron."""

from array import array
from collections import deque
from collections.abc import Iterable
from dataclasses import replace
from typing import Literal

import numpy as np

from ..neurons.artefacts import SEEN_SITES, Seen
from ..neurons.waveforms import delays
from ..recorded import level
from .lengths import Lengths
from .space import Space
from .update import Name
from .waveform import Waveform, fit_waveform
from .windows import ONE, PARTLY_INHERITED_SPIKES, Window, in_counts, lobes, on_sites

MOST_WINDOWS = 160
REMEMBERED_SPIKES = 400
HISTORY_SPIKES = 4000  # at least; a faint echo of its spikes may take minutes to gather
LIKE_STEPS = 2  # windows at shifts this close stand in for each other
# A waveform rests on the last spikes at each shift. A strong neuron needs few, so it can change fast.
FEWEST, MOST, MEMORY_ENERGY = 20, 100, 20_000.0
# Beneath this norm or this peak a unit is the background: too many of its spikes would be missed or mistaken.
CLEAR_SIGMAS, CLEAR_PEAK = 9.5, 5.0
# After so many spikes in the background it needs more: sooner or later the tissue moves a faint neuron to its best.
SETTLED_SPIKES, RISEN_SIGMAS = 100, 12.0
# A unit on a probe is watched beneath the first norm, if it has faded too, and falls silent beneath the second.
FAINT_SIGMAS, FAINTEST_SIGMAS, FADED_SHARE, RATE_SPIKES = 10.5, 7.0, 0.8, 12
# So many spikes show what a short template lacks. Until then, that may be this share of its energy.
COMPLETING_SPIKES, LACKING_SHARE = 4, 0.15
# Between the sites, a real field can be off by this many times the smooth model's error more, up to this share of its
# energy. That is allowed for until so many spikes have shown what it is.
ROUGHNESS, ROUGH_SHARE, TESTING_SPIKES = 8.0, 0.15, 8
CHANGING_SHARE = 0.003  # of its energy, from one fit to the next
LOBES_MS = 1.3  # between a spike's first lobe and its last large one
RECORDED_SPIKES = 40  # the newest windows keep what the recording held

# A `candidate` has no name yet. One that is `expected` has a name from another recording, but is not known to be here.
State = Literal["named", "expected", "candidate", "background", "interference"]


class Unit:
    """It lies at the channel `anchor` when the tissue's shift is `origin`."""

    waveform: Waveform
    clear: bool  # of the noise

    def __init__(
        self, space: Space, lengths: Lengths, anchor: int, origin: int, state: State, born: float
    ) -> None:
        self.space, self.lengths, self.anchor, self.origin = space, lengths, anchor, origin
        self.state, self.born = state, born
        self.name: Name | None = None
        self.leader: Unit | None = None  # the neuron of whose spikes these are a variant
        self.given = False  # by the user's own sorting, so it is never merged or split
        self.labelled = False  # by the user, who may have put it in a rule, so its name is not merged away
        self.presumed = False  # an expected unit that gives events until it is disproved
        self.impaired = False  # a site has failed, so it may only seem to be another unit
        self.silenced = False  # without that site its spikes cannot be told
        self.artefact = ""  # what kind of interference it is, if the user should know
        self.named_at = born
        self.named_energy = 0.0  # when it got its name, or was inherited
        self.is_part = False  # of other units' spikes, so it gives not even unsorted events
        self.drowned = False  # by the background, as the tissue has taken it away
        self._usual_gap = np.inf  # between its spikes, before it faded
        self.windows: list[Window] = []
        self.fresh = 0  # windows since the last fit
        self.fits = 0
        self.changing = False  # its last fit moved it, so the next must come soon, while its spikes still fit
        self.needs = 0  # spikes before it can be named
        self.count = 0  # of all its spikes
        self.spikes: deque[tuple[float, float]] = deque(maxlen=REMEMBERED_SPIKES)  # time and size
        self.history = array("d")  # the times alone, of many more

    @property
    def times(self) -> np.ndarray:
        return np.array([time for time, _ in self.spikes])

    @property
    def last_time(self) -> float:
        return self.spikes[-1][0] if self.spikes else self.born

    @property
    def noise(self) -> float:
        """The variance of the noise on its sites."""
        return float(self.space.noise[self.anchor])

    @property
    def heard(self) -> list[Window]:
        return [window for window in self.windows if not window.inherited]

    @property
    def is_incomplete(self) -> bool:
        """Whether it has a short template, and too few spikes to show what that lacks."""
        return bool(self.windows[0].known) and len(self.heard) < COMPLETING_SPIKES

    @property
    def is_proven(self) -> bool:
        """Whether it may take spikes away from the units that have names."""
        return self.count >= self.needs and self.clear and (not self.needs or self.fits > 2)

    def fire(self, time: float, size: float) -> None:
        self.spikes.append((time, size))
        self.history.append(time)
        self.count += 1
        if len(self.history) > 2 * HISTORY_SPIKES:
            del self.history[:HISTORY_SPIKES]

    def disown(self, times: set[float]) -> None:
        self.spikes = deque((spike for spike in self.spikes if spike[0] not in times), REMEMBERED_SPIKES)
        self.history = array("d", (time for time in self.history if time not in times))

    def follow(self, leader: "Unit") -> None:
        """Makes it a variant of `leader`, whose name its spikes are then given. It is neither named nor merged."""
        self.leader, self.given, self.state = leader, True, "background"

    def answers(self, shift: int) -> bool:
        """Whether its spikes are given its name. Motion may have taken it too far away to be told from others."""
        if (self.state != "named" and not self.presumed) or not self.reaches(shift) or self.silenced:
            return False
        return self.given or not self.drowned

    def watch_fading(self, shift: int) -> None:
        """A faded unit is drowned once it seems to fire much faster than it did, as it then takes distant spikes."""
        energy, spikes = self.energy(shift) / self.noise, self.spikes
        if energy >= min(FAINT_SIGMAS**2, FADED_SHARE * self.named_energy):
            self.drowned = False
            if len(spikes) > RATE_SPIKES:
                self._usual_gap = (spikes[-1][0] - spikes[0][0]) / (len(spikes) - 1)
        elif energy < FAINTEST_SIGMAS**2 or len(spikes) <= RATE_SPIKES:
            self.drowned = True
        else:
            self.drowned = (spikes[-1][0] - spikes[-1 - RATE_SPIKES][0]) / RATE_SPIKES < self._usual_gap / 2

    def reaches(self, shift: int) -> bool:
        return abs(shift - self.origin) <= self.space.reach

    def index(self, shift: int) -> int:
        """Into the first axis of its waveform."""
        reach = self.space.reach
        return min(max(shift - self.origin, -reach), reach) + reach

    def sites(self, shift: int) -> np.ndarray:
        return self.space.view(self.anchor).sites[self.index(shift)]

    def wave(self, shift: int, sites: np.ndarray | None = None) -> np.ndarray:
        wave = self.waveform.at(self.index(shift))
        return wave if sites is None else on_sites(wave, self.sites(shift), sites)

    def energy(self, shift: int) -> float:
        return float(self.waveform.energy[self.index(shift)])

    def peak(self, shift: int) -> float:
        """The size of its largest lobe, lightly smoothed, in deviations of the noise."""
        return float(lobes(self.wave(shift)).max())

    def error(self, shift: int) -> float:
        return float(self.waveform.error[self.index(shift)])

    def delay_of(self, wave: np.ndarray, shift: int) -> float:
        """By how much later a wave on its first sites must be read to match it, as it may be timed by another lobe."""
        lengths, room = self.lengths, round(LOBES_MS * self.lengths.ms)
        wide = np.pad(wave, ((0, 0), (room, room)))[
            None, :, lengths.core_start : lengths.core_stop + 2 * room
        ]
        return float(delays(wide, self.wave(shift)[: len(wave), lengths.core])[0])

    def recorded_wave(self, sites: np.ndarray, decimation: int) -> np.ndarray:
        """Its mean spike as the recording holds it, in counts, with its time in the middle."""
        waves = []
        for window in self.windows:
            if recorded := window.recorded:
                late = round((recorded.middle - window.time) * decimation)
                waves.append(np.roll(level(on_sites(recorded.samples, recorded.sites, sites)), late, axis=1))
        return np.mean(waves, axis=0) if waves else np.zeros((len(sites), 2 * self.lengths.before + 1))

    def seen(self, shift: int, rate: float, decimation: int) -> Seen:
        """Its last spikes as the recording holds them, on its own sites and on their witnesses."""
        recorded = [(window.recorded, window.time) for window in self.windows if window.recorded]
        near, far = self.sites(shift)[:SEEN_SITES], min((len(each.far) for each, _ in recorded), default=0)
        near, cuts = near[near < self.space.channels], []
        for each, time in recorded:
            rows = np.vstack([on_sites(each.samples, each.sites, near), each.far[:far]])
            places = np.arange(rows.shape[1]) + round((time - each.middle) * decimation)
            cuts.append(rows.take(places, axis=1, mode="clip"))
        return Seen.of(
            np.array(cuts or np.zeros((0, 0, 1))), len(near), rate * decimation, self.energy(shift) ** 0.5
        )

    def inherit(self, windows: list[Window]) -> None:
        """Starts from a calibration's templates of it. The first one times the others."""
        for window in windows:
            if self.fits:
                wave = on_sites(window.counts / ONE, window.sites, self.sites(window.shift))
                window = window.later(self.delay_of(wave, window.shift))
            self.take([window])
            self.refit()
        self.named_energy = self.energy(windows[0].shift)

    def as_template(self, shift: int) -> Window:
        """Its waveform at one shift, for another learner to inherit."""
        weight = min(len(self.heard), PARTLY_INHERITED_SPIKES)
        return Window(0, shift, self.sites(shift), in_counts(self.wave(shift)), weight=weight)

    def take(self, windows: Iterable[Window]) -> None:
        for window in windows:
            if self.reaches(window.shift):
                self.windows.append(window.on(self.sites(window.shift)))
                self.fresh += 1

    def move_anchor(self, shift: int) -> None:
        """To where it lies at this shift, so that it can travel any distance."""
        anchor, windows = int(self.sites(shift)[0]), self.windows
        if anchor < self.space.channels:
            travelled = self.space.depths[anchor] - self.space.depths[self.anchor]
            self.anchor, self.origin, self.windows = anchor, self.origin + self.space.steps(travelled), []
            self.take(windows)

    def refit(self) -> None:
        """Also forgets the windows that count least, so what is known of rare shifts is kept longest."""
        self.windows.sort(key=lambda window: window.time)
        weights = self._weights(self.windows)
        # An expected unit has yet to be held against what it inherited.
        needed = [window.inherited and self.state == "expected" for window in self.windows]
        kept = np.sort(np.argsort(np.where(needed, -np.inf, -weights), kind="stable")[:MOST_WINDOWS])
        self.windows = [self.windows[number] for number in kept]
        older = self.windows[:-RECORDED_SPIKES]
        self.windows[: len(older)] = [
            replace(each, recorded=None) if each.recorded else each for each in older
        ]
        self._complete()
        shift = self.windows[-1].shift
        earlier = self.wave(shift) if self.fits else None
        if self.state == "expected":  # a stranger's spikes must not wear off on it
            self.waveform = self.fitted([window for window in self.windows if window.inherited])
        else:
            self.waveform = self.fitted(self.windows, weights[kept])
        self.fresh, self.fits = 0, self.fits + 1
        if earlier is not None:
            change = np.sum((self.wave(shift) - earlier)[:, self.lengths.core] ** 2)
            self.changing = bool(change > self.error(shift) + CHANGING_SHARE * self.energy(shift))
        energy, peak = (
            (self.energy(shift) - self.error(shift)) / self.noise,
            self.peak(shift) / self.noise**0.5,
        )
        settled = self.state == "background" and self.count > SETTLED_SPIKES and self.space.moves[self.anchor]
        self.clear = energy >= (RISEN_SIGMAS if settled else CLEAR_SIGMAS) ** 2 and peak >= CLEAR_PEAK
        self.waveform = replace(self.waveform, error=self.waveform.error + self._further_error())

    def _further_error(self) -> np.ndarray | float:
        """What the fit cannot know of an inherited template."""
        error, energy = self.waveform.error, self.waveform.energy
        if self.is_incomplete:
            return LACKING_SHARE * energy
        if self.born < 0 and (self.state == "expected" or len(self.heard) < TESTING_SPIKES):
            return np.minimum(
                ROUGHNESS * (error - error[self.index(self.windows[0].shift)]).clip(0), ROUGH_SHARE * energy
            )
        return 0.0

    def _complete(self) -> None:
        """Fills in what a short template lacks from the spikes that it has heard."""
        first, heard = self.windows[0], self.heard
        if first.known and len(heard) >= COMPLETING_SPIKES:
            counts = np.median([window.counts for window in heard], axis=0).round().astype(np.int16)
            counts[:, first.known] = first.counts[:, first.known]
            self.windows[0] = replace(first, counts=counts)

    def fitted(self, windows: list[Window], weights: np.ndarray | None = None) -> Waveform:
        indices = np.array([self.index(window.shift) for window in windows])
        weights = np.array([window.weight for window in windows]) if weights is None else weights
        return fit_waveform(self.space.view(self.anchor), windows, indices, weights, self.lengths)

    def _weights(self, windows: list[Window]) -> np.ndarray:
        energy = self.energy(windows[-1].shift) if self.fits else 0.0
        memory = np.clip(MEMORY_ENERGY / max(energy, 1), FEWEST, MOST)
        shifts = np.array([window.shift for window in windows])
        heard = np.array([not window.inherited for window in windows])
        newer = np.triu((np.abs(shifts[:, None] - shifts) <= LIKE_STEPS) & heard, 1).sum(axis=1)
        own = np.array([window.weight for window in windows])
        # An inherited template gives way spike for spike.
        return np.where(heard, np.exp(-newer / memory), np.maximum(own - newer, 1e-3))
