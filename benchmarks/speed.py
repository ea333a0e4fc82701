"""Speed of the models beside sosfilt, of the RTL engine, and of `probe` as it grows and beside offline sorters.

    python benchmarks/speed.py [models] [rtl] [growth] [peers]

It makes its own recordings. Times are of the processor, but for the gain from threads. Each is the best of five,
and the things compared take turns, so that other work on the machine slows both alike. sosfilt gets its easiest
input: float64, with each channel's samples in a row. A model does everything up to sorted events.
"""

import argparse
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from multiprocessing import get_context
from pathlib import Path

import accuracy
import numpy as np
from scipy.signal import sosfilt
from spikeloom.host import api
from spikeloom.host.probes import probe_geometry
from spikeloom.models.core import CoreModel
from spikeloom.models.design import Design
from spikeloom.models.training.pipeline import Samples, train
from spikeloom.sim.engine import RtlEngine
from spikeloom.sim.synthetic import synthesize
from spikeloom.sim.synthetic_layouts import neuropixels_1
from spikeloom.sim.synthetic_sites import synthesize_sites
from threadpoolctl import threadpool_limits

RATE = 30_000
WIRES, UNITS = 8, (0, 1, 2, 2, 3, 3, 4, 4)
SAMPLES = 1 << 23
NEURONS_A_SITE = 0.75


def best_seconds(works, clock=time.process_time, repeats=5):
    times = np.zeros((repeats, len(works)))
    for row in times:
        for index, work in enumerate(works):
            start = clock()
            work()
            row[index] = clock() - start
    return times.min(axis=0)


def wires(preset):
    """A recording of a few wires, and their tables."""
    samples = synthesize(WIRES, RATE, 10, seed=5, units=UNITS).samples
    calibration = train(Design.from_preset(preset, channels=WIRES), Samples(samples))
    return samples, [channel.tables for channel in calibration.channels]


