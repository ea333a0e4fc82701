"""What reports say of a unit that is judged on several sites."""

from typing import Any

import numpy as np

from ....design import Design
from ....geometry import Geometry
from ....training.recorded import peak_delay
from .placing import NONE
from .templates import Template

SHOWN_MS = (0.7, 1.5)  # before and after the peak
SHIFT_MS = 0.4  # within which two units may be mistaken for each other


def unit_notes(
    design: Design,
    geometry: Geometry,
    unit: Template,
    recorded: np.ndarray,
    noise: np.ndarray,
    others: list[Template],
) -> dict[str, Any]:
    """`waveforms` are filtered and in counts, one for each of `sites`. `position` is their centre of energy."""
    from scipy.signal import sosfilt

    sites = unit.footprint.sites[unit.footprint.sites != NONE]
    before, after = (round(ms * design.rate / 1000) for ms in SHOWN_MS)
    peak = (
        recorded.shape[1] // 2 + round(peak_delay(design, recorded) * design.decimation) + design.filter.delay
    )
    waves = sosfilt(design.filter.sos, recorded)[:, max(peak - before, 0) : peak + after + 1]
    heights = np.abs(waves).max(axis=1, initial=0)
    weights = np.maximum(heights - heights.max(initial=0) / 3, 0) ** 2 + 1e-9
    place = weights @ geometry.positions[sites] / weights.sum() if len(sites) else np.zeros(2)
    return {
        "training_spikes": len(unit.footprint.emitter.times),
        "snr": round(float((heights / np.maximum(noise[sites], 0.5)).max(initial=0)), 2),
        "isolation": round(isolation(design, unit, others), 2),
        "sites": sites.tolist(),
        "waveforms": np.round(waves, 1).tolist(),
        "waveform_start_ms": round(-1000 * min(before, peak) / design.rate, 4),
        "position": np.round(place, 1).tolist(),
    }


def isolation(design: Design, unit: Template, others: list[Template]) -> float:
    """To the nearest other template at its best delay, or to none at all, in deviations of the noise."""
    own, nearest = unit.footprint.sites, unit.sigmas**2
    reach = design.detector.context.samples(SHIFT_MS)
    for other in others:
        if other is not unit and (shared := (other.footprint.sites == own) & (own != NONE)).any():
            padded = np.pad(other.head[shared], ((0, 0), (reach, reach)))
            shifted = np.lib.stride_tricks.sliding_window_view(padded, unit.head.shape[1], axis=1)
            overlap = np.einsum("sdn,sn->d", shifted, unit.head[shared]).max()
            nearest = min(nearest, unit.sigmas**2 + other.sigmas**2 - 2 * float(overlap))
    return max(nearest, 0) ** 0.5
