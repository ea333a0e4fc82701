"""Accuracy of every preset on a folder of recordings, and optionally of two offline sorters beside them.

    python benchmarks/accuracy.py RECORDINGS [--presets matched,fuzzy] [--only cortex] [--peers] [--engine rtl]

Each NAME.truth.csv under RECORDINGS needs a recording NAME.* beside it. A preset learns without labels from the
first 20 s and is scored on the rest; a recording under 30 s is learned from and scored whole. With
`--engine rtl` the events come from the simulated Verilog, and any difference from the model is an error.

The peers (`pip install spikeloom[peers]`) sort the whole recording offline and are scored on the same stretch.
They are made for multichannel probes, and see one channel at a time here.
"""

import argparse
import contextlib
import io
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
from spikeloom.host import api
from spikeloom.host.scoring import score
from spikeloom.host.spike_table import read_spike_table
from spikeloom.models.design_file import presets

TRAINING_SECONDS, WHOLE_BELOW_SECONDS = 20.0, 30.0
PEERS = ("mountainsort5", "tridesclous2")


def recordings(folder: Path, only: list[str]):
    """(name, recording, truth, first second to score) for each recording that has a truth file."""
    for truth in sorted(folder.rglob("*.truth.csv")):
        name = truth.name.removesuffix(".truth.csv")
        files = [p for p in truth.parent.iterdir() if p.stem == name and p.suffix not in (".json", ".csv")]
        if files and (not only or name.startswith(tuple(only))):
            recording = api.open_recording(files[0])
            start = TRAINING_SECONDS if recording.seconds >= WHOLE_BELOW_SECONDS else 0.0
            yield name, recording, read_spike_table(truth), start


def preset_events(design, recording, engine: str = "model") -> np.ndarray:
    calibration = api.train(recording, design, seconds=TRAINING_SECONDS)
    return api.sort(recording, design, calibration=calibration, engine=engine).to_array()


def peer_events(peer: str, recording) -> np.ndarray:
    """Each channel is band-passed and turned so that its spikes point down, which is what the peers expect."""
    from scipy import signal
    from spikeinterface.core import NumpyRecording
    from spikeinterface.sorters import run_sorter

    samples, rows = recording.read(0, recording.frames), [np.zeros((0, 3), np.int64)]
    band = signal.butter(3, (300, 6000), "bandpass", fs=recording.rate, output="sos")
    for channel, trace in enumerate(samples.T):
        spikes = signal.sosfiltfilt(band, trace)
        sign = -1 if np.quantile(spikes, 0.9995) > -np.quantile(spikes, 0.0005) else 1
        single = NumpyRecording(sign * trace[:, None].astype(np.float32), recording.rate)
        single.set_dummy_probe_from_locations(np.zeros((1, 2)))
        quiet = io.StringIO()
        try:
            with (
                tempfile.TemporaryDirectory() as folder,
                contextlib.redirect_stdout(quiet),
                contextlib.redirect_stderr(quiet),
                warnings.catch_warnings(action="ignore"),
            ):
                saved = single.save(folder=Path(folder) / "recording")
                found = run_sorter(peer, saved, Path(folder) / "sorting").to_spike_vector()
        except Exception as error:  # a peer that fails on a channel has found nothing there
            reason = str(error).strip().splitlines()[-3:]
            print(f"{peer} failed on channel {channel} of {recording.name}: {reason}", file=sys.stderr)
            continue
        rows.append(np.column_stack(np.broadcast_arrays(found["sample_index"], channel, found["unit_index"])))
    return np.vstack(rows)


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--presets", default=",".join(presets()), help="presets or design files, with commas")
    parser.add_argument("--only", default="", help="beginnings of recordings' names, with commas")
    parser.add_argument("--peers", action="store_true", help="also run MountainSort5 and Tridesclous2 (slow)")
    parser.add_argument("--engine", default="model", choices=("model", "rtl"))
    arguments = parser.parse_args()
    sorters = [name for name in arguments.presets.split(",") if name] + list(PEERS) * arguments.peers

    print("Accuracy, with the number of sorted units in brackets.\n")
    print(f"| Recording | True units | {' | '.join(sorters)} |\n|---|---|{'---|' * len(sorters)}")
    difficult = []
    for name, recording, truth, start in recordings(arguments.recordings, arguments.only.split(",")):
        scores = []
        for sorter in sorters:
            if sorter in PEERS:
                events = peer_events(sorter, recording)
            else:
                events = preset_events(sorter, recording, arguments.engine)
            scores.append(score(truth, events, recording.rate, start))
        cells = " | ".join(f"{each['accuracy']:.3f} ({each['sorted_units']})" for each in scores)
        print(f"| {name} | {scores[0]['true_units']} | {cells} |", flush=True)
        if name.startswith("difficult"):
            difficult.append([each["accuracy"] for each in scores])
    if difficult:
        print(f"| difficult, mean | | {' | '.join(f'{mean:.3f}' for mean in np.mean(difficult, axis=0))} |")
    if arguments.peers:
        print("\nThe peers are made for multichannel probes, and saw one channel at a time.")
    return 0


if __name__ == "__main__":
    sys.exit(main())
