"""The part of the program that starts, moves, establishes, merges and retires clusters.

A slot holds a candidate or a unit. Both move towards the spikes that they win, as in k-means, so that the mean
lead over the runner-up, the margin, is the squared distance between the two. That one number decides whether a
candidate becomes a unit, and whether two units become one.
"""

from typing import Any

import numpy as np

from ...numerics.kernel import kernel
from .artefacts import add_beat
from .layout import (
    CLOCK,
    COUNT,
    CREDIT,
    DOUBT_ONE,
    GENERATION,
    GENERATIONS,
    INTERVAL,
    LAST_SPIKE,
    MARGIN,
    PERIODIC,
    RHYTHM,
    TEMPLATE,
    TURN,
    UNIT_CREDIT,
    Shape,
)
from .matching import name, number_of, wrapped
from .vectors import ONE, SUM, blend, scale

# Energies beyond the noise's, each with a share of the template's as a shift.
LOUD = 28  # of a spike that may start a cluster
FIT = 45  # that a template may leave unexplained, and still learn
FIT_SHIFT = 4
CLOSE_FIT = 10  # and still earn credit
CLOSE_SHIFT = 5
FORK = 4  # from which a unit's spike starts a candidate beside it
FORK_SHIFT = 6

# Credit.
FIRST_CREDIT = 2  # a candidate with no more than this gives way to a new one
EARNED = 3
ESTABLISHING_CREDIT = 15
MOST_CREDIT = 24
UNIT_EARNED = 8
EARNING_LEAD = 6  # over the runner-up, for a spike to earn a candidate credit
LOBE_COST = 6  # to a candidate that wins the first, small lobe of a larger spike

# Counts of spikes.
SETTLED_COUNT = 16  # from which a margin counts
LAST_CHANCE = 64
MOST_COUNT = 32767
CANDIDATE_PACE = 3  # as a shift; also of a candidate's margin
YOUNG_COUNT = 12  # from which a candidate's margin moves at MARGIN_PACE
MARGIN_PACE = 4
UNIT_MARGIN_PACE = 5

CENTRING_MASK = 7  # one spike in eight corrects a template whose peak is a single sample off its place
LOBE_TAPS = 3  # a peak that is farther from its place belongs to another lobe

# Margins. Errors of interpolation add to each a share of the template's energy and curvature.
SIZE_SHIFT = 7
CURVATURE_SHIFT = 5
MOST_ALLOWANCE = 600
MOST_LEAD = 50
HOPELESS = 3
MERGING = 5

FAINT = 31  # energy of a template under which it may be noise, and is given up
SHADE = 7  # a spike under this many times the last one's tail is in its shadow
LIKENESS = 6  # a winner's score is over this many 16ths of its energy


@kernel
def age_one(ram: np.ndarray, k: Shape, job: Any) -> None:
    """At each tick, the next slot loses credit."""
    clock = ram[CLOCK]
    if clock >= k.tick:
        slot = (job.doubt & (DOUBT_ONE - 1)) + k.slot_words
        if slot < k.first_slot or slot > k.table_words - k.slot_words:
            slot = k.first_slot
        ram[CLOCK], ram[TURN] = clock - k.tick, slot + (job.doubt & -DOUBT_ONE)
        credit = ram[slot + CREDIT]
        ram[slot + CREDIT] = 0 if credit == UNIT_CREDIT else max(credit - 1, 0)


@kernel
def _start(ram: np.ndarray, job: Any, count: int) -> None:
    slot = job.weakest
    ram[slot + CREDIT], ram[slot + COUNT], ram[slot + LAST_SPIKE] = FIRST_CREDIT, count, wrapped(job.frame)
    ram[slot + MARGIN] = ram[slot + RHYTHM] = 0


@kernel
def _welcome(ram: np.ndarray, k: Shape, job: Any) -> None:
    """A spike that nothing explains starts a candidate, or wears down the one that is in its way."""
    if job.least > FIRST_CREDIT:
        ram[job.weakest + CREDIT] = job.least - 2
    else:
        _start(ram, job, 1)
        scale(ram, (job.weakest + TEMPLATE, 1), (k.first_place + job.lobe, k.stride), ONE, k.taps)


