"""Learning that carries on while a core runs: PCDC on its events' features, written back channel by channel."""

from typing import Any

import numpy as np

from ..calibration import Calibration
from ..classifiers.gaussian import DEVIATION_FRACTION
from ..core import in_order, no_events
from ..design import Design
from ..table import Fields, Tables
from .dividing import Cluster, Pcdc
from .fitters.gaussian import Component, quantised
from .vetting import ARTEFACT_COUNTS

UPDATE_S = 0.25  # of signal between two looks at the events


class Adapter:
    """Turns events into new tables. A channel with no calibration has no features, and stays as it is."""

    def __init__(self, design: Design, calibration: Calibration) -> None:
        self.design, self.spec = design, design.learner
        self.classifier: Any = design.classifier
        self.tables = {n: learned.tables for n, learned in enumerate(calibration.channels) if learned.tables}
        self.channels = {
            channel: Pcdc(self.spec.block, self.classifier.unit_slots, self._clusters(tables["gaussians"]))
            for channel, tables in self.tables.items()
        }
        self.waiting = {channel: no_events(design) for channel in self.channels}
        self.start: int | None = None

    def update(self, events: np.ndarray) -> dict[int, Tables]:
        """Takes the next events, in order. Returns the new tables of each channel that filled a block."""
        if self.start is None and len(events):
            self.start = int(events[0, 0])
        changed = {}
        for channel in self.channels.keys() & set(events[:, 1].tolist()):
            pcdc, waiting = (
                self.channels[channel],
                np.vstack([self.waiting[channel], events[events[:, 1] == channel]]),
            )
            while len(waiting) >= pcdc.block:
                block, waiting = waiting[: pcdc.block], waiting[pcdc.block :]
                seconds = (block[-1, 0] - self.start) / self.design.rate
                pcdc.count_frozen = seconds >= self.spec.freeze_count_s
                pcdc.statistics_frozen = seconds >= self.spec.freeze_statistics_s
                pcdc.take(_without_artefacts(block[:, 3:].astype(float), pcdc))
                if pcdc.units and not pcdc.statistics_frozen:
                    changed[channel] = self.tables[channel] | self._gaussians(pcdc)
            self.waiting[channel] = waiting
        return dict(sorted(changed.items()))

    def _clusters(self, table: Fields) -> list[Cluster]:
        """The Gaussians that a table's rows describe."""
        size, clusters = self.classifier.dimensions, []
        for row in np.flatnonzero(table["exponent"]):
            whitening = np.zeros((size, size))
            whitening[tuple(np.transpose(self.classifier.terms))] = table["weight"][row]
            whitening /= 2.0 ** (table["exponent"][row] + DEVIATION_FRACTION)
            covariance = np.linalg.inv(whitening.T @ whitening + 1e-12 * np.eye(size))
            unit, mean = int(table["unit"][row]) - 1, table["mean"][row].astype(float)
            clusters.append(Cluster(unit, mean, covariance, np.zeros((0, size))))
        return clusters

    def _gaussians(self, pcdc: Pcdc) -> Tables:
        shape = 1 if self.classifier.covariance == "full" else np.eye(self.classifier.dimensions)
        components = [Component(c.unit, c.points, c.mean, c.covariance * shape) for c in pcdc.clusters]
        return quantised(self.classifier, components)


def _without_artefacts(points: np.ndarray, pcdc: Pcdc) -> np.ndarray:
    """With no waveform to look at, size is all that gives an artefact away."""
    limit = max([ARTEFACT_COUNTS, *(2 * np.abs(cluster.mean).max() for cluster in pcdc.units)])
    return points[np.abs(points).max(axis=1) < limit]


class AdaptingEngine:
    """An Engine whose classes follow its own events. Updates fall on fixed frames, whatever the chunks."""

    def __init__(self, engine: Any) -> None:
        self.engine, self.design = engine, engine.design
        self.counters, self.close = engine.counters, engine.close
        self.period = self.left = round(UPDATE_S * self.design.rate)
        self.adapter: Adapter | None = None
        self.unseen: list[np.ndarray] = []

    def load(self, calibration: Calibration) -> None:
        self.engine.load(calibration)
        self.adapter, self.unseen = Adapter(self.design, calibration), []

    def run(self, samples: np.ndarray, blank: np.ndarray | None = None) -> np.ndarray:
        events, first = [no_events(self.design)], 0
        while first < len(samples):
            part = slice(first, min(first + self.left, len(samples)))
            events.append(self.engine.run(samples[part], None if blank is None else blank[part]))
            self.unseen.append(events[-1])
            first, self.left = part.stop, self.left - (part.stop - first)
            if not self.left:
                changed = self.adapter.update(in_order(np.vstack(self.unseen))) if self.adapter else {}
                for channel, tables in changed.items():
                    self.engine.load_channel(channel, tables)
                self.left, self.unseen = self.period, []
        return np.vstack(events)


def adapter_for(design: Design, calibration: Calibration) -> Adapter | None:
    """For a core that runs by itself, such as a board's; None unless the design asks for live learning."""
    return Adapter(design, calibration) if getattr(design.learner, "live", False) else None


def adapting(engine: Any) -> Any:
    """`engine`, which must have `load_channel`, with whatever learning its design carries on while it runs."""
    learner = engine.design.learner
    if own := getattr(learner, "adapting", None):
        return own(engine)
    return AdaptingEngine(engine) if getattr(learner, "live", False) else engine
