"""Keeps the pool in step with the learner's units: templates are added, moved and removed one by one."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ....design import Design
from ....geometry import TETRODE_SITES
from ....specs.stage import REJECTED, UNSORTED
from ....training.continued.learner import Learner
from ....training.continued.unit import State, Unit
from ....training.continued.update import Name
from ....training.continued.windows import ONE, inherited_window, largest_lobe
from ....training.neurons.findings import Emitter, Kind
from ....training.recorded import peak_delay
from .. import formats
from .footprints import Footprint
from .notes import unit_notes
from .overhang import overhang
from .placing import NONE, Placing
from .pool import PLAIN_SIGMAS, Entry, Pool
from .stored import Stored
from .templates import STRONG_SIGMAS, Template, template

PRIOR_SPIKES = 150  # the last of a unit's spikes, by which its priors are set
# A template is renewed once it is off by this energy and this share of its own, or its unit has that many more spikes.
LEAST_CHANGE, CHANGED_SHARE, MORE_SPIKES = 1.0, 0.004, 1.5
TRACKED_SHARE = 0.03  # in place of that share, where the core follows small changes itself
SLACK_STEPS, BACKGROUND_SLACK_STEPS = 0.8, 3.2  # by which the tissue may move before a template follows
FEW_UNITS, CROWDED_SLACK_STEPS = 200, 1.55  # more could not be placed as often in the time that there is
COPY_STEPS, MOST_COPIES = 3.5, 5  # in pulsating tissue a unit has a template every so often
# A large spike also triggers beyond its template's sites, where a small neighbour would be given what shows of it.
MATCHED_SIGMAS = 15.0
FLANK_SHARE = 0.3  # of a template's energy beyond that of a strong one; a spike that has shrunk scores more
_KINDS: dict[State, Kind] = {"background": "background", "interference": "interference"}


@dataclass
class Placed:
    """What the pool holds of a unit: a template for each of its `shifts`, and then any overhang."""

    shifts: list[int] = field(default_factory=list)
    templates: list[Template] = field(default_factory=list)
    entries: list[Entry] = field(default_factory=list)
    name: Name | None = None  # that its events are given
    fits: int = 0  # of the unit, when it was last compared with its templates
    spikes: int = 0  # that its priors rest on
    peak: float | None = None  # samples from its times to its recorded peak
    least: int = 0  # the score that its calibration demanded of a weak unit, from the background


class Placement:
    def __init__(self, design: Design, placing: Placing, learner: Learner) -> None:
        self.design, self.placing, self.learner, self.lengths = design, placing, learner, learner.lengths
        self.pool, self.placed = Pool(design, placing, MATCHED_SIGMAS), dict[Unit, Placed]()
        self.core_tracks = (
            design.sites == 1
        )  # which on one wire follows a changing spike sooner than the learner

    def inherit(self, copies: list[tuple[Stored, float]], spikes: int | None) -> Unit:
        """Makes a unit of a calibration's templates, each with its shift in um. They rest on so many spikes in all.

        They stay where they are in the pool, until the unit is placed anew.
        """
        lengths, space, windows, templates = self.lengths, self.learner.space, [], []
        (first, _), *_ = copies = sorted(copies, key=lambda copy: abs(copy[1]))
        for stored, shift in copies:
            own = stored.template
            lobe = largest_lobe(own.wave[:, : own.anchor + lengths.ms])[1]
            window = inherited_window(
                own.wave, own.footprint.sites, lobe, lengths, spikes and spikes // len(copies)
            )
            windows.append(replace(window, shift=space.steps(shift)))
            footprint = replace(own.footprint, wave=window.counts / ONE, before=lengths.before)
            templates.append(replace(own, footprint=footprint))
            self.pool.put(*stored)
        own = first.template
        site, lobe = largest_lobe(own.wave[:, : own.anchor + lengths.ms])
        unit = Unit(space, lengths, int(own.footprint.sites[site]), windows[0].shift, "background", born=-1)
        unit.inherit(windows)
        if (
            first.label == REJECTED and own.sigmas >= PLAIN_SIGMAS
        ):  # as training rejects only what is no spike
            unit.state = "interference"
        self.learner.units.append(unit)
        self.placed[unit] = Placed(
            shifts=[window.shift for window in windows],
            templates=templates,
            entries=[stored.entry for stored, _ in copies],
            name=(first.home, first.label) if first.label >= 0 else None,
            fits=unit.fits,
            spikes=spikes or round(windows[0].weight),
            peak=own.anchor + int(own.row["offset"]) - lobe,
            least=int(own.row["least"]) if own.sigmas < STRONG_SIGMAS else 0,
        )
        return unit

    def shifts_um(self, unit: Unit, from_start: bool) -> list[list[float]]:
        """The place of each of a unit's templates and its shift, by default from the middle of the tissue's sway."""
        placed = self.placed[unit]
        middle = (min(placed.shifts) + max(placed.shifts)) / 2 if placed.shifts and not from_start else 0
        shifts = [(shift - middle) * self.learner.space.step_um for shift in placed.shifts]
        return [[*entry, shift] for entry, shift in zip(placed.entries, shifts, strict=False) if any(shifts)]

    def renew(self) -> None:
        for unit in self.placed.keys() - set(self.learner.units):
            self._clear(self.placed.pop(unit))
        low, high = self.learner.motion.spans()
        for unit in sorted(self.learner.units, key=lambda unit: unit.name is None):
            placed = self.placed.setdefault(unit, Placed())
            if unit.name or unit.leader or unit.born < 0 or unit.is_proven:
                self._renew(unit, placed, _spread(unit, low[unit.anchor], high[unit.anchor]))
            else:
                self._clear(placed)

    def recall_start(self) -> None:
        """Moves each template to where the tissue began. If there is room, a name keeps those for now too."""
        low, high = self.learner.motion.spans()
        for unit, placed in self.placed.items():
            unit.drowned, now = False, _spread(unit, low[unit.anchor], high[unit.anchor])
            if placed.entries and abs(now.mean()) > COPY_STEPS and unit.reaches(0):
                self._renew(unit, placed, np.append(0, now) if unit.name else np.zeros(1))

    def describe(self, unit: Unit, noise: np.ndarray) -> dict[str, Any]:
        """The notes on a new unit, as training writes them."""
        own = self._template(unit, self.placed[unit], unit.windows[-1].shift)
        near = np.isfinite(self.learner.space.distances[unit.anchor])
        others = (placed for other, placed in self.placed.items() if other is not unit and near[other.anchor])
        rivals = [placed.templates[0] for placed in others if placed.entries]
        recorded = self._recorded(unit, own.footprint.sites)
        return unit_notes(self.design, self.placing.geometry, own, recorded, noise, rivals)

    def _renew(self, unit: Unit, placed: Placed, wanted: np.ndarray) -> None:
        """It should have a template for each of the `wanted` shifts."""
        background, copies = unit.state == "background", len(wanted)
        slack = SLACK_STEPS if len(self.placed) <= FEW_UNITS else CROWDED_SLACK_STEPS
        slack = BACKGROUND_SLACK_STEPS if background else slack
        moved = (
            not placed.entries or len(placed.shifts) != copies or np.abs(wanted - placed.shifts).max() > slack
        )
        if moved:
            placed.shifts = np.rint(wanted).astype(int).tolist()
        stale = moved or (unit.fits != placed.fits and self._is_stale(unit, placed))
        holder = unit.leader if unit.leader in self.placed else unit
        name, placed.fits = holder.name if holder.answers(placed.shifts[copies // 2]) else None, unit.fits
        if stale or (name and placed.peak is None):
            placed.name = name
            self._place(unit, placed)
        elif name != placed.name:
            placed.name = name
            for entry in placed.entries:
                self.pool.rename(entry, *(name or (unit.anchor, UNSORTED)))

    def _is_stale(self, unit: Unit, placed: Placed) -> bool:
        footprint, shift = placed.templates[0].footprint, placed.shifts[0]
        change = (unit.wave(shift, footprint.sites) - footprint.wave)[:, self.lengths.core]
        share = TRACKED_SHARE if self.core_tracks else CHANGED_SHARE
        changed = np.sum(change**2) > LEAST_CHANGE + share * unit.energy(shift)
        return bool(changed) or min(len(unit.spikes), PRIOR_SPIKES) > MORE_SPIKES * placed.spikes

    def _place(self, unit: Unit, placed: Placed) -> None:
        earlier = placed.entries
        self._clear(placed)
        placed.spikes = len(unit.spikes)
        placed.templates = [self._template(unit, placed, shift) for shift in placed.shifts]
        middle = placed.templates[len(placed.templates) // 2]
        centre = middle.footprint.emitter.channel
        plain = unit.state != "interference" and not unit.is_part and middle.sigmas >= PLAIN_SIGMAS
        names = [placed.name or (centre, UNSORTED if plain else REJECTED)] * len(placed.templates)
        if unit.name and (late := overhang(self.design, middle)):
            placed.templates.append(template(self.design, late, 0, self._span(unit)))
            names.append((centre, REJECTED))
        for number, (each, name) in enumerate(zip(placed.templates, names, strict=True)):
            if not self.pool.room and not (number == 0 and self._make_room()):
                break
            placed.entries.append(earlier[number] if number < len(earlier) else self.pool.free_entry(centre))
            self.pool.put(placed.entries[-1], each, *name)

    def _make_room(self) -> bool:
        """For a unit's first template, at the cost of another's further one."""
        fullest = max(self.placed.values(), key=lambda placed: len(placed.entries))
        if len(fullest.entries) > 1:
            self.pool.remove(fullest.entries.pop())
        return bool(self.pool.room)

    def _clear(self, placed: Placed) -> None:
        for entry in placed.entries:
            self.pool.remove(entry)
        placed.entries = []

    def _span(self, unit: Unit) -> float:
        """The frames within which its last spikes came."""
        first = unit.spikes[max(len(unit.spikes) - PRIOR_SPIKES, 0)][0] if unit.spikes else 0
        return max(self.learner.frame - first, self.learner.rate)

    def _template(self, unit: Unit, placed: Placed, shift: int) -> Template:
        centre = int(min(unit.sites(shift)[largest_lobe(unit.wave(shift))[0]], self.design.channels - 1))
        sites = self.placing.sites[centre]
        times, sizes = np.reshape(unit.spikes, (-1, 2))[-PRIOR_SPIKES:].T
        emitter = Emitter(times, centre, _KINDS.get(unit.state, "neuron"))
        footprint = Footprint(emitter, sites, unit.wave(shift, sites), self.lengths.before, sizes)
        if placed.peak is None and (unit.name or unit.leader):
            placed.peak = peak_delay(self.design, self._recorded(unit, sites))
        made = template(self.design, footprint, placed.peak or 0.0, self._span(unit))
        flank = _flank_score(made) if self.design.sites > TETRODE_SITES and emitter.kind == "neuron" else 0
        return replace(made, row=made.row | {"least": max(placed.least, flank)})

    def _recorded(self, unit: Unit, sites: np.ndarray) -> np.ndarray:
        return unit.recorded_wave(sites[sites != NONE], self.design.decimation)


def _flank_score(unit: Template) -> int:
    """The score that a strong template may reach with its edge alone, on what a neighbour's spike has left.

    Only a template that the host keeps up to date can demand so much of its own spikes.
    """
    score = FLANK_SHARE * max(unit.sigmas**2 - STRONG_SIGMAS**2, 0) * formats.ENERGY_ONE
    return min(int(score) >> formats.BIAS_SHIFT, formats.LEAST.high)


def _spread(unit: Unit, low: float, high: float) -> np.ndarray:
    """The shifts for a unit's templates, while the tissue is expected between `low` and `high`."""
    copies = 1 if unit.state == "background" else min(1 + int((high - low) / COPY_STEPS + 0.5), MOST_COPIES)
    return np.linspace(low, high, copies) if copies > 1 else np.array([(low + high) / 2])
