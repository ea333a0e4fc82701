"""Mirrors `models.trigger`."""

from typing import Any

from amaranth import Module, Mux

from ..models.fixed import LOG, bits_for
from .arithmetic import at_least, wire
from .pipeline import ChannelState, Pipeline
from .streams import FrontStage


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self.spec
        p = Pipeline.in_stage(m, self)
        state = ChannelState(p, "last_peak", {"age": bits_for(spec.tail), "best": LOG.bits})
        p.step()
        p.settle(
            age=Mux(p.fresh, spec.tail, state.data.age),
            best=Mux(p.fresh, 0, state.data.best),
            raised=p.salience + spec.tail_drop,
        )
        # `age` is still that of the sample before.
        searching, rested = ~at_least(p.age, spec.confirm), at_least(p.age, spec.tail - 1)
        in_tail = at_least(p.age, spec.dead - 1) & (p.raised > p.best) if spec.tail > spec.dead else 0
        peak = wire(m, "peak", p.hit & Mux(searching, p.salience > p.best, rested | in_tail))
        p.step(
            idle=~searching,
            peak=peak,
            fire=~peak & (p.age == spec.confirm - 1) if spec.confirm else peak,
            age=Mux(peak, 0, Mux(rested, spec.tail, p.age + 1)),
            best=Mux(peak, p.salience, p.best),
        )
        state.write(age=p.age, best=p.best)
        p.finish(self.o, spec.latency)
        return m
