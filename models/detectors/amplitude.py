"""Plain amplitude detection."""

from dataclasses import dataclass

import numpy as np

from ..settings import setting
from ..stage import Beats, DetectorSpec, StageModel
from .neo import POLARITIES

MEDIAN_PER_SIGMA = 0.6745  # of the size of Gaussian noise


@dataclass(frozen=True, kw_only=True)
class Spec(DetectorSpec):
    """The score is the size of the sample; 0 if it does not have the polarity asked for."""

    polarity: str = setting("both", "Sign of the spikes to detect", choices=tuple(POLARITIES))

    @property
    def sign(self) -> int:
        return POLARITIES[self.polarity]

    @property
    def noise_factor(self) -> float:
        return 4.0 / MEDIAN_PER_SIGMA

    @property
    def latency(self) -> int:
        return 1

    def model(self) -> "Model":
        return Model(self)


class Model(StageModel):
    def run(self, beats: Beats) -> Beats:
        value = beats["value"].astype(np.int32)
        return {"score": np.maximum(value * self.spec.sign, 0) if self.spec.sign else np.abs(value)}