@kernel
def _keep_time(ram: np.ndarray, k: Shape, job: Any, count: int) -> int:
    """Returns the interval since the winner's last spike. Only pulses of a machine keep repeating one."""
    slot, now = job.winner, job.frame + job.place
    interval, rhythm = (now - ram[slot + LAST_SPIKE]) & 0xFFFF, ram[slot + RHYTHM]
    if interval > k.wake * 2:
        if abs(wrapped(interval - ram[slot + INTERVAL])) <= k.jitter:
            add_beat(ram, slot, rhythm)
        elif rhythm > 0:
            ram[slot + RHYTHM] = rhythm - 1
            if rhythm == PERIODIC:  # whatever it holds now has to earn a number like any other
                ram[slot + CREDIT] = 0
        elif count & 1:  # every second one is kept, for pulses that come in pairs
            ram[slot + INTERVAL] = wrapped(interval)
    ram[slot + LAST_SPIKE] = wrapped(now)
    return interval


@kernel
def _lead(ram: np.ndarray, k: Shape, job: Any, unexplained: int) -> int:
    """How much more the runner-up leaves unexplained; a unit is compared with units alone.

    Scores would not do: two templates of one neuron differ in score by the ends that only one of them covers.
    """
    score, place = job.second_score, job.second_place
    if job.winner == job.unit:
        score, place = job.rival_score, job.rival_place
    if score <= job.score >> 1:
        return job.score - score
    scale(ram, (k.spare, 1), (k.first_place + place, k.stride), ONE, k.taps)
    return ram[SUM] - (score + k.taps + unexplained)


@kernel
def _follow_margin(ram: np.ndarray, slot: int, lead: int, allowance: int, pace: int) -> int:
    margin = ram[slot + MARGIN]
    margin += ((max(min(lead, MOST_LEAD + (allowance << 1)), -MOST_LEAD) << 4) - margin) >> pace
    ram[slot + MARGIN] = margin
    return margin >> 4


@kernel
def _review_candidate(
    ram: np.ndarray, k: Shape, job: Any, count: int, pace: int, lead: int, allowance: int, interval: int
) -> None:
    slot = job.winner
    margin = _follow_margin(ram, slot, lead, allowance, pace if count < YOUNG_COUNT else MARGIN_PACE)
    credit, needed = ram[slot + CREDIT], k.separation + allowance
    if interval > k.spread and lead > EARNING_LEAD:
        # A near candidate that leaves a unit no spikes is that unit again.
        if (
            not job.unit
            or margin >= needed << 1
            or ((job.frame - ram[job.unit + LAST_SPIKE]) & 0xFFFF) < interval
        ):
            credit = min(credit + EARNED, MOST_CREDIT)
    if count >= SETTLED_COUNT:
        if margin >= needed:
            rhythm = ram[slot + RHYTHM]
            if job.size > k.faintest and (
                rhythm >= PERIODIC or (rhythm <= 0 and credit >= ESTABLISHING_CREDIT)
            ):
                credit = k.first_credit
                ram[slot + GENERATION] = (ram[slot + GENERATION] + 1) & (GENERATIONS - 1)
        elif margin < HOPELESS + (allowance >> 1) or count >= LAST_CHANCE:
            credit = 0
        if job.size < FAINT:
            credit = 0
    ram[slot + CREDIT] = credit


@kernel
def _review_unit(ram: np.ndarray, k: Shape, job: Any, count: int, lead: int, allowance: int) -> None:
    slot, rival = job.unit, job.rival
    margin = _follow_margin(ram, slot, lead, allowance, UNIT_MARGIN_PACE)
    ram[slot + CREDIT] = 0 if job.size < FAINT else min(ram[slot + CREDIT] + UNIT_EARNED, k.most_credit)
    if margin < MERGING + (allowance >> 1) and rival and job.number >= 0 and ram[rival + RHYTHM] < PERIODIC:
        # The one that has learned from more spikes keeps its number, and this event tells of it.
        if ram[rival + COUNT] >= count:
            slot, rival = job.rival, job.unit
        ram[rival + CREDIT], ram[slot + MARGIN] = 0, (k.separation + allowance) << 4
        name(ram, k, job, slot)
        job.absorbed = number_of(k, rival)


