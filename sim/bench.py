"""The cocotb bench: plays the cases of a vector file against the Verilog, one test each.

It needs only cocotb. The vectors, named by SPIKELOOM_VECTORS or beside this file, hold the stimulus and
the results that the bit-exact model gave for it.
"""

import json
import os
import random
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Any

import cocotb
from cocotb.clock import Clock
from cocotb.triggers import RisingEdge

Case = dict[str, Any]


class Ports:
    """One design's ports. Outputs read as they were just before the last rising edge."""

    def __init__(self, dut: Any, case: Case) -> None:
        self.case, self.cycle, self.random = case, 0, random.Random(case["seed"])
        self._dut, self._handles, self._driven = dut, {}, {}  # type: Any, dict[str, Any], dict[str, int]
        self._edge = RisingEdge(self._handle("clk"))
        self.drive(**dict.fromkeys(case["inputs"], 0))
        Clock(self._handle("clk"), 10, "ns", impl="gpi").start(start_high=False)

    def _handle(self, name: str) -> Any:
        if name not in self._handles:
            self._handles[name] = self._dut[self.case["prefix"] + self.case.get("rename", {}).get(name, name)]
        return self._handles[name]

    def drive(self, **values: int) -> None:
        for name, value in values.items():
            if self._driven.get(name) != value and name not in self.case.get("absent", ()):
                self._driven[name] = self._handle(name).value = int(value)

    def __getitem__(self, name: str) -> int:
        bits = str(self._handle(name).value)
        try:
            return int(bits, 2)
        except ValueError:
            raise AssertionError(f"{self.case['stage']}: {name} is {bits} in cycle {self.cycle}") from None

    def chance(self, odds: float) -> bool:
        return odds > 0 and self.random.random() < odds

    def check(self, holds: object, fault: str) -> None:
        if not holds:
            raise AssertionError(f"{self.case['stage']}: {fault}")

    async def tick(self) -> None:
        await self._edge
        self.cycle += 1

    async def until(self, name: str) -> None:
        for _ in range(self.case["patience"]):
            await self.tick()
            if self[name]:
                return
        self.check(False, f"{name} never came")

    async def reset(self) -> None:
        self.drive(rst=1)
        await self.tick()
        await self.tick()
        self.drive(rst=0)


def fields(word: int, layout: list[list[Any]]) -> dict[str, int]:
    """`layout` has (name, offset, bits, signed) for each field."""
    values = {}
    for name, offset, bits, signed in layout:
        value = word >> offset & (1 << bits) - 1
        values[name] = value - (value >> bits - 1 << bits) if signed and bits else value
    return values


def compare(ports: Ports, got: int, expected: int, mask: int, where: Callable[[], str]) -> None:
    if (got ^ expected) & mask:
        ours, model = (fields(word & mask, ports.case["layout"]) for word in (got, expected))
        wrong = ", ".join(
            f"{name} is {ours[name]}, not {model[name]}" for name in ours if ours[name] != model[name]
        )
        ports.check(False, f"{where()}: {wrong}")


async def access_tables(ports: Ports, rows: list[list[int]], write: bool) -> None:
    """Writes, or reads and compares, (slot, row, column, word) over a stage's table bus."""
    for slot, row, column, word in rows:
        ports.drive(bus__slot=slot, bus__row=row, bus__column=column, bus__write=write)
        ports.drive(bus__valid=1, bus__write_data=word if write else 0)
        await ports.until("bus__ready")
        ports.drive(bus__valid=0)
        if not write:
            await ports.tick()
            await ports.tick()
            got = ports["bus__read_data"]
            ports.check(
                got == word, f"channel {slot}, table row {row}, word {column} is {got:#x}, not {word:#x}"
            )


async def load_stage(ports: Ports) -> None:
    await ports.reset()
    await access_tables(ports, ports.case["tables"], write=True)
    for slot, calibrated in enumerate(ports.case["calibrated"]):
        ports.drive(bus__slot=slot, bus__calibrated=calibrated, bus__mark=1)
        await ports.tick()
        ports.drive(bus__mark=0)


