"""What a learner is, and what it gives."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..errors import InputError
from ..stage import StageSpec

if TYPE_CHECKING:
    from .evidence import Evidence


@dataclass(frozen=True)
class Labelling:
    """Spikes of one channel: their peaks as indices into the trace, and their units, from 0 or -1."""

    peaks: np.ndarray
    units: np.ndarray
    # Sentences for the user.
    warnings: tuple[str, ...] = ()
    # What a learner has worked out already, for the fitter that knows it. Fitters must do without it too.
    hints: dict[str, Any] = field(default_factory=dict)

    @property
    def unit_count(self) -> int:
        return int(self.units.max(initial=-1)) + 1


class LearnerSpec(StageSpec):
    """Finds a channel's units. It sees no labels, is not told their number, and is deterministic.

    Its module is imported with every design, so heavy imports belong inside `learn`.
    """

    def learn(self, evidence: Evidence) -> Labelling:
        raise NotImplementedError


class ClusteringSpec(LearnerSpec):
    """A learner that needs only the features, and so works with any extractor that gives a few."""

    max_features = 8

    def check_design(self, design: Any) -> None:
        if len(design.features.names) > self.max_features:
            raise InputError(
                f"the learner {self.kind!r} clusters at most {self.max_features} features, and "
                f"{design.features.kind!r} gives {len(design.features.names)}: change one of the two"
            )

    def cluster(self, points: np.ndarray, evidence: Evidence) -> np.ndarray:
        """A cluster number, or -1, for each row of features."""
        raise NotImplementedError

    def learn(self, evidence: Evidence) -> Labelling:
        from .vetting import vetted

        return vetted(evidence, self.cluster)
