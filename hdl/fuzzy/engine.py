"""Mirrors `models.fuzzy.engine`: the three units in a row."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from ..streams import PacketStage
from ..table import Tables
from .inference import Centroids, Rules
from .measuring import Measuring


class Engine(PacketStage):
    def elaborate(self, platform: Any) -> Module:
        m, spec = Module(), self.spec
        m.submodules.measuring = measuring = Measuring(spec)
        m.submodules.rules = rules = Rules(spec)
        m.submodules.centroids = centroids = Centroids(spec)
        table = Tables(m, self)[spec.tables[0].name]
        m.d.comb += [table.slot.eq(measuring.o.p.job.slot), measuring.gains.eq(table.data)]
        wiring.connect(m, wiring.flipped(self.i), measuring.i)
        wiring.connect(m, measuring.o, rules.i)
        wiring.connect(m, rules.o, centroids.i)
        m.d.comb += [self.o.valid.eq(centroids.o.valid), centroids.o.ready.eq(self.o.ready)]
        scores = centroids.o.p
        m.d.comb += [
            self.o.p.word.eq(self.word(scores)),
            self.o.p.last.eq(scores.last),
            self.o.p.job.eq(scores.job),
        ]
        return m

    def word(self, scores: Any) -> Any:
        """What the stage gives for a score."""
        return scores.word
