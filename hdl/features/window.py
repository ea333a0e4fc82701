"""Mirrors `models.features.window`."""

from typing import Any

from amaranth import Module
from amaranth.lib import wiring

from ..streams import PacketStage


class Component(PacketStage):
    def elaborate(self, platform: Any) -> Module:
        m = Module()
        wiring.connect(m, wiring.flipped(self.i), wiring.flipped(self.o))
        return m
