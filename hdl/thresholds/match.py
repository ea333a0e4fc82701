"""Mirrors `models.thresholds.match`."""

from typing import Any

from amaranth import Module

from ...models.fixed import LOG
from ..pipeline import Pipeline
from ..streams import FrontStage


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = Pipeline.of(m, self.i, self.spec.context.slots)
        p.step(salience=p.score[: LOG.bits], hit=p.score[: LOG.bits].any())
        p.finish(self.o, self.spec.latency)
        return m
