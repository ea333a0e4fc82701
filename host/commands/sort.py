"""Sort a recording, with the model or the generated Verilog.

Trains unless given a calibration, then sorts from the first sample. Writes events.csv, summary.json,
calibration.json and report.html.
"""

import argparse
from pathlib import Path

from .. import options


def configure(parser: argparse.ArgumentParser) -> None:
    options.add_design(parser)
    options.add_recording(parser)
    parser.add_argument(
        "--out", metavar="DIR", type=options.place, required=True, help="folder for the results"
    )
    learning = parser.add_mutually_exclusive_group()
    learning.add_argument(
        "--calibration",
        metavar="FILE",
        type=Path,
        help="from `spikeloom train`; its design is then the default",
    )
    learning.add_argument(
        "--train-seconds", metavar="S", type=options.positive, help="learn from the first S (default: 20)"
    )
    parser.add_argument(
        "--engine",
        choices=("model", "rtl"),
        default="model",
        help="rtl simulates the Verilog and checks it against the model (default: model)",
    )
    options.add_truth(parser)
    options.add_executor(parser)


def run(arguments: argparse.Namespace) -> int:
    options.keep_inputs([arguments.out / "events.csv"], [arguments.truth])
    recording = options.recording_from(arguments)
    truth = options.truth_from(arguments, recording)

    from ...models.calibration import Calibration
    from ...models.files import atomic_folder
    from ..results import Results, describe
    from ..reusing import suited_to
    from ..training import DEFAULT_SECONDS, calibrate

    calibration = Calibration.load(arguments.calibration) if arguments.calibration else None
    design = options.design_from(arguments, recording, calibration)
    with atomic_folder(arguments.out) as folder:
        if calibration:
            calibration.check_design(design)
            recording = suited_to(recording, calibration)
        else:
            with options.executor_from(arguments) as executor:
                seconds = arguments.train_seconds or DEFAULT_SECONDS
                calibration = calibrate(recording, design, seconds, executor, progress=True)
        results = Results(design, calibration, recording, truth)
        counters = results.sort(arguments.engine, folder, progress=True)
        summary = results.write(folder, arguments.engine, counters, progress=True)
    print(f"Wrote {arguments.out / 'events.csv'}; open {arguments.out / 'report.html'}")
    print(describe(summary))
    return 0