@kernel
def _may_start(k: Shape, job: Any) -> bool:
    return job.weakest != 0 and job.weakest != job.winner and job.energy > k.taps + LOUD and not job.shaded


@kernel
def _misfit(ram: np.ndarray, k: Shape, unexplained: int) -> int:
    """After the template was subtracted. A spike that it cuts off can fit better there than where it scores best."""
    return min(ram[SUM] - k.taps, unexplained)


@kernel
def _move(ram: np.ndarray, k: Shape, job: Any, unexplained: int) -> None:
    """The winner learns from a spike that it fits, unless that forks a candidate off a unit."""
    slot, at, first = job.winner, job.place, k.first_place
    # Left alone, a wide spike's template slides to where it covers most energy, and a second one takes its place.
    off = abs(job.lobe - at)
    if off <= LOBE_TAPS * k.stride and (off > 1 or (job.frame & CENTRING_MASK) == 0):
        at += max(min(job.lobe - at, 1), -1)
    blend(ram, (k.spare, 1), (first + at, k.stride), (slot + TEMPLATE, 1), -ONE, k.taps)
    pace = k.tracking_shift
    if slot == job.unit and job.least <= FIRST_CREDIT and _may_start(k, job):
        if _misfit(ram, k, unexplained) > FORK + (job.size >> FORK_SHIFT):
            _start(ram, job, 2)
            blend(ram, (job.weakest + TEMPLATE, 1), (first + at, k.stride), (k.spare, 1), -ONE // 2, k.taps)
            return
    count = ram[slot + COUNT] = min(ram[slot + COUNT] + 1, MOST_COUNT)
    if slot != job.unit:
        pace = 1 if count < 3 else 2 if count < 6 else CANDIDATE_PACE
    interval = _keep_time(ram, k, job, count)
    if slot != job.unit and _misfit(ram, k, unexplained) >= CLOSE_FIT + (job.size >> CLOSE_SHIFT):
        interval = 0  # which earns nothing
    blend(ram, (slot + TEMPLATE, 1), (first + at, k.stride), (k.spare, 1), (ONE >> pace) - ONE, k.taps)
    allowance = min((job.size >> SIZE_SHIFT) + (job.curvature >> CURVATURE_SHIFT), MOST_ALLOWANCE)
    lead = _lead(ram, k, job, unexplained)
    if slot == job.unit:
        _review_unit(ram, k, job, count, lead, allowance)
    else:
        _review_candidate(ram, k, job, count, pace, lead, allowance, interval)


@kernel
def learn(ram: np.ndarray, k: Shape, job: Any) -> None:
    """From a window that no earlier spike reaches."""
    if job.winner:
        scale(ram, (k.spare, 1), (k.first_place + job.place, k.stride), ONE, k.taps)
    # The later spikes of a burst, and a wide spike's late lobes, are no neurons of their own.
    # Nor may they shrink a unit's template, or its rested spikes would start another.
    shadow = k.shadow if job.winner == job.unit else k.shadow >> 1  # a candidate cannot spare as many
    job.shaded = job.age < shadow and job.age > 0 and job.tail * SHADE > job.energy
    if job.winner and job.score * 16 > job.size * LIKENESS:
        unexplained = ram[SUM] - job.score - k.taps
        if unexplained <= FIT + (job.size >> FIT_SHIFT):
            if job.place == 0 or job.place == k.places - 1:
                return
            if job.lobe < k.places:
                if not job.shaded:
                    _move(ram, k, job, unexplained)
            elif job.winner != job.unit:
                ram[job.winner + CREDIT] = max(ram[job.winner + CREDIT] - LOBE_COST, 0)
            return
    if job.lobe > 0 and job.lobe < k.places and _may_start(k, job):
        _welcome(ram, k, job)
