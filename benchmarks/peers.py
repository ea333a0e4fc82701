"""Runs an offline sorter for accuracy.py. It needs SpikeInterface and the sorter, but nothing of Spikeloom.

    python benchmarks/peers.py SORTER [--twice] FOLDER...

Each folder holds samples.npy and sites.json, and gets SORTER.npz with the events and the CPU seconds. The sorter
has its default settings and one core, and takes each tetrode or shank alone. Where the tissue moves, a sorter
that can correct motion does so. A first run on a few seconds keeps compilation out of the times.
With `--twice` that run is on the whole recording, and `first_seconds` is all that the process has taken by its end.
"""

import argparse
import contextlib
import gc
import io
import json
import os
import tempfile
import warnings
from pathlib import Path

import numpy as np
from spikeinterface.core import NumpyRecording
from spikeinterface.sorters import get_default_sorter_params, run_sorter

WARM_UP_SECONDS = 10


def cpu_seconds() -> float:
    return sum(os.times()[:4])


def sort_group(
    sorter: str, samples: np.ndarray, positions: np.ndarray, sites: dict
) -> tuple[np.ndarray, float]:
    recording = NumpyRecording(np.ascontiguousarray(samples), sites["rate"])
    recording.set_dummy_probe_from_locations(positions)
    switch = "apply_motion_correction"
    settings = {switch: sites["moving"]} if switch in get_default_sorter_params(sorter) else {}
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.redirect_stdout(io.StringIO()),
        contextlib.redirect_stderr(io.StringIO()),
        warnings.catch_warnings(action="ignore"),
    ):
        saved = recording.save(folder=Path(folder) / "recording")
        start = cpu_seconds()
        spikes = run_sorter(sorter, saved, Path(folder) / "sorting", **settings).to_spike_vector()
        return spikes, cpu_seconds() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("sorter")
    parser.add_argument("folders", type=Path, nargs="+")
    parser.add_argument("--twice", action="store_true")
    arguments = parser.parse_args()
    sorter = arguments.sorter
    for number, folder in enumerate(arguments.folders):
        samples, sites = np.load(folder / "samples.npy"), json.loads((folder / "sites.json").read_text())
        positions, rows, seconds = np.array(sites["positions"]), [], 0.0
        if not number:
            frames = len(samples) if arguments.twice else round(WARM_UP_SECONDS * sites["rate"])
            for group in sites["groups"] if arguments.twice else sites["groups"][:1]:
                sort_group(sorter, samples[:frames, group], positions[group], sites)
            first_seconds = cpu_seconds()
            gc.freeze()  # SpikeInterface collects after each chunk, and would walk all that the compiler left
        for group in sites["groups"]:
            spikes, spent = sort_group(sorter, samples[:, group], positions[group], sites)
            columns = np.broadcast_arrays(spikes["sample_index"], group[0], spikes["unit_index"])
            rows.append(np.column_stack(columns))
            seconds += spent
        np.savez(
            folder / f"{sorter}.npz", events=np.vstack(rows), seconds=seconds, first_seconds=first_seconds
        )


if __name__ == "__main__":
    main()
