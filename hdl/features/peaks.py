"""Mirrors `models.features.peaks`."""

from typing import Any

from amaranth import Module, Signal

from ..one_job import OneJobStage
from ..streams import WORD


class Component(OneJobStage):
    def elaborate(self, platform: Any) -> Module:
        m, word = Module(), self.i.p.word
        moves, place = self.take(m, self.spec.window.length)
        highest, lowest = (Signal(WORD, name=name, reset_less=True) for name in self.spec.names)
        with m.If(moves & ((place == 0) | (word > highest))):
            m.d.sync += highest.eq(word)
        with m.If(moves & ((place == 0) | (word < lowest))):
            m.d.sync += lowest.eq(word)
        self.give(m, moves & self.i.p.last, [highest, lowest])
        return m
