"""Tells interference from spikes by the mean waveform that the recording itself holds, whatever its timing."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from ...numerics.noise import median
from .findings import Discarded, Findings, Verdict
from .thresholds import (
    ALIKE_GAINS,
    ALIKE_LEFT,
    EDGE_BALANCE,
    EDGE_MS,
    EDGE_SHARE,
    EDGE_SIGMAS,
    EQUAL_GAINS,
    EQUAL_LEFT,
    FIELD_SHARE,
    JUMP_SHARE,
    RECOVERY_MS,
    SLOW_SHARE,
    STEP_RATIO,
)
from .verdicts import JUMPS
from .waveforms import evenly

REACH_MS = 2.0  # either side of a spike
MOST_SPIKES, SEEN_SITES = 40, 6  # that are looked at
_MOST_MISFIT = 4.0  # of a cut, against the median
_SLOW_DEGREE = 4  # a polynomial of this degree follows waves of up to 250 Hz over twice REACH_MS
_BEND = np.array([1.0, -2.0, 1.0])
_EVERYWHERE = "come alike on all sites"
_FIELD = Verdict("interference", "a wave of the field potential, such as a ripple")


@dataclass(frozen=True)
class Seen:
    """A mean waveform in counts, each row about its own mean, and with its time in the middle.

    `near` has its own sites, and `far` those that no neuron here can reach. `sigmas` is its whitened norm.
    """

    near: np.ndarray
    far: np.ndarray
    rate: float
    sigmas: float

    @classmethod
    def of(cls, cuts: np.ndarray, near: int, rate: float, sigmas: float) -> "Seen":
        """From cuts shaped (spikes, sites, samples), whose first sites are the `near` ones.

        Cuts that an artefact has hit by chance are left out, as one would outweigh many spikes.
        """
        cuts = cuts - cuts.mean(axis=2, keepdims=True, dtype=np.float32)
        mean = np.zeros(cuts.shape[1:])
        if len(cuts):
            misfits = np.sum((cuts - median(cuts, axis=0)) ** 2, axis=(1, 2))
            mean = cuts[misfits <= _MOST_MISFIT * median(misfits)].mean(axis=0)
        return cls(mean[:near], mean[near:], rate, sigmas)


def cut_places(times: np.ndarray, rate: float) -> np.ndarray:
    """Returns the frames to cut out around some of a train's `times`, a row for each."""
    reach = round(REACH_MS * rate / 1000)
    return np.round(times[evenly(len(times), MOST_SPIKES)]).astype(int)[:, None] + np.arange(
        -reach, reach + 1
    )


def artefact(seen: Seen) -> Verdict | None:
    """Returns a verdict on what comes alike on all sites, or is no spike in size or shape."""
    near, far = seen.near, seen.far
    if not near.any():
        return None
    own = _largest(near)
    fast = _fast_share(own)
    is_field = fast < FIELD_SHARE
    # A neuron may lie midway between a tetrode's wires, so those are asked only if nothing else can tell.
    equal = (is_field or not len(far)) and len(near) >= 4 and _alike(own, near, EQUAL_GAINS, EQUAL_LEFT).all()
    if fast < SLOW_SHARE or equal or _is_everywhere(seen):
        return _FIELD if is_field else _pulses(_EVERYWHERE)
    edge, recovery = (max(round(ms * seen.rate / 1000), 1) for ms in (EDGE_MS, RECOVERY_MS))
    rises = own[edge:] - own[:-edge]
    steepest = rises[np.abs(rises).argmax()]
    biphasic = min(own.max(), -own.min()) > EDGE_BALANCE * np.abs(own).max()
    if seen.sigmas > EDGE_SIGMAS and biphasic and abs(steepest) > EDGE_SHARE * np.ptp(own):
        return _pulses("are too tall and too steep for spikes")
    back = np.max(np.sign(steepest) * (own[:-recovery] - own[recovery:]))
    if abs(steepest) / edge > STEP_RATIO * back / recovery:
        if edge > 2 and np.abs(np.diff(own)).max() > JUMP_SHARE * abs(steepest):
            return JUMPS
        return _pulses("are steps that die away, as light gives on an electrode")
    return None


