"""The nonlinear energy operator."""

from dataclasses import dataclass

import numpy as np

from ..fixed import SCORE
from ..kernel import kernel
from ..settings import setting
from ..stage import Beats, DetectorSpec, StageModel

POLARITIES = {"both": 0, "negative": -1, "positive": 1}


@dataclass(frozen=True, kw_only=True)
class Spec(DetectorSpec):
    """energy[n] = x[n-k]**2 - x[n] x[n-2k], saturated to `score_bits` bits and a sign.

    The score is the energy, smoothed by (1, 2, 1) / 4 if asked for. It is 0 where that is negative, and
    where the sample that it is centred on does not have the polarity asked for.
    """

    lag_ms: float = setting(0.04, "Lag k; at least one sample", low=0, high=0.5)
    smooth: bool = setting(False, "Smooth the energy by (1, 2, 1) / 4")
    polarity: str = setting("both", "Sign of the spikes to detect", choices=tuple(POLARITIES))
    score_bits: int = setting(SCORE.bits, "Width at which the energy saturates", low=16, high=SCORE.bits)

    degree = 2

    @property
    def lag(self) -> int:
        return max(self.context.samples(self.lag_ms), 1)

    @property
    def sign(self) -> int:
        return POLARITIES[self.polarity]

    @property
    def limit(self) -> int:
        return (1 << self.score_bits) - 1

    @property
    def noise_factor(self) -> float:
        return 14.0 if self.smooth else 18.0

    @property
    def delay(self) -> int:
        return self.lag + self.smooth

    @property
    def latency(self) -> int:
        return 4 + self.context.product_cycles + self.smooth


class Model(StageModel):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.history = self.state(2 * spec.lag).astype(np.int16)
        self.energies = self.state(2).astype(np.int32)

    def run(self, beats: Beats) -> Beats:
        spec = self.spec
        x = np.hstack([self.history, beats["value"]])
        self.history = x[:, -2 * spec.lag :].copy()
        score: np.ndarray = np.empty(beats["value"].shape, np.int32)
        _score(x, spec.lag, spec.limit, spec.smooth, self.energies, score)
        if spec.sign:
            start = 2 * spec.lag - spec.delay
            score *= x[:, start : start + score.shape[1]] * spec.sign > 0
        return {"score": score}


@kernel
def _score(x: np.ndarray, lag: int, limit: int, smooth: bool, state: np.ndarray, score: np.ndarray) -> None:
    frames = score.shape[1]
    energy = np.empty(frames + 2, np.int32)
    for channel in range(len(x)):
        old, centre, new, out = x[channel], x[channel, lag:], x[channel, 2 * lag :], score[channel]
        energy[0], energy[1] = state[channel]
        for n in range(frames):
            exact = np.int64(centre[n]) * centre[n] - np.int64(old[n]) * new[n]
            energy[n + 2] = max(min(exact, limit), -limit)
        state[channel, 0], state[channel, 1] = energy[frames], energy[frames + 1]
        for n in range(frames):
            out[n] = max((energy[n] + 2 * energy[n + 1] + energy[n + 2]) >> 2 if smooth else energy[n + 2], 0)
