"""Build a design for a board: a bitstream, or a Vivado project.

Settings that the design leaves open are chosen to suit the board, and written to design.toml.
Fails, and says what to change, if the design does not fit or misses timing.
"""

import argparse
import shlex
from pathlib import Path
from typing import Any

from ...boards.description import BoardDescription, board_names, load_board
from ...boards.devices import RESOURCE_NAMES
from ...models.design_file import resolved_name
from ...models.link import DEFAULT_BAUD
from ...models.rhd2000 import CHIPS
from .. import options
from ..wording import settings_text


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_design(parser)
    add = parser.add_argument
    add("--board", metavar="NAME", required=True, help=f"{', '.join(board_names())}, or a board file (.toml)")
    add(
        "--out",
        metavar="DIR",
        type=options.place,
        required=True,
        help="folder for the bitstream and report.json",
    )
    add("--chip", type=str.lower, choices=CHIPS, help="default: rhd2132 up to 32 channels, then rhd2164")
    add("--baud", type=options.count, default=DEFAULT_BAUD, help="of the serial link (default: %(default)s)")
    add("--seed", metavar="N", type=options.count, default=1, help="the placer's first seed (default: 1)")


def run(arguments: argparse.Namespace) -> int:
    from ...boards.build import build
    from ...boards.fit import plan
    from ...models.files import atomic_folder
    from ..progress import waiting

    board = load_board(arguments.board)
    fitted = plan(options.design_from(arguments), board, arguments.chip, arguments.baud)
    with atomic_folder(arguments.out) as folder, waiting(f"Building for {board.name}", True):
        report = build(fitted, folder, arguments.seed, resolved_name(arguments.out))
    print(_describe(report, board, arguments.out))
    return 0


def _describe(report: dict[str, Any], board: BoardDescription, folder: Path) -> str:
    """A few lines for the terminal, ending with the commands that come next."""
    from ...boards.top import TOP

    how = "Routed" if report["source"] == "route" else "Synthesised"
    used = ", ".join(
        f"{each['used']:,} of {each['available']:,} {RESOURCE_NAMES[name]}"
        for name, each in report["resources"].items()
    )
    lines = [
        f"{report['design']}, {report['channels']} channels at {report['true_rate']:g} Hz, on {board.name}"
    ]
    lines.append("Chosen to suit it: " + settings_text(report["chosen"]))
    lines += [f"{how}: {used}", f"Peak to event, at worst: {report['latency_ms']:.2f} ms"]
    for name, clock in report["clocks"].items():
        verdict = f"timing met (up to {clock['fmax_mhz']:g})" if clock["fmax_mhz"] else "for Vivado to time"
        lines.append(f"Clock {name}: {clock['mhz']:g} MHz, {verdict}")
    if report["source"] != "route":
        lines.append(
            f"Make the bitstream: cd {shlex.quote(str(folder))} && vivado -mode batch -source {TOP}.tcl"
        )
    bitstream, design = (
        shlex.quote(str(folder / name)) for name in (report["bitstream"], report["design_file"])
    )
    lines.append("Program: " + board.program.replace("{bitstream}", bitstream))
    lines.append(f"Then: spikeloom run --port PORT --baud {report['baud']} --design {design} --out results")
    return "\n".join(line for line in lines if not line.endswith(": "))
