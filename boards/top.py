"""The top level: the PLL, the pads, and the shell with its core."""

from typing import Any

from amaranth import Cat, ClockDomain, Elaboratable, Module
from amaranth.build import Attrs, Pins, Resource, ResourceError
from amaranth.lib import cdc, io

from ..hdl.core import Core
from ..hdl.shell.shell import Shell
from ..models.errors import InputError
from .clocks import add_pll
from .fit import Plan

_PAD_STANDARD = {
    "ice40": {"IO_STANDARD": "SB_LVCMOS"},
    "ecp5": {"IO_TYPE": "LVCMOS33"},
    "xc7": {"IOSTANDARD": "LVCMOS33"},
}
_PULL_DOWN = {"ice40": {}, "ecp5": {"PULLMODE": "DOWN"}, "xc7": {"PULLDOWN": "TRUE"}}  # an iCE40 has none


class Top(Elaboratable):
    def __init__(self, plan: Plan) -> None:
        self.plan = plan

    def elaborate(self, platform: Any) -> Module:
        m = Module()
        plan, pins, family = self.plan, self.plan.board.pins, self.plan.board.family
        # nextpnr and Vivado derive both clocks' constraints from the oscillator's.
        locked = add_pll(m, family, plan.clocks, platform.request(platform.default_clk, dir="-"))
        for name in ("sync", "spi"):
            m.domains += ClockDomain(name)
            m.submodules[f"{name}_reset"] = cdc.ResetSynchronizer(~locked, domain=name)
        m.submodules.shell = shell = Shell(Core(plan.design), plan.shell)

        def pad(name: str, number: int, pin: str, direction: str, **attributes: str) -> Any:
            attrs = Attrs(**_PAD_STANDARD[family], **attributes)
            try:
                platform.add_resources([Resource(f"loom_{name}", number, Pins(pin, dir=direction), attrs)])
                return platform.request(f"loom_{name}", number, dir="-")
            except (ResourceError, NameError) as error:
                raise InputError(f"board {plan.board.name}: {error}; correct pins.{name}") from None

        def buffer(name: str, cell: Any) -> Any:
            m.submodules[f"{name}_pad"] = cell
            return cell

        try:
            uart = platform.request("uart", dir="-")
        except ResourceError:
            raise InputError(
                f"board {plan.board.name}: its platform has no resource named uart; add one"
            ) from None
        m.d.comb += [
            shell.rx.eq(buffer("rx", io.Buffer("i", uart.rx)).i),
            buffer("tx", io.Buffer("o", uart.tx)).o.eq(shell.tx),
            shell.blank.eq(
                buffer("blank", io.Buffer("i", pad("blank", 0, pins["blank"], "i", **_PULL_DOWN[family]))).i
            ),
        ]
        for name in ("cs_n", "sclk", "mosi"):
            cell = io.FFBuffer("o", pad(name, 0, pins[name], "o"), o_domain="spi")
            m.d.comb += buffer(name, cell).o.eq(getattr(shell, name))
        for line, pin in enumerate(pins["miso"][: plan.shell.headstage.lines]):
            cell = buffer(f"miso{line}", io.DDRBuffer("i", pad("miso", line, pin, "i"), i_domain="spi"))
            m.d.comb += shell.miso.word_select(line, 2).eq(Cat(cell.i[0], cell.i[1]))
        for number, pin in enumerate(pins["outputs"]):
            cell = buffer(f"output{number}", io.Buffer("o", pad("outputs", number, pin, "o")))
            m.d.comb += cell.o.eq(shell.pins[number])
        return m
