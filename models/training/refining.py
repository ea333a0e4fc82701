"""The setting that the papers' clustering learners share."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ..settings import setting
from .learner import ClusteringSpec, Labelling

if TYPE_CHECKING:
    from .evidence import Evidence


@dataclass(frozen=True, kw_only=True)
class RefiningSpec(ClusteringSpec):
    refine: bool = setting(True, "Let the whole waveforms correct the clusters; false for the paper's alone")

    def learn(self, evidence: Evidence) -> Labelling:
        from .vetting import vetted

        return vetted(evidence, self.cluster, self.refine)
