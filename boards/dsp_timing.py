"""Times the paths through an iCE40's multipliers, from nextpnr's SDF file.

nextpnr takes every port of an SB_MAC16 for a register, whether or not the design has one there. So its Fmax
leaves out the multiplier itself, and sees a path through one as two short paths.
"""

import re
from collections import defaultdict
from graphlib import TopologicalSorter
from typing import Any

from ..models.errors import CheckFailed

# Allowed for any way through a multiplier that no register cuts short, even a part of one.
MULTIPLIER_NS = 20.0

_NAME = r"((?:\\.|[^\s\\()])+)"
_DELAY = r"\([\d.]+:[\d.]+:([\d.]+)\)"
_INSTANCE = re.compile(rf"\(INSTANCE {_NAME}\)")
_WIRE = re.compile(rf"\(INTERCONNECT {_NAME} {_NAME} {_DELAY}")
_PATH = re.compile(rf"\(IOPATH {_NAME} {_NAME} {_DELAY}")
_SETUP = re.compile(rf"\(SETUPHOLD \(\w+ {_NAME}\) \(\w+ {_NAME}\) {_DELAY}")
_CLOCK_PINS = ("CLK", "RCLK", "WCLK", "CLOCK", "INPUT_CLK", "OUTPUT_CLK")

Pin = tuple[str, str]


def slowest_path_ns(sdf: str, cells: dict[str, Any]) -> float:
    """The longest path that starts in, ends in or crosses a multiplier. `cells` are those of Yosys's netlist."""
    sources, setups = _graph(sdf)
    pins_of: dict[str, set[str]] = defaultdict(set)
    for owner, port in {*sources, *(pin for pins in sources.values() for pin in pins)}:
        pins_of[owner].add(port)

    starts: dict[Pin, float] = {}
    ends: dict[Pin, float] = {}
    for name, cell in cells.items():
        if cell["type"] != "SB_MAC16":
            continue
        placed = f"{name}_DSP"
        if placed not in pins_of:
            raise CheckFailed(
                f"nextpnr's SDF file lacks the multiplier {name}; install the nextpnr that Spikeloom pins"
            )
        setting = {key: int(value, 2) for key, value in cell["parameters"].items()}
        bare = [(placed, pin) for pin in pins_of[placed] if _is_bare_input(pin, setting)]
        outputs = [(placed, pin) for pin in pins_of[placed] if pin.startswith("O_")]
        ends |= dict.fromkeys(bare, MULTIPLIER_NS)
        if setting.get("TOPOUTPUT_SELECT") == setting.get("BOTOUTPUT_SELECT") == 1:  # the output register
            starts |= dict.fromkeys(outputs, 0.0)
            continue
        starts |= dict.fromkeys(outputs, MULTIPLIER_NS)
        piped = setting.get("PIPELINE_16x16_MULT_REG1") or setting.get("PIPELINE_16x16_MULT_REG2")
        for output in outputs:
            sources[output] |= {pin: MULTIPLIER_NS for pin in bare if not (piped and pin[1][0] in "AB")}

    # Each pin's latest arrival over all paths, and over those that have met a multiplier.
    latest: dict[Pin, float] = {}
    marked: dict[Pin, float] = {}
    for pin in TopologicalSorter(sources).static_order():
        before = sources.get(pin, {})
        latest[pin] = max([starts.get(pin, 0.0), *(latest[source] + ns for source, ns in before.items())])
        through = [marked[source] + ns for source, ns in before.items() if source in marked]
        if pin in starts or through:
            marked[pin] = latest[pin] if pin in starts else max(through)
    into = (latest[pin] + ns for pin, ns in ends.items())
    return max([0.0, *into, *(marked[pin] + ns for pin, ns in setups.items() if pin in marked)])


def _is_bare_input(pin: str, setting: dict[str, int]) -> bool:
    return bool(re.fullmatch(r"[ABCD]_\d+", pin)) and not setting.get(f"{pin[0]}_REG")


def _graph(sdf: str) -> tuple[dict[Pin, dict[Pin, float]], dict[Pin, float]]:
    """For each pin, the pins that drive it and their delays in ns; and the pins with a setup time."""
    sources: dict[Pin, dict[Pin, float]] = defaultdict(dict)
    setups: dict[Pin, float] = {}
    cell = ""

    def plain(name: str) -> str:
        return re.sub(r"\\(.)", r"\1", name)

    def pin_at(path: str) -> Pin:
        owner, _, pin = plain(path).rpartition("/")
        return owner, pin

    for line in sdf.splitlines():
        if found := _INSTANCE.search(line):
            cell = plain(found[1])
        elif found := _WIRE.search(line):
            if (sink := pin_at(found[2]))[1] not in _CLOCK_PINS:  # all clocks arrive together
                sources[sink][pin_at(found[1])] = float(found[3]) / 1000
        elif found := _PATH.search(line):
            sources[cell, plain(found[2])][cell, plain(found[1])] = float(found[3]) / 1000
        elif found := _SETUP.search(line):
            setups[cell, plain(found[1])] = float(found[3]) / 1000
    return sources, setups
