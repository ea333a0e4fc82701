"""Where the program keeps what, and the sizes that it is compiled for.

Whitened samples have a noise of 64, so energies and scores come in units of the noise's variance.
"""

from typing import NamedTuple

import numpy as np

from .vectors import SCRATCH

TABLE = "learned"

# A channel's words. Zeros throughout mean that nothing has been learned.
(
    LAST_TRIGGER,  # frame
    LAST_FRAME,  # of the last spike, as if its template had been at the first place
    LAST_SLOT,  # address of that spike's unit; UNEXPLAINED if it had none, and 0 once it has faded
    LAST_TAIL,  # energy that its tail may have
    LOOKS,  # stretches of noise that the whitening has learned from
    GAIN,  # of the whitening filter, in 4096ths of an octave
    SURPRISE,  # by how much the stretches that were too loud lead those that were too quiet
    CLOCK,  # frames that have not yet been counted as ticks
    TURN,  # the slot that was aged last, plus DOUBT_ONE times the channel's doubt
    REFLECTIONS,  # of the whitening filter's lattice; its taps follow
) = range(10)
UNEXPLAINED = -1
DOUBT_ONE = SCRATCH  # no slot's address is as high
DISTURBED = 24 * DOUBT_ONE  # from this doubt on, a spike must fit closely

# A slot's words.
(
    CREDIT,  # rounds of ticks for which it stays if no spike comes: 0 if free, from UNIT_CREDIT for a unit
    GENERATION,  # units that it has held
    COUNT,  # of the spikes that it has learned from
    MARGIN,  # by which its spikes are nearer to it than to the next, in 16ths
    LAST_SPIKE,  # frame
    INTERVAL,  # between two earlier spikes
    RHYTHM,  # grows while that interval comes again, or crowds do; from PERIODIC on, it is an artefact
    TEMPLATE,
) = range(8)
UNIT_CREDIT = 32
PERIODIC = 48
GENERATIONS = 256

RAW = SCRATCH  # the job's window

# What the program knows of a job, in the processor's registers. Those of the LANE last from job to job: the
# first frame of the triggers that are coming together, their count, and the first frame of the last crowd.
LANE = ("gathering", "gathered", "crowd")
GIVEN, VERDICT = ("frame", "frozen", "calibrated"), ("number", "shift", "generation", "absorbed")
JOB = np.dtype(
    [
        (name, np.int64)
        for name in (
            *GIVEN,
            *VERDICT,
            *LANE,
            "doubt",  # as TURN
            "lobe",  # the place at which a template would have the window's peak at its own
            "calm",  # no trigger came shortly before
            "lead_in",  # energy before the first place, in 16ths
            "energy",  # under a template at the trigger
            "shaded",  # a larger spike came shortly before
            "age",  # frames since the last spike
            "last",  # as LAST_SLOT
            "tail",  # as LAST_TAIL
            # The best of the units: its slot or 0, score, place and energy; and the second best.
            *("unit", "unit_score", "unit_place", "unit_size", "rival", "rival_score", "rival_place"),
            # The same among all clusters, candidates included.
            *("winner", "score", "place", "size", "curvature", "second_score", "second_place"),
            # The slot with the least credit, and that credit.
            *("weakest", "least"),
        )
    ]
)


class Shape(NamedTuple):
    """Lengths and times are in samples."""

    stride: int  # between the taps of templates and of the whitening filter
    order: int  # of the whitening filter
    taps: int  # of a template
    slots: int
    window: int
    trigger: int  # its place in the window
    back: int  # places before the trigger's at which templates are tried
    places: int
    noise_length: int  # of the window's start, which this trigger's spike does not reach
    calm: int  # without a trigger, before the window's start is taken for noise
    wake: int  # after a spike, in which nothing is learned
    shadow: int  # after a spike, in which nothing is learned from a smaller one
    spread: int  # between two spikes of a candidate, for the second to earn credit
    same_spike: int  # a match this soon after the last spike is what subtracting that has left
    refractory: int
    jitter: int  # of an artefact's period
    together: int  # triggers this close to the first are one gathering,
    crowd: int  # and so many are a crowd; 0 if none is looked for
    tick: int
    first_credit: int  # of a new unit
    most_credit: int
    tracking_shift: int
    separation: int  # the margin that makes a candidate a unit
    faintest: int  # energy of the weakest new unit
    # Addresses.
    whitening: int
    first_slot: int
    slot_words: int
    table_words: int
    white: int  # the whitened window
    first_place: int
    spare: int
    other_spare: int
    scratch_words: int
