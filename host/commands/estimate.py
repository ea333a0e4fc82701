"""Show what each channel count costs on a device.

Answers at once from a cost model, and names the most channels that fit; --synth and --route ask the tools.
Settings that the design leaves open are chosen to suit the device, as `build` does.
"""

import argparse
import json
from pathlib import Path

from ...constraints.devices import DEFAULT_DEVICE, DEVICES
from ...models.errors import InputError
from .. import options

MAX_COUNTS = 256


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_design(parser, channels=False)
    add = parser.add_argument
    add("--channels", metavar="N,N,...", type=options.counts, help="channel counts (default: the design's)")
    add("--device", metavar="NAME", help=f"{', '.join(DEVICES)} (default: {DEFAULT_DEVICE})")
    source = parser.add_mutually_exclusive_group().add_argument
    tool = {"dest": "source", "action": "store_const", "default": "model"}
    source("--synth", const="synthesis", help="synthesise with Yosys", **tool)  # type: ignore[arg-type]
    source("--route", const="route", help="also place and route with nextpnr, for Fmax", **tool)  # type: ignore[arg-type]
    add("--liberty", metavar="FILE", type=Path, help="synthesise for --device asic in these cells, for area")
    add("--seed", metavar="N", type=options.count, default=1, help="the placer's seed (default: 1)")
    add("--json", action="store_true", help="print a JSON list instead of the table")
    add("--plot", metavar="FILE", type=Path, help="draw cost against channels (.png, .svg or .pdf)")


def run(arguments: argparse.Namespace) -> int:
    from ...boards.devices import find_device
    from ...boards.estimate import estimate, largest_fit
    from ..cost.chart import check_plot_name, plot
    from ..cost.table import largest, table
    from ..progress import waiting

    default = "asic" if arguments.liberty else DEFAULT_DEVICE
    device = find_device(default if arguments.device is None else arguments.device)
    counts = arguments.channels or [None]
    if len(counts) > MAX_COUNTS:
        raise InputError(f"--channels lists {len(counts)} counts: give at most {MAX_COUNTS}")
    designs = [options.design_from(arguments, channels=channels) for channels in counts]
    if arguments.plot:
        check_plot_name(arguments.plot)

    rows = []
    for design in designs:
        doing = "Routing" if arguments.source == "route" else "Synthesising"
        slow = arguments.source != "model" or arguments.liberty is not None
        with waiting(f"{doing} {design.channels} channels for {device.name}", slow):
            rows.append(estimate(design, device.name, arguments.source, arguments.liberty, arguments.seed))
    most, limit = largest_fit(designs[0], device.name)
    if arguments.json:
        print(json.dumps([row | {"max_channels": most, "max_limit": limit} for row in rows], indent=1))
    else:
        print(table(designs[0], device, rows))
        print(largest(designs[0], device, most, limit))
    if arguments.plot:
        plot(designs[0], device, rows, most, arguments.plot)
    return 0
