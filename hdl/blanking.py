"""Mirrors `models.blanking`."""

from typing import Any

from amaranth import Module, Mux

from .arithmetic import at_least
from .pipeline import ChannelState, Pipeline
from .streams import FrontStage


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self.spec
        p = Pipeline.in_stage(m, self)
        state = ChannelState(p, "recovery", {"remaining": range(spec.recovery + 1)})
        p.step(railed=at_least(p.value, spec.rail) | ~at_least(p.value, 1 - spec.rail))
        remaining = Mux(p.fresh, 0, state.data.remaining)
        blanked = p.railed | p.blank
        p.step(
            restart=blanked | p.fresh | remaining.any(),
            remaining=Mux(blanked, spec.recovery, remaining - remaining.any()),
        )
        state.write(remaining=p.remaining)
        p.finish(self.o, spec.latency)
        return m
