"""Mirrors `models.detectors.amplitude`."""

from typing import Any

from amaranth import Const, Module, Mux

from ..pipeline import Pipeline
from ..streams import FrontStage


def has_polarity(value: Any, sign: int) -> Any:
    return {0: Const(1), -1: value < 0, 1: value > 0}[sign]


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = Pipeline.in_stage(m, self)
        p.step(score=Mux(has_polarity(p.value, self.spec.sign), abs(p.value), 0))
        p.finish(self.o, self.spec.latency)
        return m
