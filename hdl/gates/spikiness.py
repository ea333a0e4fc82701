"""Mirrors `models.gates.spikiness`."""

from typing import Any

from ..fuzzy.engine import Engine


class Component(Engine):
    def word(self, scores: Any) -> Any:
        return (scores.word >= self.spec.least_score) | ~scores.job.calibrated
