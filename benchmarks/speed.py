"""Speed of the model beside scipy.signal.sosfilt, and of the RTL engine.

    python benchmarks/speed.py RECORDINGS [--name cortex] [--preset derivative]

RECORDINGS holds NAME.bin and NAME.json. Each time is the best of five. sosfilt gets its easiest input:
float64, with each channel's samples in a row. The model does everything up to sorted events.
"""

import argparse
import time
from contextlib import closing
from pathlib import Path

import numpy as np
from scipy.signal import sosfilt
from spikeloom.host.recordings import open_recording
from spikeloom.models.core import CoreModel
from spikeloom.models.design import Design
from spikeloom.models.training.pipeline import train
from spikeloom.sim.engine import RtlEngine


def best_seconds(work, repeats=5):
    times = []
    for _ in range(repeats):
        start = time.perf_counter()
        work()
        times.append(time.perf_counter() - start)
    return min(times)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("recordings", type=Path)
    parser.add_argument("--name", default="cortex")
    parser.add_argument("--preset", default="derivative")
    arguments = parser.parse_args()
    recording = open_recording(arguments.recordings / f"{arguments.name}.bin")
    design = Design.from_preset(arguments.preset, channels=recording.channels, rate=recording.rate)
    calibration = train(design, recording)
    samples = np.vstack(list(recording.chunks()))
    floats = np.ascontiguousarray(samples.T, float)

    model = CoreModel(design)
    model.load(calibration)
    ours = best_seconds(lambda: model.run(samples)) / samples.size * 1e9
    theirs = best_seconds(lambda: sosfilt(design.filter.sos, floats)) / samples.size * 1e9
    print(f"model {ours:.1f} ns a sample, sosfilt {theirs:.1f} ns: {ours / theirs:.2f} times as long")

    with closing(RtlEngine(design)) as engine:
        engine.load(calibration)
        part, before = samples[: round(2 * design.rate)], engine.cycles
        seconds = best_seconds(lambda: engine.run(part))
        cycles = (engine.cycles - before) / 5
    print(
        f"RTL engine {cycles / seconds / 1e6:.1f} million cycles a second, {cycles / part.size:.2f} cycles a sample"
    )


if __name__ == "__main__":
    main()
