"""Places and routes the densest cores on an ECP5-85F at 30 kHz, and fails if one misses its timing.

    python benchmarks/density.py [PRESET:CHANNELS ...]

Each row takes several minutes. `spikeloom estimate --preset P --channels N --device ecp5-85f --route` is the same.
"""

import argparse
import sys

from spikeloom.boards.estimate import estimate
from spikeloom.models.design import Design

DEVICE = "ecp5-85f"
ROWS = ("matched:1024", "dense:8192")
COLUMNS = {
    "channels": "Channels",
    "lanes": "Lanes",
    "lut": "LUTs",
    "ff": "Flip-flops",
    "dsp": "DSPs",
    "ram_blocks": "RAM blocks",
    "clock_mhz": "MHz needed",
    "fmax_mhz": "Fmax",
    "latency_ms": "Latency, ms",
}


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("rows", metavar="PRESET:CHANNELS", nargs="*", default=ROWS)
    rows = parser.parse_args().rows
    print(f"| Preset | {' | '.join(COLUMNS.values())} | Timing met |\n{'|---' * (len(COLUMNS) + 2)}|")
    met = []
    for row in rows:
        preset, _, channels = row.partition(":")
        found = estimate(Design.from_preset(preset, channels=int(channels), rate=30000), DEVICE, "route")
        met.append(found["fits"] and found["source"] == "route")
        cells = " | ".join(f"{found[key] or 0:,}" for key in COLUMNS)
        print(f"| `{preset}` | {cells} | {'yes' if met[-1] else 'NO'} |", flush=True)
    return int(not all(met))


if __name__ == "__main__":
    sys.exit(main())
