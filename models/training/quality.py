"""Figures on each unit, from the training trace, whatever the preset."""

from typing import Any

import numpy as np

from ..stage import Window
from .evidence import Evidence
from .learner import Labelling


def unit_notes(evidence: Evidence, labelling: Labelling) -> list[dict[str, Any]]:
    """For each unit: its training spikes, SNR (peak of the mean waveform over the noise) and isolation."""
    window = Window(evidence.samples(0.5), evidence.samples(1.0))
    waves = [
        evidence.windows(window, labelling.peaks[labelling.units == u]) for u in range(labelling.unit_count)
    ]
    means = [wave.mean(axis=0) if len(wave) else np.zeros(window.length) for wave in waves]
    notes = []
    for unit, mean in enumerate(means):
        rivals = [np.zeros_like(mean), *means[:unit], *means[unit + 1 :]]
        notes.append(
            {
                "training_spikes": len(waves[unit]),
                "snr": round(float(np.abs(mean).max()) / evidence.noise, 2),
                "isolation": round(
                    min(float(np.linalg.norm(mean - rival)) for rival in rivals) / evidence.noise, 2
                ),
            }
        )
    return notes