def widened(samples, channels):
    """Each further set of wires plays the same recording from elsewhere."""
    frames = np.arange(SAMPLES // channels)
    starts = np.linspace(0, len(samples), channels // WIRES, endpoint=False).astype(int)
    return np.hstack([samples.take(start + frames, axis=0, mode="wrap") for start in starts])


def loaded(engine, tables):
    for channel in range(engine.design.channels):
        engine.load_channel(channel, tables[channel % WIRES])
    return engine


def model_row(preset, channels, source, tables):
    design, samples = Design.from_preset(preset, channels=channels), widened(source, channels)
    floats = np.ascontiguousarray(samples.T, float)
    model, threaded = (loaded(CoreModel(design, threaded=each), tables) for each in (False, True))
    ours, theirs = best_seconds([lambda: model.run(samples), lambda: sosfilt(design.filter.sos, floats)])
    one, several = best_seconds(
        [lambda: model.run(samples), lambda: threaded.run(samples)], time.perf_counter
    )
    assert model.counters()["events"]
    ns = 1e9 / samples.size
    times = f"{ours * ns:.1f} | {theirs * ns:.1f}"
    return f"| `{preset}` | {channels} | {times} | {ours / theirs:.2f} | {one / several:.2f} |"


def models(_):
    print("| Preset | Channels | Model, ns a sample | `sosfilt` | Ratio | Gain from `--jobs` |")
    for preset in ("matched", "derivative"):
        recording = wires(preset)
        for channels in (8, 64, 384):
            print(model_row(preset, channels, *recording), flush=True)


def rtl(_):
    print("| Preset | Million cycles a second | Cycles a sample |")
    for preset in ("matched", "derivative"):
        source, tables = wires(preset)
        samples, design = widened(source, 64)[:RATE], Design.from_preset(preset, channels=64)
        with closing(loaded(RtlEngine(design), tables)) as engine:
            engine.run(samples)
            cycles, before = engine.cycles, resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime
        seconds = resource.getrusage(resource.RUSAGE_CHILDREN).ru_utime - before
        print(f"| `{preset}` | {cycles / seconds / 1e6:.1f} | {cycles / samples.size:.2f} |", flush=True)


def probe_row(samples, geometry):
    """Runs in a process of its own, whose peak memory is then this row's."""
    channels, seconds = geometry.channels, len(samples) / RATE
    few = Design.from_preset("probe", channels=16)
    warm = CoreModel(few)  # loads the compiled kernels
    warm.load(train(few, Samples(samples[: 3 * RATE, :16].copy()), geometry=geometry.take(np.arange(16))))
    warm.run(samples[:RATE, :16].copy())

    design, start = Design.from_preset("probe", channels=channels, clock_mhz=1000), time.process_time()
    calibration = train(design, Samples(samples), seconds, geometry=geometry)
    training, model = time.process_time() - start, CoreModel(design)
    model.load(calibration)
    (sorting,) = best_seconds([lambda: model.run(samples)], repeats=2)
    units = sum(len(channel.notes["units"]) for channel in calibration.channels)
    megabytes = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    return f"| {channels} | {units} | {training:.0f} | {sorting / seconds:.2f} | {megabytes:.0f} |"


def growth(arguments):
    print("| Sites | Units | Training, s | Sorting, s a second | Peak memory with the recording, MB |")
    for channels in arguments.sites:
        geometry, units = neuropixels_1(channels), round(NEURONS_A_SITE * channels)
        # A new process starts with its parent's peak, so the recording is made in another.
        with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
            samples = pool.submit(probe_samples, geometry, arguments.seconds, units).result()
            print(pool.submit(probe_row, samples, geometry).result(), flush=True)


def probe_samples(geometry, seconds, units):
    return synthesize_sites(geometry, RATE, seconds, seed=5, units=units).samples


def peers(arguments):
    """Each sorter twice in a new process: as users wait for it, and then with nothing left to import or compile.

    A run beforehand fills whatever caches Spikeloom keeps on disk. Run it all twice to give the peers the same.
    """
    if arguments.recording:
        recording = api.open_recording(arguments.recording)
        geometry = probe_geometry(arguments.recording.with_suffix(".probe.json"), recording)
    else:
        geometry = neuropixels_1(64)
        recording = api.open_recording(probe_samples(geometry, 60, 48), rate=RATE)
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        accuracy.hand_to_peers(recording, geometry, False, folder)
        head = api.open_recording(recording.read(0, accuracy.WARM_UP_SECONDS * RATE), rate=recording.rate)
        accuracy.preset_events("probe", head, probe=geometry)
        with ProcessPoolExecutor(1, get_context("spawn")) as pool:
            seconds = {"Spikeloom": pool.submit(sorted_twice, folder, recording.rate, geometry).result()}
        for peer in arguments.sorters:
            accuracy.run_peer(arguments.python, peer, ["--twice", folder])
            found = np.load(folder / f"{peer}.npz")
            seconds[peer] = float(found["first_seconds"]), float(found["seconds"])
    print("| Sorter | CPU seconds, new process | Second run in it |")
    for name, (first, second) in seconds.items():
        print(f"| {name} | {first:.1f} | {second:.1f} |")


def sorted_twice(folder, rate, geometry):
    recording, ends = api.open_recording(np.load(folder / "samples.npy"), rate=rate), []
    with threadpool_limits(1):
        for _ in range(2):
            assert len(accuracy.preset_events("probe", recording, probe=geometry))
            ends.append(time.process_time())
    return ends[0], ends[1] - ends[0]


def main():
    parts = {part.__name__: part for part in (models, rtl, growth, peers)}
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("parts", nargs="*", metavar="PART", help="default: all but peers")
    parser.add_argument("--sites", type=int, nargs="+", default=[64, 384, 640], help="for growth")
    parser.add_argument("--seconds", type=float, default=10, help="of the recording, for growth")
    parser.add_argument("--recording", type=Path, help="for peers: NAME.bin, beside NAME.probe.json")
    parser.add_argument("--sorters", nargs="+", default=accuracy.PEERS, help="for peers")
    parser.add_argument("--python", default=sys.executable, help="for peers: one with the extra `peers`")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - parts.keys():
        parser.error(f"no such part: {', '.join(unknown)}")
    with threadpool_limits(1):
        for name in arguments.parts or ("models", "rtl", "growth"):
            parts[name](arguments)


if __name__ == "__main__":
    main()
