"""Builds whole board designs, and prints a Markdown table of their size and speed. Minutes a row.

python benchmarks/board_builds.py icebreaker --presets matched
python benchmarks/board_builds.py ulx3s
"""

import argparse
import tempfile
from pathlib import Path

from spikeloom.boards.build import build
from spikeloom.boards.description import load_board
from spikeloom.boards.devices import RESOURCE_NAMES
from spikeloom.boards.fit import plan
from spikeloom.models.design import Design
from spikeloom.models.design_file import presets
from spikeloom.models.errors import CheckFailed


def row(preset: str, board: str, channels: int) -> str:
    fitted = plan(Design.from_preset(preset, channels=channels, rate=30000), load_board(board))
    with tempfile.TemporaryDirectory() as folder:
        report = build(fitted, Path(folder))
    used = ", ".join(f"{each['used']:,} {RESOURCE_NAMES[name]}" for name, each in report["resources"].items())
    clocks = " | ".join(
        f"{each['mhz']:.3g} / {each['fmax_mhz'] or '-'}" for each in report["clocks"].values()
    )
    return f"{used} | {clocks} | {report['latency_ms']:.2f}"


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("board")
    parser.add_argument("--presets", nargs="+", default=presets())
    parser.add_argument("--channels", type=int, default=128)
    arguments = parser.parse_args()
    print("| Preset | Uses | Core clock / Fmax, MHz | SPI clock / Fmax, MHz | Worst latency, ms |")
    print("|---|---|---|---|---|")
    failed = False
    for preset in arguments.presets:
        try:
            print(f"| `{preset}` | {row(preset, arguments.board, arguments.channels)} |", flush=True)
        except CheckFailed as failure:
            print(f"| `{preset}` | failed: {failure} | | | |", flush=True)
            failed = True
    return int(failed)


if __name__ == "__main__":
    raise SystemExit(main())
