"""Mirrors `models.thresholds.median`."""

from typing import Any

from amaranth import Cat, Module, Mux

from ...models.fixed import LOG
from ...models.thresholds.median import FIRST_GEAR_BITS, HIT_PERIOD, QUIET
from ..arithmetic import LOG_CYCLES, log_code
from ..pipeline import ChannelState, Pipeline
from ..streams import FrontStage


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self.spec
        p = Pipeline.of(m, self.i, spec.context.slots)
        p.later(LOG_CYCLES, salience=log_code(m, "log", p.score)[: LOG.bits])
        p.skip_to(LOG_CYCLES - 1)
        state = ChannelState(p, "noise", {"level": LOG.bits + spec.guard_bits})
        p.step()
        p.step(level=Mux(p.fresh, spec.start, state.data.level), lowered=p.salience - spec.offset)

        frames = p.frames(FIRST_GEAR_BITS + spec.gears)
        reached = [frames[FIRST_GEAR_BITS + gear :].any() for gear in range(spec.gears)]
        one_hot = [~reached[0], *(a & ~b for a, b in zip(reached, reached[1:], strict=False)), reached[-1]]
        median = p.level[spec.guard_bits :]
        p.step(
            hit=(p.lowered > median) & (p.salience > spec.floor_code),
            up=p.salience > median,
            moves=(p.salience != median) & (p.salience > QUIET),
            size=Cat(reversed(one_hot)),
            hits_count=~reached[-1] | ~frames[: HIT_PERIOD.bit_length() - 1].any(),
        )
        change = Mux(Mux(p.hit, p.hits_count, p.moves), p.size, 0)
        p.step(level=Mux(p.up, p.level + change, p.level - change)[: len(p.level)])
        state.write(level=p.level)
        p.finish(self.o, spec.latency)
        return m
