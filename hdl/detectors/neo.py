"""Mirrors `models.detectors.neo`."""

from typing import Any

from amaranth import Cat, Const, Module, Mux, signed
from amaranth.lib import data

from ..arithmetic import narrow, saturate, two_products
from ..pipeline import ChannelState, Pipeline
from ..streams import WORD, FrontStage
from .amplitude import has_polarity


class Component(FrontStage):
    def elaborate(self, platform: Any) -> Module:
        m, spec, cycles = Module(), self.spec, self.spec.context.product_cycles
        p = Pipeline.of(m, self.i, spec.context.slots)
        layout = data.ArrayLayout(WORD, 2 * spec.lag)
        history = ChannelState(p, "history", {"samples": layout})  # newest first
        p.step()
        p.step(past=layout(Mux(p.fresh, 0, history.data.samples)), negated=narrow(-p.value, WORD.width))
        history.write(samples=Cat(p.value, p.past.as_value()))

        centre = p.past[spec.lag - 1]
        pairs = [(centre, centre), (p.past[2 * spec.lag - 1], p.negated)]
        p.later(cycles, exact=two_products(m, "energy", p.valid, pairs, cycles))
        p.step(wanted=has_polarity(p.past[spec.delay - 1], spec.sign))
        p.skip_to(1 + cycles)
        shape = signed(spec.score_bits + 1)
        earlier = ChannelState(p, "energies", {"e1": shape, "e2": shape}) if spec.smooth else None
        p.step()
        energies = {
            name: Mux(p.fresh, Const(0, shape), earlier.data[name]) for name in ("e1", "e2") if earlier
        }
        p.step(energy=saturate(p.exact, shape.width), **energies)
        if earlier:
            earlier.write(e1=p.energy, e2=p.e1)
            p.step(energy=narrow((p.energy + p.e2 + p.e1.shift_left(1)).shift_right(2), shape.width))
        p.step(score=Mux(p.wanted & ~p.energy[-1], p.energy[:-1], 0))
        p.finish(self.o, spec.latency)
        return m
