"""An 8N1 serial port. `divisor` is the number of clock cycles a bit, at least 4."""

from amaranth import Cat, Module, Signal
from amaranth.lib import cdc, stream, wiring
from amaranth.lib.wiring import In, Out


class Receiver(wiring.Component):
    """Offers each byte for one cycle, in the middle of its stop bit. The checksum judges damaged bytes."""

    def __init__(self, divisor: int) -> None:
        self.divisor = divisor
        super().__init__({"rx": In(1, init=1), "o": Out(stream.Signature(8, always_ready=True))})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        level = Signal(init=1)
        m.submodules.synchronizer = cdc.FFSynchronizer(self.rx, level, init=1)
        timer = Signal(range(self.divisor), reset_less=True)
        bits = Signal(9, reset_less=True)
        busy = Signal()
        m.d.comb += self.o.payload.eq(bits[1:])

        with m.If(~busy):
            m.d.sync += [busy.eq(~level), timer.eq(self.divisor // 2 - 1), bits.eq(-1)]
        with m.Elif(timer != 0):
            m.d.sync += timer.eq(timer - 1)
        with m.Else():
            m.d.sync += [timer.eq(self.divisor - 1), bits.eq(Cat(bits[1:], level))]
            start_bit_is_through = ~bits[0]
            glitch = bits.all() & level
            m.d.comb += self.o.valid.eq(start_bit_is_through)
            with m.If(start_bit_is_through | glitch):
                m.d.sync += busy.eq(0)
        return m


class Transmitter(wiring.Component):
    """Sends bytes back to back, with no idle cycle between them."""

    def __init__(self, divisor: int) -> None:
        self.divisor = divisor
        super().__init__({"i": In(stream.Signature(8)), "tx": Out(1, init=1)})

    def elaborate(self, platform: object) -> Module:
        m = Module()
        timer = Signal(range(self.divisor))
        bits = Signal(9)  # the byte and its stop bit; zeros follow, so that it is empty when all are sent
        m.d.sync += timer.eq(timer + 1)
        with m.If(timer == self.divisor - 1):
            m.d.sync += timer.eq(0)
            with m.If(bits.any()):
                m.d.sync += Cat(self.tx, bits).eq(bits)
            with m.Elif(self.i.valid):
                m.d.comb += self.i.ready.eq(1)
                m.d.sync += Cat(self.tx, bits).eq(Cat(0, self.i.payload, 1))
        return m
