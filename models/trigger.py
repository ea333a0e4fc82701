"""Turns runs of hits into one trigger a spike, a fixed time after its peak."""

from dataclasses import dataclass

import numpy as np

from .fixed import FLAG, LOG, SAMPLE, log_steps
from .kernel import kernel
from .settings import setting
from .stage import Beats, FrontSpec, RunningFeatureSpec, StageModel


@dataclass(frozen=True, kw_only=True)
class Spec(FrontSpec):
    """A hit becomes the `peak`; a more salient one within `confirm` samples takes its place.

    `fire` comes `confirm` samples after the last peak. Until `dead` samples after it hits are ignored,
    and until `tail` they need a share of its score, which keeps out the later phases of a large spike.
    `idle` is set where no peak was waiting to fire.
    """

    confirm_ms: float = setting(0.4, "Wait after a peak for a larger one", low=0, high=3)
    dead_ms: float = setting(0.8, "Least time from one peak to the next", low=0, high=10)
    tail_ms: float = setting(0.0, "Time after a peak in which the next must be large", low=0, high=10)
    tail_ratio: float = setting(0.4, "Share of the last amplitude that it needs then", low=0.01, high=1)

    inputs = {"value": SAMPLE, "salience": LOG, "hit": FLAG}
    outputs = RunningFeatureSpec.inputs
    latency = 3

    @property
    def confirm(self) -> int:
        return self.context.samples(self.confirm_ms)

    @property
    def dead(self) -> int:
        return max(self.context.samples(self.dead_ms), self.confirm + 1)

    @property
    def tail(self) -> int:
        return max(self.context.samples(self.tail_ms), self.dead)

    @property
    def tail_drop(self) -> int:
        return -log_steps(self.tail_ratio**self.context.upstream.degree)

    @property
    def delay(self) -> int:
        return self.confirm


class Model(StageModel):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.last_peak = self.state(2) + (spec.tail, 0)  # its age and its salience

    def run(self, beats: Beats) -> Beats:
        spec, hit = self.spec, beats["hit"]
        idle, peak, fire = np.ones_like(hit), np.zeros_like(hit), np.zeros_like(hit)
        constants = spec.confirm, spec.dead, spec.tail, spec.tail_drop
        _pick(hit, beats["salience"], constants, self.last_peak, idle, peak, fire)
        return {"idle": idle, "peak": peak, "fire": fire}


@kernel
def _pick(
    hit: np.ndarray,
    salience: np.ndarray,
    constants: tuple[int, ...],
    state: np.ndarray,
    idle: np.ndarray,
    peak: np.ndarray,
    fire: np.ndarray,
) -> None:
    confirm, dead, tail, tail_drop = constants
    for channel in range(len(hit)):
        age, best = state[channel]
        for n in range(hit.shape[1]):
            if age == tail and not hit[channel, n]:
                continue
            age = min(age + 1, tail)
            idle[channel, n] = age > confirm
            if age <= confirm:
                beats_last = salience[channel, n] > best
            else:
                beats_last = age == tail or (age >= dead and salience[channel, n] + tail_drop > best)
            if hit[channel, n] and beats_last:
                age, best = 0, salience[channel, n]
                peak[channel, n] = True
            fire[channel, n] = age == confirm
        state[channel] = age, best
