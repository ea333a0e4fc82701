"""Brings the amplifier chips up, and captures their raw samples."""

from collections.abc import Iterator, Sequence

import numpy as np

from ...models import link, rhd2000
from ...models.errors import CheckFailed
from ...models.link import Kind, Mode, Readable, Writable
from ...models.rhd2000 import WORDS
from .registers import Registers

_ATTEMPTS = 20
_CALIBRATION_WAIT_SECONDS = 200e-6
_FAST_SETTLE = 1 << 5  # in register 0
_LINK_SHARE = 0.9  # what a capture may use; the rest is for escapes
_BLOCK_OVERHEAD_BYTES = link.STREAM_HEADER.size + 3


def capture_width(baud: int, rate: float) -> int:
    """How many channels the link carries at once."""
    block_bytes = _LINK_SHARE * baud / 10 * link.BLOCK_FRAMES / rate - _BLOCK_OVERHEAD_BYTES
    return max(int(block_bytes / (2 * link.BLOCK_FRAMES)), 0)


class Amplifiers:
    def __init__(self, registers: Registers, headstage: rhd2000.Headstage, rate: float) -> None:
        self.registers, self.headstage, self.rate = registers, headstage, rate

    def start(self, low_hz: int, high_hz: int) -> list[int]:
        """Finds, configures and calibrates every chip. Returns each line's delay setting."""
        values = rhd2000.register_values(self.headstage, self.rate, low_hz, high_hz)
        self.registers.stop(self.rate)
        self._choose(range(self.headstage.amplifiers))
        delays = self._find_delays()
        self.registers.fill(Writable.DELAY, delays)
        for register, value in enumerate(values):
            self._send(rhd2000.write(register, value))
        # Only the last half of a chip shows every register.
        for line, stored in enumerate(self._send(rhd2000.read(0))[:, -1, : len(values)].tolist()):
            if stored != values:
                raise CheckFailed(
                    f"the chip on MISO line {line} does not keep its settings; "
                    "check its supply and the MOSI wire"
                )
        self.registers.wait(_CALIBRATION_WAIT_SECONDS)
        self._send(rhd2000.CALIBRATE)
        self._send(rhd2000.write(0, values[0] | _FAST_SETTLE))
        self.registers.wait(2.5 / high_hz)
        self._send(rhd2000.write(0, values[0]))
        self.registers.stop(self.rate)
        self.registers.write(Writable.COMMAND, rhd2000.CONVERT)
        return delays

    def capture(self, channels: Sequence[int], frames: int) -> Iterator[tuple[int, np.ndarray]]:
        """As `Board.capture`, once the chips are started."""
        connection, order = self.registers.link, np.argsort(np.argsort(channels))
        size, expected = 2 * link.BLOCK_FRAMES * len(channels), 0
        self.registers.stop(self.rate)
        self._choose(channels)
        self.registers.write(Writable.CONTROL, Mode.CAPTURE | link.REPEAT)
        while expected * link.BLOCK_FRAMES < frames:
            if (block := self._block(size)) is None:
                raise CheckFailed("the board stopped sending samples; check its cable and its supply")
            number = expected + (block[0] - expected) % (1 << 16)
            first, expected = number * link.BLOCK_FRAMES, number + 1
            if first < frames:
                yield (
                    first,
                    np.frombuffer(block[1], "<i2").reshape(-1, len(channels))[: frames - first, order],
                )
        self.registers.write(Writable.CONTROL, Mode.CAPTURE)
        overrun = self.registers.read(Readable.STATUS) & link.OVERRUN
        self.registers.stop(self.rate)
        if overrun:
            raise CheckFailed(
                f"{len(channels)} channels were more than {connection.port.baud} baud could carry; "
                "capture fewer at once, or build with a higher --baud"
            )

    def _choose(self, channels: Sequence[int]) -> None:
        chosen = set(channels)
        self.registers.fill(Writable.CHOOSE, (n in chosen for n in range(self.headstage.amplifiers)))

    def _block(self, size: int) -> tuple[int, bytes] | None:
        """The next whole block and its sequence number, unless the board falls silent."""
        connection, header = self.registers.link, link.STREAM_HEADER
        deadline = connection.port.now() + connection.patience + 4 * link.BLOCK_FRAMES / self.rate
        late = False
        while True:
            while connection.reports:
                body = connection.reports.popleft()
                if body[0] == Kind.BLOCK and len(body) == header.size + size:
                    return header.unpack_from(body)[1], body[header.size :]
            if late:
                return None
            late = connection.port.now() > deadline
            connection.poll()

    def _send(self, command: int) -> np.ndarray:
        """The answers (lines, halves, words) to one frame of a command that may safely be repeated."""
        self.registers.write(Writable.COMMAND, command)
        for _ in range(_ATTEMPTS):
            self.registers.write(Writable.CONTROL, Mode.CAPTURE | link.ONCE)
            if block := self._block(2 * self.headstage.amplifiers):
                return np.frombuffer(block[1], "<u2").reshape(self.headstage.lines, -1, WORDS)
        raise CheckFailed(
            "the chips' answers do not get through the link; try another cable or a lower --baud"
        )

    def _find_delays(self) -> list[int]:
        roms = []
        for delay in range(rhd2000.DELAY_STEPS):
            self.registers.fill(Writable.DELAY, [delay] * self.headstage.lines)
            roms.append(self._send(rhd2000.read(WORDS)))
        return [self._best_delay(line, [rom[line] for rom in roms]) for line in range(self.headstage.lines)]

    def _best_delay(self, line: int, roms: list[np.ndarray]) -> int:
        """`roms` holds registers 32 to 63 of each half, as read with each delay."""
        (start, letters), (marker, marks) = rhd2000.COMPANY, rhd2000.HALF_MARKER
        wanted, halves = rhd2000.CHIPS[self.headstage.chip].identifier, self.headstage.halves
        good, others = [], set()
        for delay, rom in enumerate(roms):
            legible = (rom[:, start - WORDS :][:, : len(letters)] == list(letters)).all(axis=1)
            identifiers = rom[:, rhd2000.CHIP_ID - WORDS]
            others |= set(identifiers[legible].tolist()) - {wanted}
            in_order = halves == 1 or tuple(rom[:, marker - WORDS]) == marks
            if legible.all() and (identifiers == wanted).all() and in_order:
                good.append(delay)
        if good:
            return good[(len(good) - 2 + halves) // 2]  # the middle; of two, the later for an RHD2164
        for name, chip in rhd2000.CHIPS.items():
            if chip.identifier in others:
                raise CheckFailed(
                    f"MISO line {line} has an {name.upper()}, but the board was built for the "
                    f"{self.headstage.chip.upper()}; build with --chip {name}"
                )
        raise CheckFailed(
            f"no {self.headstage.chip.upper()} answers on MISO line {line} at any cable delay; check its "
            "wiring and supply, or build for fewer channels"
        )
