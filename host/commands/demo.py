"""Run the whole flow on a synthetic recording.

Trains, generates the Verilog, simulates it beside the model, scores the events and synthesises the core.
Needs make and a C++ compiler, but no board, vendor tool or download.
"""

import argparse
import json

from ...constraints.devices import DEVICES
from ...models.errors import CheckFailed, InputError
from .. import options

CHANNELS = 8
SECONDS, TRAIN_SECONDS = 30, 20
UNITS = (3, 2, 1, 3, 0, 2, 4, 2)
MAX_CHANNELS = 256
DEVICE = "ecp5-25f"


def configure(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--out",
        metavar="DIR",
        type=options.place,
        default="spikeloom-demo",
        help="folder for the results (default: %(default)s)",
    )
    add("--device", metavar="NAME", default=DEVICE, help=f"{', '.join(DEVICES)} (default: {DEVICE})")
    add("--no-synth", action="store_true", help="take the cost from the cost model, which is quicker")
    options.add_design(parser)
    options.add_executor(parser)


def run(arguments: argparse.Namespace) -> int:
    from ...boards.devices import find_device
    from ...boards.estimate import estimate
    from ...models.files import atomic_folder
    from ...models.rhd2000 import MICROVOLTS_PER_COUNT
    from ...sim.synthetic import synthesize
    from ..cost.table import table
    from ..generating import generate
    from ..progress import waiting
    from ..recordings import open_recording
    from ..results import Results, describe
    from ..scoring import Truth
    from ..spike_table import write_spike_table
    from ..training import calibrate
    from ..wording import plural

    device = find_device(arguments.device)
    design = options.design_from(arguments, channels=arguments.channels or CHANNELS)
    if design.channels > MAX_CHANNELS:
        raise InputError(
            f"the demo makes at most {MAX_CHANNELS} channels; `generate` and `estimate` take more"
        )
    source = "model" if arguments.no_synth else "synthesis"

    with atomic_folder(arguments.out) as folder:
        _step(1, f"Making {SECONDS} s of {plural(design.channels, 'channel')} at {design.rate:g} Hz")
        made = synthesize(design.channels, design.rate, SECONDS, units=UNITS)
        made.samples.astype("<i2", copy=False).tofile(folder / "demo.bin")
        described = {
            "rate": design.rate,
            "channels": design.channels,
            "microvolts_per_count": MICROVOLTS_PER_COUNT,
        }
        (folder / "demo.json").write_text(json.dumps(described) + "\n")
        write_spike_table(folder / "demo.truth.csv", made.truth)
        recording = open_recording(folder / "demo.bin")

        _step(2, f"Learning from the first {TRAIN_SECONDS} s, without labels")
        with options.executor_from(arguments) as executor:
            calibration = calibrate(recording, design, TRAIN_SECONDS, executor, progress=True)

        _step(
            3,
            f"Generating the {design.name} core, with a calibration of "
            f"{plural(calibration.unit_count, 'unit')}",
        )
        generate(design, folder, calibration)

        _step(4, "Simulating the Verilog beside the model")
        results = Results(design, calibration, recording, Truth.of(recording, made.truth, TRAIN_SECONDS))
        counters = results.sort("rtl", folder, progress=True)
        if not counters["events"]:
            raise CheckFailed(
                "the core gave no events, so nothing was compared; check the design's threshold"
            )

        slow = f"Synthesising for {device.name} (the first time, Yosys takes a minute to start)"
        _step(5, f"Estimating the cost on {device.name}" if arguments.no_synth else slow)
        with waiting("Synthesising", not arguments.no_synth):
            cost = [estimate(design, device.name, source)]
        summary = results.write(folder, "rtl", counters, {"cost": cost}, progress=True)

    print(f"\n{table(design, device, cost)}\n\n{describe(summary)}")
    print(f"\nThe score is of the last {SECONDS - TRAIN_SECONDS} s, which training did not see.")
    print(f"The core is {arguments.out / 'spikeloom_core.v'}; open {arguments.out / 'report.html'}")
    return 0


def _step(number: int, text: str) -> None:
    print(f"[{number}/5] {text}", flush=True)
