"""Mirrors `models.features.match`."""

from typing import Any

from amaranth import Module, Mux

from ...models.detectors.comparators import UNIT_BITS
from ..pipeline import ChannelState, Pipeline
from ..streams import FrontStage


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m = Module()
        p = Pipeline.of(m, self.i, self.spec.context.slots)
        kept = ChannelState(p, "kept", {"unit": UNIT_BITS})
        p.step()
        p.step(words=Mux(p.peak, p.salience[:UNIT_BITS], Mux(p.fresh, 0, kept.data.unit)))
        kept.write(unit=p.words)
        p.finish(self.o, self.spec.latency)
        return m
