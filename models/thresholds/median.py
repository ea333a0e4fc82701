"""A threshold that follows the noise alone: a multiple of the running median of the score."""

import math
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..fixed import log_code, log_steps
from ..kernel import kernel
from ..logarithm import LogThresholdSpec, log_codes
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

    @property
    def latency(self) -> int:
        return 6

    def model(self) -> "Model":
        return Model(self)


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
        hit = np.empty(codes.shape, bool)
        constants = spec.guard_bits, spec.gears, spec.offset, spec.floor_code
        _follow(codes, self.frame, constants, self.level, hit)
        self.frame += codes.shape[1]
        return {"salience": codes, "hit": hit}


@kernel
def _follow(
    codes: np.ndarray, first: int, constants: tuple[int, ...], state: np.ndarray, hit: np.ndarray
) -> None:
    guard_bits, gears, offset, floor = constants
    frames = codes.shape[1]
    step, step_on_hit = np.empty(frames, np.int32), np.empty(frames, np.int32)
    gear = 0
    for n in range(frames):
        while gear < gears and first + n >= 1 << FIRST_GEAR_BITS + gear:
            gear += 1
        step[n] = 1 << gears - gear
        step_on_hit[n] = step[n] if gear < gears or (first + n) % HIT_PERIOD == 0 else 0
    for channel in range(len(codes)):
        level = state[channel, 0]
        for n in range(frames):
            code, median = np.int64(codes[channel, n]), level >> guard_bits
            direction = np.int64(code > median) - np.int64(code < median)
            hit[channel, n] = code > max(median + offset, floor)
            if hit[channel, n]:
                level += step_on_hit[n]
            else:
                level += direction * (step[n] * (code > QUIET))
        state[channel, 0] = level
