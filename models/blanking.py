"""Blanking: restarts the filter while a channel is at the rail or is told to look away."""

from dataclasses import dataclass

import numpy as np

from .fixed import FLAG, FULL_SCALE, SAMPLE
from .kernel import kernel
from .settings import setting
from .stage import Beats, FrontSpec, StageModel


@dataclass(frozen=True, kw_only=True)
class Spec(FrontSpec):
    """`restart` is set in the first frame, on a blanked or railed sample, and for `recovery` after one."""

    rail: int = setting(
        FULL_SCALE, "Size in counts from which a sample is at the rail", low=2, high=FULL_SCALE
    )
    recovery_ms: float = setting(0.2, "How long a channel stays blanked afterwards", low=0, high=50)

    inputs = {"value": SAMPLE, "blank": FLAG}
    outputs = {"value": SAMPLE, "restart": FLAG, "railed": FLAG}
    latency = 2

    @property
    def recovery(self) -> int:
        # At least one, so that the filter restarts from a real sample rather than from a blanked one.
        return max(self.context.samples(self.recovery_ms), 1)


class Model(StageModel):
    def __init__(self, spec: Spec) -> None:
        super().__init__(spec)
        self.remaining = self.state(1) + 1

    def run(self, beats: Beats) -> Beats:
        value = beats["value"]
        railed = (value >= self.spec.rail) | (value <= -self.spec.rail)
        restart = railed | beats["blank"]
        if self.remaining.any() or restart.any():
            _prolong(restart, self.remaining, self.spec.recovery)
        return {"restart": restart, "railed": railed}


@kernel
def _prolong(restart: np.ndarray, state: np.ndarray, recovery: int) -> None:
    for channel in range(restart.shape[0]):
        remaining = state[channel, 0]
        for n in range(restart.shape[1]):
            if restart[channel, n]:
                remaining = recovery
            elif remaining:
                remaining -= 1
                restart[channel, n] = True
        state[channel, 0] = remaining
