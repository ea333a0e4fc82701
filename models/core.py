"""The bit-exact model of the whole core."""

from collections.abc import Iterable, Iterator
from dataclasses import replace
from typing import Protocol

import numpy as np

from .calibration import Calibration
from .design import Design
from .errors import InputError
from .front import FrontModel, chunk_frames
from .registers import COUNTERS
from .ring import CHANNEL, FRAME, WORDS, RingModel
from .stage import FRAME_BITS, REJECTED, UNSORTED, Jobs
from .table import Tables

CHUNKS_A_BATCH = 16  # the back end is called less often than the front end, as each call has its cost


class Engine(Protocol):
    """Something that sorts: this model, or the Verilog in a simulator."""

    design: Design

    def load(self, calibration: Calibration) -> None: ...

    def load_channel(self, channel: int, values: Tables | None) -> None: ...

    def run(self, samples: np.ndarray, blank: np.ndarray | None = None) -> np.ndarray:
        """Takes int16 samples shaped (frames, channels), and which of them to blank.

        Returns the events that they complete, a row each with `design.event_columns`, in no set order.
        """

    def counters(self) -> dict[str, int]: ...

    def close(self) -> None: ...


class CoreModel:
    """An Engine that gives the hardware's events for any input, however it is cut into chunks."""

    def __init__(self, design: Design, start: int = 0) -> None:
        """`start` is the time stamp of the first frame."""
        self.design, self.start = design, start
        self.front, self.ring = FrontModel(design), RingModel(design)
        self.back = [spec.model() for spec in design.back_end]
        self.gate = design.gate.model() if design.gate else None
        self.calibrated = np.zeros(design.channels, bool)
        self.frozen = False
        self._counters = dict.fromkeys(COUNTERS, 0)

    @property
    def tables(self) -> Tables:
        """The stages' tables as they are now, with the channel as first axis."""
        models = [*self.front.models.values(), *self.back, *([self.gate] if self.gate else [])]
        return {name: fields for model in models for name, fields in model.tables.items()}

    def load(self, calibration: Calibration) -> None:
        calibration.check_design(self.design)
        for channel, learned in enumerate(calibration.channels):
            self.load_channel(channel, learned.tables)

    def load_channel(self, channel: int, values: Tables | None) -> None:
        """Replaces one channel's calibration; with None, its events are unsorted."""
        self.calibrated[channel] = values is not None
        if values is not None:
            for name, fields in self.tables.items():
                for field, array in fields.items():
                    array[channel] = values[name][field]

    def run(self, samples: np.ndarray, blank: np.ndarray | None = None) -> np.ndarray:
        check_samples(self.design, samples, blank)
        events, waiting = [no_events(self.design)], []
        step = chunk_frames(self.design.channels)
        for first in range(0, len(samples), step):
            part = slice(first, first + step)
            waiting += self._jobs_of(samples[part], None if blank is None else blank[part])
            if waiting and (first + step >= len(samples) or len(waiting) == CHUNKS_A_BATCH):
                due, *windows = (np.vstack(arrays) for arrays in zip(*waiting, strict=True))
                events.append(self._judge(due, windows))
                waiting = []
        return np.vstack(events)

    def counters(self) -> dict[str, int]:
        return dict(self._counters)

    def close(self) -> None:
        pass

    def _count(self, **flags: np.ndarray) -> None:
        for name, flag in flags.items():
            self._counters[name] += int(np.count_nonzero(flag))

    def _jobs_of(self, samples: np.ndarray, blank: np.ndarray | None) -> list[list[np.ndarray]]:
        """The jobs that these samples make due, followed by their windows; nothing if there is none."""
        beats = self.front.condition(samples, blank)
        value = beats["value"]
        self._count(railed_samples=beats["railed"], saturations=beats["saturated"])
        if not value.size:
            return []
        beats = self.front.detect(
            beats | {"calibrated": np.broadcast_to(self.calibrated[:, None], value.shape)}
        )
        self._count(triggers=beats["admitted"] | beats["dropped"], dropped_triggers=beats["dropped"])
        due = self.ring.push(value, beats)
        windows = [self.ring.read(due, window) for window in self.design.schedule.windows]
        return [[due, *windows]] if len(due) else []

    def _judge(self, due: np.ndarray, windows: list[np.ndarray]) -> np.ndarray:
        design, channel = self.design, due[:, CHANNEL]
        words = windows[-1] if design.windowed else due[:, WORDS:]
        jobs = Jobs(channel, due[:, FRAME] % (1 << FRAME_BITS), words, self.calibrated[channel], self.frozen)
        for model in self.back[:-1]:
            jobs = replace(jobs, words=model.run(jobs))
        unit, shift = np.where(jobs.calibrated[:, None], self.back[-1].run(jobs), (UNSORTED, 0)).T
        kept = unit != REJECTED
        if self.gate:
            kept &= self.gate.run(replace(jobs, words=windows[0]))[:, 0] != 0
        self._count(events=kept, rejected=~kept)

        sample = self.start + (due[:, FRAME] + shift) * design.decimation - design.schedule.event_delay
        features = jobs.words[:, : len(design.feature_columns)]
        if any(stage.tables for stage in design.back_end[:-1]):
            features = features * jobs.calibrated[:, None]
        return np.column_stack([sample, channel, unit, features])[kept]


def no_events(design: Design) -> np.ndarray:
    return np.zeros((0, len(design.event_columns)), np.int64)


def check_samples(design: Design, samples: np.ndarray, blank: np.ndarray | None) -> None:
    if samples.dtype != np.int16 or samples.shape[1:] != (design.channels,):
        raise InputError(
            f"the core takes int16 samples shaped (frames, {design.channels}), "
            f"not {samples.dtype} shaped {samples.shape}: convert them, or change the design's channels"
        )
    if blank is not None and (blank.dtype != bool or blank.shape != samples.shape):
        raise InputError(
            f"the blanking mask does not match the samples: give booleans shaped {samples.shape}"
        )


def in_order(events: np.ndarray) -> np.ndarray:
    """By sample, then channel, then the other columns."""
    return events[np.lexsort(events.T[::-1])]


def sorted_events(engine: Engine, chunks: Iterable[np.ndarray]) -> Iterator[np.ndarray]:
    """Runs a fresh engine over the chunks, and yields all its events in order, a batch at a time."""
    design = engine.design
    reach = design.schedule.reach + design.schedule.window_wait * design.decimation
    held, frames = no_events(design), 0
    for chunk in chunks:
        events = in_order(np.vstack([held, engine.run(chunk)]))
        frames += len(chunk)
        final = np.searchsorted(events[:, 0], frames - reach)  # no later event can come before these
        held = events[final:]
        yield events[:final]
    yield held