async def front_stage(ports: Ports) -> None:
    """Beats go in as fast as they may, or with idle cycles; each result must come after the stated latency."""
    case, slots = ports.case, ports.case["slots"]
    await load_stage(ports)
    due: dict[int, int] = {}
    sent, next_beat = 0, ports.cycle
    while sent < len(case["beats"]) or due:
        idle = case["idle"] if sent > len(case["beats"]) * 3 // 4 else 0
        if sent < len(case["beats"]) and ports.cycle >= next_beat and not ports.chance(idle):
            ports.drive(i__valid=1, i__payload=case["beats"][sent])
            due[ports.cycle + 1 + case["latency"]] = sent
            sent += 1
            next_beat = ports.cycle + case["interval"] + (0 if sent % slots else case["gap"])
        else:
            ports.drive(i__valid=0, i__payload=ports.random.choice(case["beats"]))
        await ports.tick()
        beat = due.pop(ports.cycle, None)
        expected = None if beat is None else case["results"][beat]
        ports.check(ports["o__valid"] == (expected is not None), f"wrong latency, near beat {sent}")
        if beat is not None and expected is not None:
            sample, channel = divmod(beat, slots)
            where = f"channel {channel}, sample {sample}"
            compare(ports, ports["o__payload"], expected[0], case["masks"][expected[1]], where.__str__)
    await access_tables(ports, case["tables_after"], write=False)


async def packet_stage(ports: Ports) -> None:
    """The first half of the jobs flows freely and is timed; the rest meets an idle source and a stalling sink."""
    case, jobs = ports.case, ports.case["jobs"]
    await load_stage(ports)
    words = [(index, word) for index, job in enumerate(jobs) for word in job["words"]]
    results = [(index, result) for index, job in enumerate(jobs) for result in job["results"]]
    began: dict[int, int] = {}
    sent = received = stalls = 0
    offered, held, moved = False, None, ports.cycle
    while received < len(results):
        timed = results[received][0] < len(jobs) // 2
        # The very first job runs alone, to show the latency.
        waits = sent == len(words) or (words[sent][0] == 1 and results[received][0] == 0)
        offered = offered or not (waits or not timed and ports.chance(0.3))
        ready = timed or not ports.chance(0.9 if ports.cycle & 128 else 0.3)
        ports.drive(
            i__valid=offered, i__payload=words[sent if offered else ports.random.randrange(len(words))][1]
        )
        ports.drive(o__ready=ready)
        await ports.tick()
        ports.check(ports.cycle - moved < case["patience"], f"no result for job {results[received][0]}")
        if offered:
            index = words[sent][0]
            if not ports["i__ready"]:
                stalls += index in began
            else:
                if index not in began:
                    began[index], stalls = ports.cycle, 0
                    took = ports.cycle - began.get(index - 1, 0)
                    ports.check(
                        not timed or index < 2 or took <= case["cycles"], f"a job takes {took} cycles"
                    )
                ports.check(not timed or stalls <= case["stalls"], f"a packet is stalled {stalls} times")
                sent, offered = sent + 1, False
        if ports["o__valid"]:
            (index, expected), held = results[received], not ready
            compare(ports, ports["o__payload"], expected, jobs[index]["mask"], jobs[index]["where"].__str__)
            took = ports.cycle - began.get(0, 0)
            ports.check(index or took <= case["latency"], f"the latency is at least {took} cycles")
            received, moved = received + ready, ports.cycle
        else:
            ports.check(not held, "a result was withdrawn before it was taken")
    ports.drive(i__valid=0, o__ready=1)
    for _ in range(case["latency"]):
        await ports.tick()
        ports.check(not ports["o__valid"], "a result too many")
    await access_tables(ports, case["tables_after"], write=False)


