"""Places and routes a netlist with nextpnr, and reads its report."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path

from .tools import read_json, run_cached

# On an ECP5 the usual placer leaves wires half as long again, and the router then never finishes a large design.
_PLACERS = {"ice40": "heap", "ecp5": "static"}


@dataclass(frozen=True)
class Routed:
    utilisation: dict[str, tuple[int, int]]  # used and available, by nextpnr's name for the resource
    clocks: dict[str, tuple[float, float]]  # achieved and wanted MHz, by net


def place_and_route(family: str, folder: Path, top: str, options: Sequence[str]) -> Routed:
    """Runs nextpnr on TOP.json; missed timing is for the caller to judge. `--pack-only` just counts."""
    report, log = f"{top}.nextpnr.json", "nextpnr.log"
    arguments = [
        "--quiet",
        "--timing-allow-fail",
        "--json",
        f"{top}.json",
        "--log",
        log,
        "--report",
        report,
        "--placer",
        _PLACERS[family],
        *options,
    ]
    inputs = [name for flag, name in pairwise(arguments) if flag in ("--json", "--pcf", "--lpf", "--sdc")]
    outputs = [
        name for flag, name in pairwise(arguments) if flag in ("--asc", "--textcfg", "--write", "--sdf")
    ]
    run_cached(f"nextpnr-{family}", arguments, folder, inputs, [*outputs, report, log])
    found = read_json(folder / report)
    return Routed(
        {name: (each["used"], each["available"]) for name, each in found["utilization"].items()},
        {name: (each["achieved"], each["constraint"]) for name, each in found.get("fmax", {}).items()},
    )
