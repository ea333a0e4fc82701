"""A run far longer than cocotb has time for, through the RTL engine: it reaches rare values and slow changes."""

from collections.abc import Iterator, Sequence
from contextlib import closing
from pathlib import Path

import numpy as np

from ..models.core import CoreModel, Engine, in_order
from ..models.design import Design
from ..models.errors import CheckFailed
from .benches import MANY, many_channels
from .engine import RtlEngine
from .stimulus import Stimulus, clipped

NAME = "core_endures"
SAMPLES = 1 << 18
STRETCH_FRAMES = 2000
START = (1 << 40) - 1000


def stretches(stimulus: Stimulus, samples: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Signals with their blanking. Each third is of plain spikes, which tracking and learning can follow."""
    channels = stimulus.design.channels
    for index in range(-(-samples // (STRETCH_FRAMES * channels))):
        if index % 3 == 1:
            spikes = clipped(stimulus.spikes(STRETCH_FRAMES, channels))
            yield spikes, np.zeros(spikes.shape, bool)
        else:
            yield stimulus.hostile(STRETCH_FRAMES, channels)


def endure(design: Design, seed: int, command: Sequence[str | Path] = ()) -> str | None:
    """What went wrong, if anything. A design of many channels is run with fewer, so that each runs for long."""
    design = many_channels(design) if design.channels > MANY else design
    try:
        with closing(RtlEngine(design, START, command)) as rtl:
            return _first_fault(rtl, CoreModel(design, START), Stimulus(design, seed))
    except CheckFailed as error:  # it hung, or refused the bus
        return str(error)


def _first_fault(rtl: RtlEngine, model: CoreModel, stimulus: Stimulus) -> str | None:
    design = stimulus.design
    for channel in range(design.channels):
        tables = stimulus.tables(channel)
        rtl.load_channel(channel, tables)
        model.load_channel(channel, tables)
    allowed = (STRETCH_FRAMES / design.rate + design.latency_ms / 1000) * design.clock_needed_hz
    for samples, blank in stretches(stimulus, SAMPLES):
        before = rtl.cycles
        ours, theirs = in_order(rtl.run(samples, blank)), in_order(model.run(samples, blank))
        if not np.array_equal(ours, theirs):
            sample, channel, *_ = min(
                set(map(tuple, ours.tolist())) ^ set(map(tuple, theirs.tolist())) or ours
            )
            return f"channel {channel}, sample {sample - START}: the Verilog's events differ from the model's"
        if rtl.counters() != model.counters():
            return f"the counters are {rtl.counters()}, not {model.counters()}"
        if rtl.cycles - before > allowed:
            return "the core fell behind real time"
    for channel in range(design.channels):
        if _image(rtl, channel) != _image(model, channel):
            return f"channel {channel} ends with other tables than the model's"
    return None if model.counters()["events"] else "there was no event to compare"


def _image(engine: Engine, channel: int) -> list[int] | None:
    return engine.design.image(engine.read_channel(channel))
