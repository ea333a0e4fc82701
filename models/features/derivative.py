"""The features of Yang, Zhao and Liu: the steepest rise, the steepest fall and the height."""

from dataclasses import dataclass

import numpy as np

from ..fixed import SAMPLE
from ..kernel import kernel
from ..settings import setting
from ..stage import Beats, RunningFeatureSpec, StageModel


@dataclass(frozen=True, kw_only=True)
class Spec(RunningFeatureSpec):
    """Running extrema of x = value >> shift and of its first difference, each saturated to `bits` bits.

    While the trigger is idle, the maxima start afresh wherever the signal turns upwards and the minima
    wherever it turns downwards. So they already hold the edge that led up to the first hit, without a
    delay line. `height` is half the distance from the lowest to the highest sample.
    """

    bits: int = setting(14, "Width of each feature", low=8, high=SAMPLE.bits)
    shift: int = setting(0, "Low bits of each sample that are dropped", low=0, high=8)

    @property
    def names(self) -> tuple[str, ...]:
        return "rise", "fall", "height"

    @property
    def word_bits(self) -> int:
        return self.bits

    @property
    def limit(self) -> int:
        return (1 << self.bits - 1) - 1

    @property
    def latency(self) -> int:
        return 6

    def model(self) -> "Model":
        return Model(self)


class Model(StageModel):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.extrema = self.state(6)

    def run(self, beats: Beats) -> Beats:
        spec, fire = self.spec, beats["fire"]
        words = np.empty((np.count_nonzero(fire), 3), np.int64)
        _track(beats["value"], beats["idle"], fire, spec.shift, spec.limit, self.extrema, words)
        return {"words": words}


@kernel
def _track(
    value: np.ndarray,
    idle: np.ndarray,
    fire: np.ndarray,
    shift: int,
    limit: int,
    state: np.ndarray,
    words: np.ndarray,
) -> None:
    row = 0
    for channel in range(len(value)):
        last, rising, rise, fall, top, bottom = state[channel]
        for n in range(value.shape[1]):
            x = max(min(int(value[channel, n]) >> shift, limit), -limit)
            slope = max(min(x - last, limit), -limit)
            # All ones where an extremum starts afresh; masks, because a branch would be a coin toss.
            turned = -(np.int64(idle[channel, n]) & (np.int64(slope > 0) ^ rising))
            up, down = turned & rising - 1, turned & -rising
            rise, top = max(rise & ~up, slope), max(top & ~up | x & up, x)
            fall, bottom = min(fall & ~down, slope), min(bottom & ~down | x & down, x)
            last, rising = x, np.int64(slope > 0)
            if fire[channel, n]:
                words[row] = rise, fall, top - bottom >> 1
                row += 1
        state[channel] = last, rising, rise, fall, top, bottom
