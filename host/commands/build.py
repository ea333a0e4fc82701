"""Build a design for a board: a bitstream, or a Vivado project.

Settings that the design leaves open are chosen to suit the board, and written to design.toml.
Fails, and says what to change, if the design does not fit or misses timing.
"""

import argparse
from pathlib import Path

from ...models.link import DEFAULT_BAUD
from ...models.rhd2000 import CHIPS
from .. import options


def configure(parser: argparse.ArgumentParser) -> None:
    from ...boards.description import board_names

    options.add_design(parser)
    add = parser.add_argument
    add("--board", metavar="NAME", required=True, help=f"{', '.join(board_names())}, or a board file (.toml)")
    add("--out", metavar="DIR", type=Path, required=True, help="folder for the bitstream and report.json")
    add("--chip", type=str.lower, choices=CHIPS, help="default: rhd2132 up to 32 channels, then rhd2164")
    add("--baud", type=options.count, default=DEFAULT_BAUD, help="of the serial link (default: %(default)s)")
    add("--seed", metavar="N", type=options.count, default=1, help="the placer's first seed (default: 1)")


def run(arguments: argparse.Namespace) -> int:
    from ...boards.build import build, describe
    from ...boards.description import load_board
    from ...boards.fit import plan
    from ...models.files import atomic_folder
    from ..progress import waiting

    board = load_board(arguments.board)
    fitted = plan(options.design_from(arguments), board, arguments.chip, arguments.baud)
    with atomic_folder(arguments.out) as folder, waiting(f"Building for {board.name}", True):
        report = build(fitted, folder, arguments.seed)
    print(describe(report, board, arguments.out))
    return 0
