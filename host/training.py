"""Learning a calibration from a recording."""

import dataclasses
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ..models.calibration import Calibration
from ..models.design import Design
from ..models.training.pipeline import DEFAULT_SECONDS, train
from .executor import Executor
from .offline_sorting import given_units
from .progress import progress_bar
from .recordings import Recording
from .scale import median_gain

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
        "microvolts_per_count": median_gain(recording),
    }
    return dataclasses.replace(calibration, source=source)


def unit_count(calibration: Calibration) -> int:
    return sum(len(learned.notes.get("units", ())) for learned in calibration.channels)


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
