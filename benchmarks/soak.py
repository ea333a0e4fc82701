"""Streams fresh hostile signals through the Verilog and the model, and compares all that comes out.

    python benchmarks/soak.py [--samples 1e9] [--preset derivative] [--channels 256]

It is one unbroken run, which starts shortly before time stamp 2**32. Exits with 1 at the first mismatch.
"""

import argparse
import sys
import time
from contextlib import closing

import numpy as np
from spikeloom.host.progress import progress_bar
from spikeloom.models.core import CoreModel, in_order
from spikeloom.models.design import Design
from spikeloom.sim.engine import RtlEngine
from spikeloom.sim.stimulus import Stimulus

CHUNK_SAMPLES = 1 << 21
HOSTILE_SHARE = 16  # one channel in this many has rails, blanking and bursts at any time


def chunk(stimulus, frames, channels):
    """Ordinary firing from anywhere in the source recording, with trouble on a few channels."""
    random, source = stimulus.random, stimulus.samples
    starts = random.integers(len(source), size=channels)
    rows = (starts + np.arange(frames)[:, None]) % len(source)
    samples = source[rows, np.arange(channels) % source.shape[1]] + random.integers(
        -20, 21, rows.shape, np.int16
    )
    blank = np.zeros(samples.shape, bool)
    troubled = random.choice(channels, -(-channels // HOSTILE_SHARE), replace=False)
    samples[:, troubled], blank[:, troubled] = stimulus.hostile(frames, len(troubled))
    return samples, blank


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--samples", type=float, default=1e9)
    parser.add_argument("--preset", default="derivative")
    parser.add_argument("--channels", type=int, default=256)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    design = Design.from_preset(arguments.preset, channels=arguments.channels)
    stimulus, start = Stimulus(design, arguments.seed), (1 << 32) - 100_000
    model, done, began = CoreModel(design, start), 0, time.monotonic()
    with (
        closing(RtlEngine(design, start)) as rtl,
        progress_bar("Soaking", arguments.samples, "samples") as bar,
    ):
        for channel in range(design.channels):
            tables = stimulus.tables(channel)
            model.load_channel(channel, tables)
            rtl.load_channel(channel, tables)
        while done < arguments.samples:
            samples, blank = chunk(stimulus, CHUNK_SAMPLES // design.channels, design.channels)
            ours, theirs = in_order(rtl.run(samples, blank)), in_order(model.run(samples, blank))
            if not len(ours) or not np.array_equal(ours, theirs) or rtl.counters() != model.counters():
                sys.exit(f"mismatch, or no event, in the chunk after {done} samples")
            bar.update(min(samples.size, arguments.samples - done))
            done += samples.size
        print(f"No mismatch in {done:,} samples and {rtl.cycles:,} cycles ({time.monotonic() - began:.0f} s)")
    print(model.counters())


if __name__ == "__main__":
    main()
