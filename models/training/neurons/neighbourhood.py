"""Learning in one neighbourhood: seed units, test them, find their spikes, fit them anew, and again."""

from dataclasses import dataclass

import numpy as np

from ...numerics.noise import median
from .bank import Bank
from .field import Field
from .findings import Discarded, Emitter, Findings, WhiteSignal
from .necessity import needed
from .regrouping import divided, joined
from .seeding import seeds
from .thresholds import CLEAR_SIGMAS, CORE_AFTER, CORE_BEFORE, CORE_SITES, LEAST_SPIKES, MISFIT, MS
from .unit import Train, Unit, aligned, fit_unit
from .verdicts import Verdict, verdict
from .waveforms import cut, distance_to_nearest

MOST_SEEDINGS, MOST_ROUNDS = 3, 6


@dataclass(frozen=True)
class Task:
    """Channels count within the neighbourhood."""

    signal: WhiteSignal
    known: list[tuple[int, np.ndarray]] | None  # each train's channel and frames
    seed: int
    least_sigmas: float


def learn(task: Task) -> Findings:
    """The known trains' emitters come first, in their order."""
    learner = Learner(Field.of(task.signal), task.seed)
    for index, (home, frames) in enumerate(task.known or []):
        learner.adopt(index, home, frames)
    learner.run()
    return learner.findings(task)


class Learner:
    def __init__(self, field: Field, seed: int) -> None:
        self.field, self.random = field, np.random.default_rng(seed)
        self.units: list[Unit] = []
        self.given: dict[int, Train] = {}
        self.residual = field.values.copy()
        self.discarded: list[Discarded] = []

    def adopt(self, index: int, home: int, frames: np.ndarray) -> None:
        """Takes a known train. Its spikes stay its own, and only their times are refined."""
        times, sites = np.sort(self.field.times(frames)), self.field.around[home][:CORE_SITES]
        if len(times):
            times = aligned(self.field.values, sites, times, round(0.7 * MS), 4)
            times = aligned(self.field.values, sites, times, 3, 1)
        self.given[index] = Train.of(home, times, np.ones(len(times)), index)

    def run(self) -> None:
        """Until a round leaves the clear units as they were."""
        self.refit(list(self.given.values()))
        before: list[int] | None = None
        for step in range(MOST_ROUNDS):
            if step < MOST_SEEDINGS:
                self.seed()
            self.units, dropped = needed(self.field, self.units)
            self.note(dropped)
            self.pursue()
            if step == MOST_ROUNDS - 1:
                return
            kept, trains, taken = joined(self.field, self.residual, self.units)
            counts = sorted(len(unit.train) for unit in self.units if unit.amplitude >= CLEAR_SIGMAS)
            if not taken and before is not None and _alike(counts, before):
                return
            before = counts
            self.note(taken)
            for unit in kept:
                whole = step == MOST_ROUNDS - 2 or unit.train.given >= 0
                trains += [unit.train] if whole else divided(self.field, self.residual, unit, self.random)
            self.refit(trains)

    def note(self, dropped: list[tuple[Unit, str]]) -> None:
        self.discarded += [Discarded(unit.train.home, len(unit.train), reason) for unit, reason in dropped]

    def seed(self) -> None:
        """Spikes that their unit fits badly are put back first: they may be another neuron's."""
        for unit in self.units:
            if unit.train.given < 0:
                sites, train = self.field.around[unit.train.home][:4], unit.train
                left = (cut(self.residual, sites, train.times, CORE_BEFORE, CORE_AFTER) ** 2).sum(axis=(1, 2))
                noise = self.field.variance * len(sites) * (CORE_BEFORE + CORE_AFTER)
                poor = left > noise + 4 * np.sqrt(2 * noise) + 3 * MISFIT * train.heights**2
                poor |= np.abs(train.heights - unit.amplitude) > 4 * np.hypot(
                    1, unit.scatter
                ) + unit.amplitude * (unit.fatigue > 0.1)
                unit.add_to(self.residual, 1, train.take(poor))
        found = (
            fit_unit(self.field, self.residual, train)
            for train in seeds(self.field, self.residual, self.random)
        )
        self.units += [unit for unit in found if unit]

    def pursue(self) -> None:
        found = Bank(self.units, len(self.residual)).pursue(self.field.values)
        found = [unit.with_train(self.confirmed(unit)) if unit.train.given >= 0 else unit for unit in found]
        self.units = [unit for unit in found if len(unit.train) >= LEAST_SPIKES or unit.train.given >= 0]
        self.note([(unit, "too few spikes") for unit in found if unit not in self.units and len(unit.train)])
        self.residual[:] = self.field.values
        for unit in self.units:
            unit.add_to(self.residual, -1)

    def confirmed(self, unit: Unit) -> Train:
        """A known train, with the times and heights of the spikes that the pursuit found for it."""
        given, found = self.given[unit.train.given], unit.train
        gaps = distance_to_nearest(found.times, given.times)
        close = np.abs(gaps) < 0.7 * MS
        heights = given.heights.copy()
        heights[close] = found.heights[np.searchsorted(found.times, (given.times + gaps)[close] - 1e-6)]
        return Train.of(given.home, given.times + np.where(close, gaps, 0), heights, given.given)

    def refit(self, trains: list[Train]) -> None:
        """The largest first, each in what the larger ones leave: so a spike's lobes become its own."""
        self.residual[:] = self.field.values
        self.units = []
        for train in sorted(filter(len, trains), key=lambda train: -median(train.heights)):
            if unit := fit_unit(self.field, self.residual, train):
                unit.add_to(self.residual, -1)
                self.units.append(unit)
                if train.given >= 0:
                    self.given[train.given] = unit.train

    def findings(self, task: Task) -> Findings:
        field, warnings = self.field, []
        given = self.given | {unit.train.given: unit.train for unit in self.units if unit.train.given >= 0}
        emitters = [Emitter(field.frames(given[index].times), given[index].home) for index in sorted(given)]
        for unit in sorted(self.units, key=lambda unit: -unit.amplitude):
            if unit.train.given >= 0:
                continue
            judged = verdict(field, self.residual, unit, self.units, task.least_sigmas)
            if task.known is not None and judged.kind == "neuron":
                judged = Verdict("background", "a neuron that is not in the given sorting")
            if judged.reason:
                self.note([(unit, judged.reason)])
            if judged.warning:
                warnings.append((unit.train.home, judged.warning))
            emitters.append(
                Emitter(field.frames(unit.train.times), unit.train.home, judged.kind, unit.amplitude)
            )
        return Findings(emitters, self.discarded, list(dict.fromkeys(warnings)))


def _alike(counts: list[int], before: list[int]) -> bool:
    return len(counts) == len(before) and np.allclose(counts, before, rtol=0.05, atol=3)