class CoreBench:
    """Runs a script of [operation, arguments] steps; the methods without an underscore are the operations."""

    def __init__(self, ports: Ports) -> None:
        self.ports, self.case = ports, ports.case
        self.events: list[tuple[int, dict[str, int]]] = []  # with the cycle in which each came
        self.stall = 0.0
        self._held: int | None = None
        self._frame_starts: dict[int, int] = {}
        self._beside: Any = None

    async def _tick(self) -> None:
        """One cycle, in which the sink takes an event or stalls."""
        ports = self.ports
        ready = not ports.chance(self.stall)
        ports.drive(m_axis_tready=ready)
        await ports.tick()
        word = ports["m_axis_tdata"] if ports["m_axis_tvalid"] else None
        ports.check(self._held in (None, word), "an event changed before it was taken")
        self._held = None if ready else word
        if ready and word is not None:
            self.events.append((ports.cycle, fields(word, self.case["layout"])))

    async def _bus(self, offers: dict[str, dict[str, int]], answer: str, tick: Any) -> dict[str, int]:
        """Offers each channel's payload after its own delay, and takes the answer after another."""
        ports, waiting, seen = self.ports, dict(offers), None
        offered: set[str] = set()
        names = [f"{answer}resp", *["rdata"] * (answer == "r")]
        for _ in range(self.case["patience"]):
            offered |= {channel for channel in waiting if not ports.chance(self.case["dawdle"])}
            for channel, payload in offers.items():
                live = channel in offered
                ports.drive(**{f"s_axil_{name}": value if live else 0 for name, value in payload.items()})
                ports.drive(**{f"s_axil_{channel}valid": live})
            ready = not ports.chance(self.case["dawdle"])
            ports.drive(**{f"s_axil_{answer}ready": ready})
            await tick()
            if ports[f"s_axil_{answer}valid"]:
                now = {name: ports[f"s_axil_{name}"] for name in names}
                ports.check(not waiting and seen in (None, now), "a bus answer came early, or changed")
                if ready:
                    ports.drive(**{f"s_axil_{answer}ready": 0})
                    return now
                seen = now
            else:
                ports.check(seen is None, "a bus answer was withdrawn")
            for channel in [channel for channel in offered if ports[f"s_axil_{channel}ready"]]:
                offered.remove(channel)
                del waiting[channel]
        raise AssertionError(f"{self.case['stage']}: the bus did not answer {offers}")

    async def write(
        self, pairs: list[list[int]], refused: bool = False, strobe: int = 15, tick: Any = None
    ) -> None:
        for address, value in pairs:
            offers = {"aw": {"awaddr": address}, "w": {"wdata": value, "wstrb": strobe}}
            response = (await self._bus(offers, "b", tick or self._tick))["bresp"]
            self.ports.check(
                response == 2 * refused, f"writing register {address:#x} was answered {response}"
            )

    async def read(self, pairs: list[list[int]], refused: bool = False, tick: Any = None) -> None:
        for address, value in pairs:
            got = await self._bus({"ar": {"araddr": address}}, "r", tick or self._tick)
            self.ports.check(
                got["rresp"] == 2 * refused, f"reading register {address:#x} was answered {got['rresp']}"
            )
            self.ports.check(
                refused or got["rdata"] == value, f"register {address:#x} is {got['rdata']}, not {value}"
            )

    async def overlap(self, reads: list[list[int]], writes: list[list[int]]) -> None:
        """Offers reads and writes all at once, without waiting for answers; each must get its own, in order."""
        ports, asked, answered = self.ports, {"r": 0, "b": 0}, {"r": 0, "b": 0}
        for _ in range(self.case["patience"]):
            read, write = reads[asked["r"] % len(reads)], writes[asked["b"] % len(writes)]
            reading, writing = asked["r"] < len(reads), asked["b"] < len(writes)
            ready = {channel: ports.chance(0.2) for channel in asked}
            ports.drive(s_axil_arvalid=reading, s_axil_araddr=read[0], s_axil_rready=ready["r"])
            ports.drive(s_axil_awvalid=writing, s_axil_awaddr=write[0], s_axil_bready=ready["b"])
            ports.drive(s_axil_wvalid=writing, s_axil_wdata=write[1], s_axil_wstrb=15)
            await self._tick()
            for channel, request in (("r", "ar"), ("b", "aw")):
                if ports[f"s_axil_{channel}valid"] and ready[channel]:
                    ports.check(answered[channel] < asked[channel], "the bus answered before it was asked")
                    right = channel == "b" or ports["s_axil_rdata"] == reads[answered["r"]][1]
                    ports.check(
                        right and not ports[f"s_axil_{channel}resp"], "overlapping requests got mixed up"
                    )
                    answered[channel] += 1
                asked[channel] += ports[f"s_axil_{request}ready"]
            ports.check(abs(asked["r"] - asked["b"]) <= 1, "reads and writes do not take turns")
            if answered == {"r": len(reads), "b": len(writes)}:
                return
        ports.check(False, "an overlapping request got no answer")

    async def meanwhile(self, steps: list[list[Any]]) -> None:
        """Runs bus steps beside the next stream, which waits for them at its end."""

        async def run() -> None:
            edge = RisingEdge(self.ports._handle("clk"))
            for operation, arguments in steps:
                await getattr(self, operation)(**arguments, tick=lambda: edge)

        self._beside = cocotb.start_soon(run())

    async def reset(self) -> None:
        await self.ports.reset()
        self.events, self._held = [], None

    async def sink(self, stall: float) -> None:
        self.stall = stall

    async def stream(
        self, beats: list[list[int]], idle: float = 0, paced: dict[str, Any] | None = None
    ) -> None:
        """Sends (data, user, last) beats. `paced` spreads them in real time, and allows hardly any wait."""
        ports, start = self.ports, self.ports.cycle
        for index, (data, user, last) in enumerate(beats):
            due = start + index * paced["cycles"] // paced["slots"] if paced else 0
            while ports.cycle < due or ports.chance(idle):
                ports.drive(s_axis_tvalid=0, s_axis_tlast=1 - last, s_axis_tuser=1)
                await self._tick()
            if paced and index % paced["slots"] == 0:
                self._frame_starts[paced["sample"] + index // paced["slots"]] = due
            ports.drive(s_axis_tvalid=1, s_axis_tdata=data, s_axis_tuser=user, s_axis_tlast=last)
            since = ports.cycle
            while True:
                await self._tick()
                if ports["s_axis_tready"]:
                    break
                ports.check(ports.cycle - since < self.case["patience"], "the core stopped taking samples")
            ports.check(not paced or ports.cycle - due <= paced["slack"], "the core fell behind real time")
        ports.drive(s_axis_tvalid=0)
        while self._beside and not self._beside.done():
            await self._tick()

    async def stream_few(self, channels: list[int], rows: list[list[int]], lanes: int, slots: int) -> None:
        """Sends a frame for each row: its values on `channels`, and zeros on the others."""
        for row in rows:
            beats = [[0, 0, int(slot == slots - 1)] for slot in range(slots)]
            for channel, value in zip(channels, row, strict=True):
                beats[channel // lanes][0] |= (value & 0xFFFF) << 16 * (channel % lanes)
            await self.stream(beats)

    async def drain(self, status: int, idle: int) -> None:
        for _ in range(self.case["patience"]):
            busy = not (await self._bus({"ar": {"araddr": status}}, "r", self._tick))["rdata"] & idle
            await self._tick()
            if not busy and (self.stall == 1 or not self.ports["m_axis_tvalid"]):
                return
        self.ports.check(False, "the core never became idle")

    async def expect(
        self, events: list[list[int]], only: int | None = None, lost: bool = False, latency: int = 0
    ) -> None:
        """The events since the last `expect` must be these, or `only` so many of them, in each channel's order."""
        check, arrived, self.events = self.ports.check, self.events, []
        flags = [event.pop("flags") for _, event in arrived]
        got = [tuple(event.values()) for _, event in arrived]
        expected = [tuple(event) for event in events]
        surplus, missing = Counter(got) - Counter(expected), Counter(expected) - Counter(got)
        wrong = [(event, "the model has no") for event in surplus]
        wrong += [(event, "the Verilog missed the") for event in missing if only is None]
        for (sample, channel, *rest), fault in sorted(wrong)[:1]:
            check(False, f"channel {channel}, sample {sample}: {fault} event with unit and features {rest}")
        check(only in (None, len(got)), f"{len(got)} events were kept, not {only}")
        by_channel = [sorted(some, key=lambda event: event[1]) for some in (got, expected)]
        check(only is not None or by_channel[0] == by_channel[1], "a channel's events are out of order")
        check(flags == [lost and not index for index in range(len(flags))], f"the events' flags are {flags}")
        for cycle, event in arrived if latency else []:
            took = cycle - self._frame_starts.get(event["sample"], cycle)
            check(
                took <= latency, f"channel {event['channel']}, sample {event['sample']}: took {took} cycles"
            )


async def core(ports: Ports) -> None:
    bench = CoreBench(ports)
    for operation, arguments in ports.case["script"]:
        await getattr(bench, operation)(**arguments)


def _add_test(case: Case) -> None:
    async def run(dut: Any) -> None:
        await {"front": front_stage, "packets": packet_stage, "core": core}[case["kind"]](Ports(dut, case))

    globals()[f"test_{case['name']}"] = cocotb.test(name=case["name"])(run)


for _case in json.loads(
    Path(os.environ.get("SPIKELOOM_VECTORS") or Path(__file__).with_name("vectors.json")).read_text()
):
    _add_test(_case)
