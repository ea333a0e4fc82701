"""The crowd of distant neurons around a probe. Its largest members fit a template, but cannot be told from the rest.

Where there is no such crowd, a neuron as faint as they are is a unit like any other.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...geometry import TETRODE_SITES, Geometry
from .artefacts import Seen
from .findings import Discarded, Findings

CROWD_HZ = 0.4  # spikes of the background on each site; noise alone gives under half as many
# A member's peak in the recording is under so many times the noise, and its whitened norm under so many deviations.
CROWD_SNR, CROWD_SIGMAS = 4.3, 15.0


def crowd_peaks(findings: Findings, geometry: Geometry, noise: np.ndarray, seconds: float) -> np.ndarray:
    """Returns the peak, in counts, that the crowd reaches on each channel; 0 where there is none."""
    spikes, peaks = np.zeros((2, geometry.channels))
    for emitter in findings.emitters:
        spikes[emitter.channel] += len(emitter.times) * (emitter.kind == "background")
    for members in geometry.members:
        if len(members) > TETRODE_SITES and spikes[members].mean() > CROWD_HZ * seconds:
            peaks[members] = CROWD_SNR * noise[members]
    return peaks


def is_in_crowd(seen: Seen, crowd_peak: float) -> bool:
    return seen.sigmas < CROWD_SIGMAS and bool(np.abs(seen.near).max(initial=0) < crowd_peak)


def without_crowd(findings: Findings, seen: Sequence[Seen], peaks: np.ndarray) -> Findings:
    """Takes what is `seen` of each emitter, and makes background of the crowd's members."""
    emitters, discarded = list(findings.emitters), list(findings.discarded)
    for index, (emitter, each) in enumerate(zip(findings.emitters, seen, strict=True)):
        if emitter.kind == "neuron" and is_in_crowd(each, peaks[emitter.channel]):
            emitters[index] = replace(emitter, kind="background")
            discarded.append(
                Discarded(emitter.channel, len(emitter.times), "one of a crowd of distant neurons")
            )
    return replace(findings, emitters=emitters, discarded=discarded)
