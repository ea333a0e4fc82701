"""Synthetic recordings on disk, and running the command line on them."""

import json
from functools import cache

from spikeloom.host import cli
from spikeloom.host.spike_table import write_spike_table
from spikeloom.sim.synthetic import synthesize


@cache
def easy(channels=2, seconds=8):
    """Two well-separated units a channel, which any preset should sort."""
    settings = {"firing_hz": (15, 20), "amplitude_uv": (90, 260), "separation": 25, "noise_uv": 7}
    return synthesize(channels, 30_000, seconds, units=2, seed=5, **settings)


def save(folder, made, name="rat", **described):
    """Writes NAME.bin, NAME.json and NAME.truth.csv, and returns the first."""
    made.samples.tofile(folder / f"{name}.bin")
    described = {"rate": made.rate, "channels": made.samples.shape[1], **described}
    (folder / f"{name}.json").write_text(json.dumps(described))
    write_spike_table(folder / f"{name}.truth.csv", made.truth)
    return folder / f"{name}.bin"


def spikeloom(*words):
    """The exit status of a command."""
    return cli.main([str(word) for word in words])
