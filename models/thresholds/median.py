"""A threshold that follows the noise alone: a multiple of the running median of the score."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..fixed import log_code, log_steps
from ..kernel import kernel
from ..log_threshold import LogThresholdSpec
from ..logarithm import log_codes
from ..settings import setting
from ..stage import Beats, StageModel

QUIET = log_code(2)  # scores up to here are a flat channel or a limit cycle, and teach nothing
FIRST_STEP_BITS = 3  # a quarter of an octave
FIRST_GEAR_BITS = 5  # the first step lasts 32 frames
HIT_PERIOD = 8
START_AMPLITUDE = 32


@dataclass(frozen=True, kw_only=True)
class Spec(LogThresholdSpec):
    """The level, in the log domain, moves one step towards each score, and so settles at their median.

    After reset the step halves each time that the number of frames doubles, down to its last size. From
    then on hits move the level in only one frame of HIT_PERIOD, so spikes and bursts hardly lift it.
    """

    factor: float = setting(0.0, "Threshold in medians; 0 for the detector's own", low=0, high=10000)
    settle_ms: float = setting(100.0, "Time constant with which it follows the noise", low=10, high=10000)

    latency = 6

    def check(self) -> None:
        if 0 < self.factor <= 1:
            raise InputError(
                f"threshold.factor = {self.factor:g} makes most of the noise a hit: "
                f"use about {self.context.upstream.noise_factor:.3g}, or 0 for the detector's own"
            )

    @property
    def offset(self) -> int:
        return log_steps(self.factor or self.context.upstream.noise_factor)

    @property
    def guard_bits(self) -> int:
        # Near the median, the level's time constant is about 80 samples when a step is one log code.
        return max(round(math.log2(self.context.samples(self.settle_ms) / 80)), 1)

    @property
    def gears(self) -> int:
        """How often the step halves."""
        return FIRST_STEP_BITS + self.guard_bits

    @property
    def start(self) -> int:
        return log_code(START_AMPLITUDE**self.context.upstream.degree) << self.guard_bits


class Model(StageModel):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.level = self.state(1) + spec.start
        self.frame = 0

    @property
    def threshold(self) -> np.ndarray:
        """Each channel's present threshold, as a log code."""
        return np.maximum((self.level[:, 0] >> self.spec.guard_bits) + self.spec.offset, self.spec.floor_code)

    def run(self, beats: Beats) -> Beats:
        spec, codes = self.spec, log_codes(beats["score"])
        hit, frames, start = np.empty(codes.shape, bool), codes.shape[1], 0
        for gear in range(spec.gears + 1):
            settled = gear == spec.gears
            stop = frames if settled else min((1 << FIRST_GEAR_BITS + gear) - self.frame, frames)
            if stop > start:
                pace = 1 << spec.gears - gear, HIT_PERIOD if settled else 1, self.frame, start, stop
                _follow(codes, pace, (spec.guard_bits, spec.offset, spec.floor_code), self.level, hit)
                start = stop
        self.frame += frames
        return {"salience": codes, "hit": hit}


@kernel
def _follow(
    codes: np.ndarray, pace: tuple[int, ...], constants: tuple[int, ...], state: np.ndarray, hit: np.ndarray
) -> None:
    step, hit_period, first, start, stop = pace
    guard_bits, offset, floor = constants
    # Codes are compared with the level as it is stored, which keeps the chain from sample to sample short.
    one = 1 << guard_bits
    for channel in range(len(codes)):
        level, row, hits = state[channel, 0], codes[channel, start:stop], hit[channel, start:stop]
        for n in range(stop - start):
            code = int(row[n]) * one
            hits[n] = code - offset * one > level and row[n] > floor
            if hits[n]:
                level += step * ((first + start + n) & hit_period - 1 == 0)
            else:
                size = step & QUIET - row[n] >> 63
                level += (size & level - code >> 63) - (size & code + one - 1 - level >> 63)
        state[channel, 0] = level
