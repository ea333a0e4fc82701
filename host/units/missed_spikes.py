"""Estimates the share of a neuron's spikes that its unit lacks, as the sum of the ways in which they are lost."""

import numpy as np

from ...models.curation import FEWEST_SPIKES, Name, notes_of
from ...models.geometry import TETRODE_SITES
from .census import Census, Estimate
from .false_spikes import echoes
from .tally import FIRST, IN_UNREST, LAGS_MS, LAST, SECOND

# Besides those that the learner gathered, a neuron has fired so many spikes, and for so long, when it is named.
_UNHEARD_SPIKES, _NAMING_SECONDS = 4, 0.6
_ENDING_GAPS = 4.0  # a silence to the end is a loss if it is so many times the unit's longest before
_SUCCESSION_SECONDS = 15.0  # from the loss of a neuron to its new name
_TWIN_DISTANCE, _SHARED_REST_MS, _SHOULDER_MS = 0.03, (0.5, 2.0), 25.0
_OVERLAP_MS = 1.0
# Smaller spikes are lost more often. At these ratios to the noise half are, as fitted on synthetic tetrodes.
_HALF_LOST_IN_OVERLAPS, _HALF_LOST_IN_CROWDS = 3.0, 12.0


def missed_share(census: Census, name: Name, snr: float) -> Estimate:
    snr = max(snr or _HALF_LOST_IN_CROWDS, _HALF_LOST_IN_OVERLAPS)
    lost = {
        "it got its name late": _before_its_name(census, name),
        "it was lost for a time": _while_lost(census, name),
        "another name has them": _under_other_names(census, name),
        "artefacts or unsorted spikes hide them": _in_unrest(census, name, snr),
        "its neighbours' spikes hide them": _in_overlaps(census, name, snr),
    }
    total = sum(lost.values())
    return Estimate(total / (total + census.tally.total(name)), max(lost, key=lost.__getitem__))


def named_at(census: Census, name: Name) -> int:
    """Returns the frame at which this run gave the name, or 0 for a unit of its calibration."""
    return next(
        (each.frame for each in census.changes if each.name == name and each.what in ("new", "split")), 0
    )


def _lost_frames(census: Census, name: Name) -> int:
    """Returns for how long the name was retired, or else how long before the end a steady unit stopped dead."""
    if _partner(census, name):
        return 0
    return max(census.silent.get(name, 0), census.frames - (_ended_at(census, name) or census.frames))


def _ended_at(census: Census, name: Name) -> int | None:
    tally = census.tally
    if tally.total(name) < FEWEST_SPIKES:
        return None
    longest, last = np.diff(tally.kept(name)[:, SECOND]).max() * tally.rate, tally.total(name, LAST)
    return last if census.frames - last > _ENDING_GAPS * longest else None


def _rate(census: Census, name: Name) -> float:
    """Returns its spikes a frame, while it could give any."""
    tally, heard = census.tally, census.frames - named_at(census, name) - _lost_frames(census, name)
    return tally.total(name) / max(heard, tally.rate)


def _partner(census: Census, name: Name) -> Name | None:
    """Returns the unit that learning has merged this one into."""
    return next((each.other for each in census.changes if each.name == name and each.what == "merged"), None)


def _before_its_name(census: Census, name: Name) -> float:
    """A unit that begins as a neighbour ends is taken for a neuron that has moved, and so was there all along."""
    if not (named := named_at(census, name)) or _partner(census, name):
        return 0.0
    tally, rate = census.tally, _rate(census, name)
    ends = (_ended_at(census, other) for other in tally.neighbours(name))
    if any(end and 0 < tally.total(name, FIRST) - end < _SUCCESSION_SECONDS * tally.rate for end in ends):
        return rate * named
    gathered = notes_of(census.calibration, name).get("training_spikes", 0)
    return float(gathered + _UNHEARD_SPIKES + rate * _NAMING_SECONDS * tally.rate)


def _while_lost(census: Census, name: Name) -> float:
    """Before the headstage was plugged in, the recording holds no spikes to miss."""
    unplugged = min(
        census.calibration.source.get("from_second", 0) * census.tally.rate, census.tally.total(name, FIRST)
    )
    return float(_rate(census, name) * max(_lost_frames(census, name) - unplugged, 0))


def _under_other_names(census: Census, name: Name) -> float:
    merges = [(each.name, each.other) for each in census.changes if each.what == "merged" and each.other]
    others = {other for pair in merges if name in pair for other in pair} - {name}
    if census.calibration.design.sites > 1:  # on one wire, two neurons may well look the same
        others |= {other for other in census.likest(name, 2) if _are_twins(census, name, other)}
    return sum(census.tally.total(other) for other in others if other)


def _are_twins(census: Census, name: Name, other: Name) -> bool:
    """Says whether two units look the same, and keep one refractory period where chance would give them pairs."""
    counts, (first, last) = census.tally.correlogram(name, other), _SHARED_REST_MS
    inside = counts[(LAGS_MS > first) & (LAGS_MS < last)]
    by_chance = counts[(LAGS_MS > last) & (LAGS_MS < _SHOULDER_MS)].mean() * len(inside)
    return bool(census.distance(name, other) < _TWIN_DISTANCE and inside.sum() + 1 < by_chance / 4)


def _in_unrest(census: Census, name: Name, snr: float) -> float:
    """An artefact silences a unit just after unsorted events. If it fires more then, it is part of a crowd."""
    tally = census.tally
    share, inside = min(tally.unrest.frames[name[0]] / census.frames, 0.9), tally.total(name, IN_UNREST)
    expected = float((tally.total(name) - inside) * share / (1 - share))
    if inside > 2 * expected:  # on a probe, the unsorted events are then the edges of its neighbours' spikes
        return (
            (inside - 2 * expected)
            * _HALF_LOST_IN_CROWDS
            / snr
            * (census.calibration.design.sites <= TETRODE_SITES)
        )
    # The unsorted events may be its own, from a time that is counted already.
    return max(expected - inside, 0) * (
        _lost_frames(census, name) + named_at(census, name) < census.frames / 4
    )


def _in_overlaps(census: Census, name: Name, snr: float) -> float:
    tally = census.tally
    close = sum(
        tally.correlogram(name, other)[LAGS_MS < _OVERLAP_MS].sum() for other in tally.neighbours(name)
    )
    return float(max(close - echoes(census, name), 0) * (_HALF_LOST_IN_OVERLAPS / snr) ** 2)
