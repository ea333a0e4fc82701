"""Fits a design to a board: the settings that it leaves open, the clocks and the shell."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any

from ..constraints.devices import ICE40
from ..models import link, rhd2000
from ..models.design import Design
from ..models.errors import CheckFailed, InputError
from ..models.shell import MIN_BIT_CYCLES, ShellSpec
from .clocks import Clocks, clock_choices
from .description import BoardDescription
from .estimate import largest_fit
from .suit import chosen_settings, suit

_BAUD_TOLERANCE = 0.01
_FRAME_OVERHEAD_CYCLES = 4  # between the frames that the shell feeds


@dataclass(frozen=True)
class Plan:
    board: BoardDescription
    design: Design
    clocks: Clocks
    shell: ShellSpec
    chosen: dict[str, Any]  # the settings in which `design` differs from the one asked for

    @property
    def pins(self) -> dict[str, Any]:
        """Those of the board's pins that are in use."""
        return self.board.pins | {"miso": self.board.pins["miso"][: self.shell.headstage.lines]}


def plan(
    design: Design, board: BoardDescription, chip: str | None = None, baud: int = link.DEFAULT_BAUD
) -> Plan:
    headstage = rhd2000.Headstage.for_channels(design.channels, chip)
    lines = len(board.pins["miso"])
    if headstage.lines > lines:
        remedy = (
            "use --chip rhd2164, " * (headstage.halves == 1)
            + "use fewer channels, or add pins to a board file"
        )
        raise CheckFailed(
            f"{design.channels} channels need {headstage.lines} {headstage.chip.upper()} chips, and "
            f"{board.name} has pins for {lines}: {remedy}"
        )
    if baud > board.max_baud:
        raise InputError(
            f"the serial port of {board.name} cannot do {baud} baud; use at most {board.max_baud}"
        )
    asked, design = design, suit(design, board.device)
    clocks = _choose_clocks(asked, design, board, headstage, baud)
    shell = ShellSpec(
        channels=design.channels,
        units=design.classifier.unit_slots,
        rate=design.rate,
        headstage=headstage,
        core_hz=clocks.core_hz,
        spi_hz=clocks.spi_hz,
        baud=baud,
        pins=len(board.pins["outputs"]),
        features=len(design.feature_columns),
        small=board.device.family is ICE40,
    )
    design = design.replace(clock_mhz=math.ceil(clocks.core_hz / 1e3) / 1e3)
    return Plan(board, design, clocks, shell, chosen_settings(asked, design))


def _choose_clocks(
    asked: Design, design: Design, board: BoardDescription, headstage: rhd2000.Headstage, baud: int
) -> Clocks:
    choices = list(clock_choices(board.family, board.new_platform().default_clk_frequency))
    legal = [each for each in choices if rhd2000.timing_is_legal(each.spi_hz, design.rate)]
    if not legal:
        raise InputError(
            f"RHD2000 chips cannot sample at {design.rate:g} Hz on {board.name}; use at most 30000"
        )
    gap = max(_FRAME_OVERHEAD_CYCLES - design.cycles_per_sample, 0)
    cycles = max(design.schedule.cycles_per_frame + gap, headstage.amplifiers + 2 * _FRAME_OVERHEAD_CYCLES)
    fast = [each for each in legal if each.core_hz >= cycles * _true_rate(each, design.rate)]
    if not fast:
        most, _ = largest_fit(asked, board.device.name)
        fewer = (
            f"use fewer channels (the core alone fits with up to {most:,})"
            if 0 < most < design.channels
            else "use fewer channels"
        )
        pinned = [key for key in ("clock_mhz", "lanes") if asked.given.get(key)]
        raise CheckFailed(
            f"the core needs {cycles * design.rate / 1e6:.4g} MHz, more than {board.name} can give it; {fewer}"
            + f", or leave {' and '.join(pinned)} out of the design" * bool(pinned)
        )
    slowest = min(each.core_hz for each in fast)
    ceiling = max(design.clock_mhz * 1e6, 1.1 * slowest)
    usable = [each for each in fast if each.core_hz <= ceiling and _makes_baud(each.core_hz, baud)]
    if not usable:
        raise InputError(
            f"no clock of {board.name} from {slowest / 1e6:.4g} to {ceiling / 1e6:.4g} MHz divides into "
            f"{baud} baud; try --baud {link.DEFAULT_BAUD} or 1000000, or raise clock_mhz"
        )
    # An exact sample rate first; then the easiest timing.
    return min(usable, key=lambda each: (_rate_error(each, design.rate), each.core_hz, each.spi_hz))


def _true_rate(clocks: Clocks, rate: float) -> float:
    return clocks.spi_hz / rhd2000.frame_ticks(clocks.spi_hz, rate)


def _rate_error(clocks: Clocks, rate: float) -> float:
    return round(abs(_true_rate(clocks, rate) / rate - 1), 6)


def _makes_baud(clock_hz: float, baud: int) -> bool:
    cycles = round(clock_hz / baud)
    return cycles >= MIN_BIT_CYCLES and abs(clock_hz / cycles / baud - 1) <= _BAUD_TOLERANCE
