"""The buffer between the framer and the serial port."""

from amaranth import Module, Mux
from amaranth.lib import memory, stream, wiring
from amaranth.lib.wiring import In, Out


class ByteQueue(wiring.Component):
    """A FIFO that never reads in the cycle of a write, which spares an iCE40 the logic for collisions."""

    def __init__(self, depth: int) -> None:
        self.depth = depth  # a power of two
        port = stream.Signature(8)
        super().__init__({"i": In(port), "o": Out(port), "level": Out(range(depth + 1))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        m.submodules.buffer = buffer = memory.Memory(shape=8, depth=self.depth, init=[])
        write = buffer.write_port()
        read = buffer.read_port()
        m.d.comb += [
            self.i.ready.eq(~self.level[-1]),
            write.en.eq(self.i.valid & self.i.ready),
            write.data.eq(self.i.payload),
            read.en.eq(~write.en & ~self.o.valid & self.level.any()),
            self.o.payload.eq(read.data),
        ]
        m.d.sync += self.o.valid.eq(read.en | self.o.valid & ~self.o.ready)
        for port in (write, read):
            with m.If(port.en):
                m.d.sync += port.addr.eq(port.addr + 1)
        with m.If(write.en | read.en):
            m.d.sync += self.level.eq(self.level + Mux(write.en, 1, -1))
        return m
