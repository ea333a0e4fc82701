"""Renewing the multi-threshold sorter's thresholds while it runs, as templates and noise change."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..calibration import Calibration
from ..core import in_order, no_events
from ..errors import InputError
from ..table import Tables
from .alignment import best_fit
from .evidence import Evidence
from .fitters.comparators import MIN_SPIKES, fit
from .haar_spikes import HaarSpikes
from .pipeline import gather

PASSES = 2
LEAST_SHARE = 0.7  # of its template's height that a spike needs, or noise would wear a small template down
MAX_BYTES = 2 << 30  # of the signal that is kept


def renewed(evidence: Evidence, peaks: np.ndarray, units: np.ndarray, tables: Tables) -> Tables:
    """New thresholds for the same units, from a stretch of signal and the events that `tables` gave in it.

    The events only seed the templates, which then gather their spikes afresh. Otherwise the spikes that the
    old thresholds missed would be learned as noise.
    """
    seen = [unit for unit in np.unique(units[units >= 0]) if np.count_nonzero(units == unit) >= MIN_SPIKES]
    spikes = HaarSpikes.of(evidence) if seen else None
    if spikes is None:
        return tables
    mixture = spikes.mixture
    clusters = [spikes.averaged(peaks[units == unit]) for unit in seen]
    for _ in range(PASSES):
        fits = np.array([best_fit(mixture.segments, cluster.template, mixture.reach) for cluster in clusters])
        amplitudes = np.array([[cluster.amplitude] for cluster in clusters])
        counts = np.array([[cluster.size + 1] for cluster in clusters])
        closeness = amplitudes * (2 * fits[:, 0] - amplitudes) + 2 * np.log(counts)
        won = (closeness == closeness.max(axis=0)) & (fits[:, 0] > LEAST_SHARE * amplitudes)
        clusters = [
            mixture.gather(cluster.template, (mixture.centres + delays)[mine])[0]
            for cluster, delays, mine in zip(clusters, fits[:, 1], won, strict=True)
        ]
    trains = [np.zeros(0)] * (max(seen) + 1)
    for unit, cluster in zip(seen, clusters, strict=True):
        if (
            mixture.sigmas(cluster) >= mixture.least_sigmas
        ):  # a unit that has gone must not turn into the noise
            trains[unit] = cluster.times
    spec: Any = evidence.design.detector
    return fit(spec, evidence, spikes.labelling(trains), tables[spec.tables[0].name])


@dataclass(frozen=True)
class _Stretch:
    samples: np.ndarray

    @property
    def frames(self) -> int:
        return len(self.samples)

    def chunks(self, frames_per_chunk: int, stop: int | None = None) -> Iterator[np.ndarray]:
        return (
            self.samples[first : first + frames_per_chunk]
            for first in range(0, self.frames, frames_per_chunk)
        )


class RenewingEngine:
    """An Engine that reloads each channel every `learner.renew_s`, at the same frames for any chunking."""

    def __init__(self, engine: Any) -> None:
        self.engine, self.design = engine, engine.design
        self.tables: list[Tables | None] = [None] * self.design.channels
        period = round(self.design.learner.renew_s * self.design.rate / self.design.decimation)
        if (
            longest := MAX_BYTES / (2 * self.design.rate * self.design.channels)
        ) < self.design.learner.renew_s:
            raise InputError(
                f"learner.renew_s would keep over {MAX_BYTES >> 30} GB of {self.design.channels} channels: "
                f"use at most {longest:.2g}, or sort fewer channels at a time"
            )
        self.samples = np.zeros((period * self.design.decimation, self.design.channels), np.int16)
        self.events, self.frames = [no_events(self.design)], 0

    def load(self, calibration: Calibration) -> None:
        self.engine.load(calibration)
        self.tables = [learned.tables for learned in calibration.channels]

    def load_channel(self, channel: int, values: Tables | None) -> None:
        self.engine.load_channel(channel, values)
        self.tables[channel] = values

    def run(self, samples: np.ndarray, blank: np.ndarray | None = None) -> np.ndarray:
        found, period, first = [no_events(self.design)], len(self.samples), 0
        while first < len(samples):
            held = self.frames % period
            part = slice(first, min(first + period - held, len(samples)))
            found.append(self.engine.run(samples[part], None if blank is None else blank[part]))
            # At the rail, a blanked sample stays blanked when the stretch is filtered again.
            kept = (
                samples[part]
                if blank is None
                else np.where(blank[part], np.iinfo(np.int16).max, samples[part])
            )
            self.samples[held : held + len(kept)] = kept
            self.events.append(found[-1])
            self.frames, first = self.frames + len(kept), part.stop
            if self.frames % period == 0:
                self._renew(in_order(np.vstack(self.events)))
                self.events = [no_events(self.design)]
        return np.vstack(found)

    def counters(self) -> dict[str, int]:
        return self.engine.counters()

    def close(self) -> None:
        self.engine.close()

    def _renew(self, events: np.ndarray) -> None:
        design, stretch = self.design, _Stretch(self.samples)
        peaks = (
            events[:, 0] - (self.frames - stretch.frames) + design.schedule.signal_delay
        ) // design.decimation
        for channel, (evidence, tables) in enumerate(
            zip(gather(design, stretch, stretch.frames), self.tables, strict=True)
        ):
            mine = (events[:, 1] == channel) & (peaks >= 0)
            if tables and (fresh := renewed(evidence, peaks[mine], events[mine, 2], tables)) is not tables:
                self.load_channel(channel, fresh)
