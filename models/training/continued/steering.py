"""The part of a Steering that is the same for every classifier: it feeds the learner, and keeps the names' notes."""

from abc import ABC, abstractmethod
from dataclasses import replace
from typing import Any

import numpy as np

from ...calibration import Calibration
from ...curation import is_given
from ...specs.table import Tables
from ..health.guard import SiteGuard
from .blocks import Blocks
from .learner import Learner
from .notes import Notes, Place
from .unit import Unit
from .update import Name, Registration, Update


class LearnerSteering(ABC):
    """A Steering. Without a `registration`, its calibration's units are only expected until they are found.

    A classifier adds how its tables become the learner's units, and how those become tables again.
    """

    def __init__(
        self, calibration: Calibration, registration: Registration | None, learner: Learner, blocks: Blocks
    ) -> None:
        self.learner, self.motion, self._blocks = learner, learner.motion, blocks
        self._notes, self._known = Notes(calibration), registration or Registration(frozenset())
        self._tables = [learned.tables for learned in calibration.channels]
        self._noise = np.array([learned.notes.get("noise") or 1.0 for learned in calibration.channels])
        self._found_at: tuple[float, ...] = ()
        self._rewhitened = False  # after which its waveforms no longer suit the calibration
        self._guard = SiteGuard(calibration, learner)
        learner.space.crowd_peaks[:] = [
            learned.notes.get("crowd_peak", 0) for learned in calibration.channels
        ]
        learner.numbers[:] = self._notes.counts

    @property
    def settled(self) -> bool:
        return all(unit.state != "expected" for unit in self.learner.units)

    @property
    def registration(self) -> Registration:
        old = (unit for unit in self.learner.units if unit.born < 0 and unit.state == "named")
        found = {unit.name: unit for unit in old if unit.name}
        presumed = frozenset(unit.name for unit in self.learner.presumable() if unit.name)
        templates = {
            name: unit.as_template(unit.heard[0].shift)
            for name, unit in found.items()
            if len(unit.heard) > 1 and unit.heard[0].shift and not self._rewhitened
        }
        return Registration(frozenset(found), presumed, self._found_at, templates)

    def first(self) -> Update:
        update = self._update(np.zeros((0, 0)))
        whole = {channel: tables for channel, tables in enumerate(self._tables) if tables} | update.tables
        stretches = list(zip(self.motion.groups.tolist(), self.motion.depths.tolist(), strict=True))
        return replace(update, tables=whole, loaded=self._for_core(whole), stretches=stretches)

    def learn(self, samples: np.ndarray, blank: np.ndarray | None) -> Update:
        rewhitened = self._guard.hear(samples, blank)
        self._rewhitened |= bool(rewhitened)
        for channel, tables in self._merged(rewhitened).items():
            self._blocks.load(channel, tables)
        self._blocks.add(samples, blank)
        with self._blocks.take() as block:
            track = self.learner.learn(self._guard.screened(block))
        if not self._found_at and not self.motion.searching:
            self._found_at = tuple(np.round(self.motion.recent[-1]).tolist())
        return self._update(track * self.learner.space.step_um, rewhitened)

    def last(self) -> Update:
        return self._update(np.zeros((0, 0)), ending=True)

    @abstractmethod
    def _renew(self, ending: bool) -> dict[int, Tables]:
        """Brings the templates in step with the learner's units, and returns the tables that have changed.

        They are `ending` if they are for `last`.
        """

    @abstractmethod
    def _describe(self, unit: Unit) -> dict[str, Any]:
        """Returns the notes on a new unit, as training writes them."""

    @abstractmethod
    def _standing(self, unit: Unit) -> tuple[bool, Place | None]:
        """Says whether a unit's events are given its name, and where its template lies."""

    def _for_core(self, channels: dict[int, Tables]) -> dict[int, Tables]:
        """Returns what the core should hold while a calibration holds these tables."""
        return channels

    def _christen(self, unit: Unit, name: Name) -> None:
        """Gives a unit that was made of a calibration's template the name that it has there."""
        notes = self._notes.of(name)
        unit.name, unit.given, unit.labelled = name, is_given(notes), "user_label" in notes
        unit.state = "named" if name in self._known.found else "expected"
        unit.presumed = name in self._known.presumed and notes.get("retired") != "lost"
        if template := self._known.templates.get(name):
            unit.take([template])
            unit.refit()

    def _merged(self, changed: dict[int, Tables]) -> dict[int, Tables]:
        """Takes the tables that have changed, and returns all tables of their channels."""
        merged = {channel: old | new for channel, new in changed.items() if (old := self._tables[channel])}
        for channel, tables in merged.items():
            self._tables[channel] = tables
        return merged

    def _update(
        self, motion: np.ndarray, rewhitened: dict[int, Tables] | None = None, ending: bool = False
    ) -> Update:
        changes, self.learner.changes = self.learner.changes, []
        tables = self._merged((rewhitened or {}) | self._renew(ending))
        by_name = {unit.name: unit for unit in self.learner.units if unit.name}
        for change in changes:
            if change.what in ("new", "split"):
                unit = by_name.get(change.name)
                self._notes.add(change.name, self._describe(unit) if unit else {})
            elif change.what != "found":
                self._notes.retire(change.name, change.what)
        for name, unit in by_name.items():
            answers, place = self._standing(unit)
            lost = unit.state == "expected" and not unit.presumed
            self._notes.retire(name, None if answers else "lost" if lost else "out of reach", place)
        return Update(
            tables, self._for_core(tables), self._notes.news(), changes, motion, troubles=self._guard.news()
        )
