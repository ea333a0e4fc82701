"""Puts a recording on the scale that a calibration was learned on."""

import math
from typing import Any

import numpy as np

from ..models.calibration import Calibration
from .recordings import Recording

_GAIN_TOLERANCE = 0.02


def on_scale(recording: Recording, calibration: Calibration) -> Recording:
    """`recording` in the counts that `calibration` was learned in, where its own scale was a free choice."""
    source = calibration.source
    learned_gain, learned_size = (
        _positive(source.get(key)) for key in ("microvolts_per_count", "count_size")
    )
    if recording.coding.kind == "scaled":
        step, gain = recording.coding.step, median_gain(recording)
        if gain and learned_gain:
            size: float | None = step * learned_gain / gain
        else:
            # Neither file need name its unit, but volts, millivolts and microvolts lie 1000 apart.
            size = learned_gain if source.get("coding") == "stored" else learned_size
            size = size and size * 1000.0 ** round(math.log(step / size, 1000))
        if size and not math.isclose(size, step, rel_tol=1e-6):
            recording = recording.with_count_size(size)
    gain = median_gain(recording)
    if gain and learned_gain and abs(gain / learned_gain - 1) > _GAIN_TOLERANCE:
        remedy = f"give --count-size {recording.coding.step * learned_gain / gain:.6g}, or train again"
        recording.note(
            [
                f"a count is {gain:.4g} uV in {recording.name} but {learned_gain:.4g} uV in the "
                f"calibration; {remedy}"
            ]
        )
    return recording


def _positive(value: Any) -> float | None:
    return float(value) if isinstance(value, int | float) and 0 < value < math.inf else None


def median_gain(recording: Recording) -> float | None:
    gains = recording.microvolts_per_count
    return None if gains is None else float(f"{np.median(gains):.7g}")
