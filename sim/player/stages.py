"""Plays the case of a single stage."""

from collections.abc import Callable

from .ports import Ports, fields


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
