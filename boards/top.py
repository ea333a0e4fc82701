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

TOP = "spikeloom"  # names the top module and the files of a build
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
        plan, uart, ports = self.plan, *self._request(platform)
        m = Module()
        # nextpnr and Vivado derive both clocks' constraints from the oscillator's.
        locked = add_pll(m, plan.board.family, plan.clocks, platform.request(platform.default_clk, dir="-"))
        for name in ("sync", "spi"):
            m.domains += ClockDomain(name)
            m.submodules[f"{name}_reset"] = cdc.ResetSynchronizer(~locked, domain=name)
        m.submodules.shell = shell = Shell(Core(plan.design), plan.shell)

        def pad(name: str, buffer: Any) -> Any:
            m.submodules[f"{name}_pad"] = buffer
            return buffer

        m.d.comb += [
            shell.rx.eq(pad("rx", io.Buffer("i", uart.rx)).i),
            pad("tx", io.Buffer("o", uart.tx)).o.eq(shell.tx),
            shell.blank.eq(pad("blank", io.Buffer("i", ports["blank"][0])).i),
        ]
        for name in ("cs_n", "sclk", "mosi"):
            m.d.comb += pad(name, io.FFBuffer("o", ports[name][0], o_domain="spi")).o.eq(getattr(shell, name))
        for line, port in enumerate(ports["miso"]):
            samples = pad(f"miso{line}", io.DDRBuffer("i", port, i_domain="spi")).i
            m.d.comb += shell.miso.word_select(line, 2).eq(Cat(samples[0], samples[1]))
        for number, port in enumerate(ports["outputs"]):
            m.d.comb += pad(f"output{number}", io.Buffer("o", port)).o.eq(shell.pins[number])
        return m

    def _request(self, platform: Any) -> tuple[Any, dict[str, list[Any]]]:
        """The serial port, and the ports for each key of the board file's pins."""
        board, ports = self.plan.board, {}
        try:
            uart = platform.request("uart", dir="-")
        except ResourceError:
            raise InputError(
                f"board {board.name}: its platform has no resource named uart; add one"
            ) from None
        for name, pins in self.plan.pins.items():
            attrs = Attrs(
                **_PAD_STANDARD[board.family], **(_PULL_DOWN[board.family] if name == "blank" else {})
            )
            direction = "i" if name in ("miso", "blank") else "o"
            pins = [pins] if isinstance(pins, str) else pins
            try:
                platform.add_resources(
                    [
                        Resource(f"loom_{name}", n, Pins(pin, dir=direction), attrs)
                        for n, pin in enumerate(pins)
                    ]
                )
                ports[name] = [platform.request(f"loom_{name}", n, dir="-") for n in range(len(pins))]
            except (ResourceError, NameError) as error:
                raise InputError(f"board {board.name}: {error}; correct pins.{name}") from None
        return uart, ports