def witnessed_artefact(seen: Seen) -> Verdict | None:
    """Returns a verdict only on pulses that far sites show too, which is evidence enough against a named unit."""
    fast = len(seen.far) and seen.near.any() and _fast_share(_largest(seen.near)) >= FIELD_SHARE
    return _pulses(_EVERYWHERE) if fast and _is_everywhere(seen) else None


def is_witnessed(near: np.ndarray, far: np.ndarray, rate: float) -> bool:
    """The same for one spike's samples. Most are cleared by their peak alone."""
    if not (len(near) and len(far)):
        return False
    middle, lag = near.shape[1] // 2, max(round(RECOVERY_MS * rate / 1000), 1)
    own, others = (rows[:, middle - lag : middle + lag + 1 : lag] @ _BEND for rows in (near, far))
    if 2 * np.count_nonzero(others / (own[np.abs(own).argmax()] or np.inf) > ALIKE_GAINS) <= len(far):
        return False
    return bool(witnessed_artefact(Seen.of(np.vstack([near, far])[None], len(near), rate, 0.0)))


def screened(findings: Findings, seen: Iterable[Seen], given: int = 0) -> Findings:
    """Takes what is `seen` of each emitter, and makes interference of the artefacts. The first `given` are spared."""
    emitters, discarded, warnings = list(findings.emitters), list(findings.discarded), list(findings.warnings)
    for index, (emitter, each) in enumerate(zip(findings.emitters, seen, strict=True)):
        if index >= given and emitter.kind == "neuron" and (judged := artefact(each)):
            emitters[index] = replace(emitter, kind=judged.kind)
            discarded.append(Discarded(emitter.channel, len(emitter.times), judged.reason))
            warnings += [(emitter.channel, judged.warning)] * bool(judged.warning)
    return Findings(emitters, discarded, list(dict.fromkeys(warnings)))


def _largest(rows: np.ndarray) -> np.ndarray:
    return rows[np.ptp(rows, axis=1).argmax()]


def _is_everywhere(seen: Seen) -> bool:
    """A neuron that fires in ripples rides on a wave that all sites show, so a pulse is judged by its fast part."""
    if not len(seen.far):
        return False
    own, far = _largest(seen.near), seen.far
    if _fast_share(own) >= FIELD_SHARE:
        own, far = _fast_part(own), _fast_part(far)
    return bool(np.mean(_alike(own, far, ALIKE_GAINS, ALIKE_LEFT)) > 0.5)


def _pulses(trait: str) -> Verdict:
    warning = f"pulses that {trait} are taken for interference, and give no sorted event"
    return Verdict("interference", f"pulses that {trait}", warning)


def _fast_part(waves: np.ndarray) -> np.ndarray:
    """Returns what is too fast for a field potential."""
    slow = np.linalg.qr(np.vander(np.linspace(-1, 1, waves.shape[-1]), _SLOW_DEGREE + 1))[0]
    return np.asarray(waves - waves @ slow @ slow.T)


def _fast_share(wave: np.ndarray) -> float:
    return float(np.sum(_fast_part(wave) ** 2) / (wave @ wave))


def _alike(own: np.ndarray, others: np.ndarray, least_gain: float, most_left: float) -> np.ndarray:
    """Tells which of `others` are the same wave at a like size. A spike that rides on a wave leaves its peak."""
    gains = others @ own / (own @ own)
    left = own - others / np.maximum(gains, least_gain)[:, None]
    peaks = np.abs(left - median(left)[:, None]).max(axis=1)
    return np.asarray((gains > least_gain) & (peaks < most_left * np.ptp(own)))
