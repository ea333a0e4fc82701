"""Learning a calibration from a recording, and putting another recording on that calibration's scale."""

import dataclasses
import logging
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..models.calibration import Calibration
from ..models.design import Design
from ..models.training.pipeline import DEFAULT_SECONDS, train
from .executor import Executor
from .offline_sorting import given_units
from .progress import progress_bar
from .recordings import Recording

_GAIN_TOLERANCE = 0.02
_NOTES_SHOWN = 5
_SHORT_SECONDS = 2.0

logger = logging.getLogger("spikeloom")


def calibrate(
    recording: Recording,
    design: Design,
    seconds: float = DEFAULT_SECONDS,
    executor: Executor | None = None,
    *,
    sorting: Any = None,
    progress: bool = False,
    quiet: bool = False,
) -> Calibration:
    """Learns from the first `seconds`; with a `sorting` made offline, its units are taken as they are."""
    used = min(seconds, recording.seconds)
    if used < _SHORT_SECONDS and not quiet:
        logger.warning(f"training on only {used:.3g} s; units that fire rarely will be missed")
    given = None if sorting is None else given_units(sorting, recording, round(used * recording.rate))

    def mapper(function: Callable[[Any], Any], tasks: Iterable[Any]) -> Iterator[Any]:
        with progress_bar("Learning", design.channels, "channels", progress) as bar:
            for learned in (executor.map if executor else map)(function, tasks):
                bar.update()
                yield learned

    calibration = train(
        design, recording, seconds, sorting=given.labellings if given else None, mapper=mapper
    )
    for channel, names in given.names.items() if given else ():
        for notes, name in zip(calibration.channels[channel].notes["units"], names, strict=True):
            notes["source_unit"] = name
    if not quiet:
        _pass_on_warnings(calibration, recording)
    source = {
        "name": recording.name,
        "seconds": round(used, 6),
        "coding": recording.coding.kind,
        "count_size": recording.describe()["count_size"],
        "microvolts_per_count": _gain(recording),
    }
    return dataclasses.replace(calibration, source=source)


def on_scale(recording: Recording, calibration: Calibration) -> Recording:
    """`recording` in the counts that `calibration` was learned in, where its own scale was a free choice."""
    source = calibration.source
    learned_gain, learned_size = (
        _positive(source.get(key)) for key in ("microvolts_per_count", "count_size")
    )
    if recording.coding.kind == "scaled":
        step, gain = recording.coding.step, _gain(recording)
        if gain and learned_gain:
            size: float | None = step * learned_gain / gain
        else:
            # Neither file need name its unit, but volts, millivolts and microvolts lie 1000 apart.
            size = learned_gain if source.get("coding") == "stored" else learned_size
            size = size and size * 1000.0 ** round(math.log(step / size, 1000))
        if size and not math.isclose(size, step, rel_tol=1e-6):
            recording = recording.with_count_size(size)
    gain = _gain(recording)
    if gain and learned_gain and abs(gain / learned_gain - 1) > _GAIN_TOLERANCE:
        remedy = f"give --count-size {recording.coding.step * learned_gain / gain:.6g}, or train again"
        recording.note(
            [
                f"a count is {gain:.4g} uV in {recording.name} but {learned_gain:.4g} uV in the "
                f"calibration; {remedy}"
            ]
        )
    return recording


def unit_count(calibration: Calibration) -> int:
    return sum(len(learned.notes.get("units", ())) for learned in calibration.channels)


def _positive(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def _gain(recording: Recording) -> float | None:
    gains = recording.microvolts_per_count
    return None if gains is None else float(f"{np.median(gains):.7g}")


def _pass_on_warnings(calibration: Calibration, recording: Recording) -> None:
    warnings = [
        f"channel {name}: {warning}"
        for name, learned in zip(recording.channel_names, calibration.channels, strict=True)
        for warning in learned.notes.get("warnings", ())
    ]
    for warning in warnings[:_NOTES_SHOWN]:
        logger.warning(warning)
    if len(warnings) > _NOTES_SHOWN:
        logger.warning(f"{len(warnings) - _NOTES_SHOWN} more such notes are in the calibration")
