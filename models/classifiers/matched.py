"""Whitened matched filters, with the last spike taken out of the window and amplitudes that follow drift.

For each trigger:

1. A short filter whitens the window, and the channel's last spike is subtracted from it.
2. Each unit's template, of fixed length, is slid over it. The peak, interpolated, is the height y.
3. The unit with the largest score = y**2 - (stiffness (y - amplitude))**2 + bias wins. That is twice the log
   likelihood against noise, for an amplitude with Gaussian scatter.
4. The winner must score above 0 and above `share` of the window's energy beyond the noise's, and y must be
   under twice its amplitude.
5. If it explains the window well, its amplitude moves a little towards y.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..errors import InputError
from ..fixed import Format, bits_for
from ..kernel import kernel
from ..settings import setting
from ..stage import FRAME_BITS, MAX_UNITS, REJECTED, UNSORTED, ClassifierSpec, Jobs, StageModel
from ..table import Table

# Whitened samples, heights and amplitudes are in 32nds of the noise's standard deviation.
VALUE = Format(13, signed=True)
VALUE_ONE = 32
VALUE_LIMIT = VALUE.high
SUM_SHIFT = 9  # from a 32-bit sum of products to a value
TEMPLATE_NORM, TEMPLATE_SHIFT = 128, 7  # taps are signed bytes
SQUARE_SHIFT = 8  # scores and energies are in quarters of the noise's variance
SCORE_ONE = VALUE_ONE**2 >> SQUARE_SHIFT
ARTEFACT_BITS = 16  # a window with an energy of more bits is an artefact
LOUD_BITS = 6  # and one with more of these by the time of its trigger is a spike of some neuron
NOISE_ALLOWANCE = 1.5  # variances a sample that a unit need not explain
AMPLITUDE_FRACTION = 4  # further bits, for tracking
STIFFNESS_BITS, BIAS_BITS, SHARE_BITS, OFFSET_BITS = 6, 10, 8, 4
LAST_AMPLITUDE_SHIFT = 2

# A channel's table, in 16-bit words: the last spike, the whitening filter, then each unit.
TABLE = "matched"
LAST_FRAME, LAST_SPIKE, WHITENING = 0, 1, 2  # LAST_SPIKE: phase (2 bits), unit (4), amplitude (10)
AMPLITUDE, SHAPE, VERDICT, TEMPLATE = 0, 1, 2, 3  # SHAPE: stiffness, bias. VERDICT: share, offset

SCORING_CYCLES = 18  # from the read-out of a unit's last cell to its place in the ranking
VERDICT_CYCLES = 11


class Shape(NamedTuple):
    """The sizes that the compiled model needs."""

    units: int
    whitening_taps: int
    taps: int
    search: int
    first_unit: int
    unit_words: int
    allowance: int
    loud_taps: int
    memory: int
    refractory: int
    tracking_shift: int
    earliest: int


@dataclass(frozen=True, kw_only=True)
class Spec(ClassifierSpec):
    """Takes features of kind `window`. The template is as long as the window leaves room for."""

    units: int = setting(4, "Templates a channel", low=1, high=MAX_UNITS)
    whitening_ms: float = setting(0.23, "Reach of the whitening filter", low=0, high=1)
    search_ms: float = setting(
        0.17, "Templates are tried this far either side of the trigger", low=0.01, high=0.6
    )
    earliest_ms: float = setting(0.27, "A peak can be reported this far before its trigger", low=0, high=1)
    refractory_ms: float = setting(1.0, "Least time from a spike to the same unit's next", low=0, high=3)
    tracking_spikes: int = setting(
        32, "Spikes over which an amplitude follows drift; 0 for never", choices=(0, 16, 32, 64, 128)
    )
    multipliers: int = setting(
        16, "Most multipliers to use; fewer take more cycles", low=2, high=64, cost_only=True
    )

    def check(self) -> None:
        features = self.context.upstream
        if features.kind != "window" or features.stride != 1:
            raise InputError(
                'the matched classifier needs every sample of a spike: set features.kind = "window" and '
                "features.stride = 1 (filter.decimation lowers the rate)"
            )
        if self.taps_before < 1 or self.taps - self.taps_before < 2:
            raise InputError(
                "the window leaves no room for a template: raise features.before_ms above the classifier's "
                "whitening_ms plus search_ms, and features.after_ms above its search_ms"
            )

    def check_design(self, design: Any) -> None:
        if design.aligner:
            raise InputError('the matched classifier aligns spikes itself: set aligner.kind = "none"')

    @property
    def whitening_taps(self) -> int:
        return self.context.samples(self.whitening_ms) + 1

    @property
    def search(self) -> int:
        return max(self.context.samples(self.search_ms), 2)

    @property
    def positions(self) -> int:
        return 2 * self.search + 1

    @property
    def window_length(self) -> int:
        return self.context.upstream.window.length

    @property
    def whitened_length(self) -> int:
        return self.window_length - self.whitening_taps + 1

    @property
    def taps(self) -> int:
        return self.whitened_length - 2 * self.search

    @property
    def taps_before(self) -> int:
        """Of a template in the middle position, those before the trigger's peak."""
        return self.context.upstream.window.before - self.whitening_taps + 1 - self.search

    @property
    def earliest(self) -> int:
        """Rounded down, as it adds to the latency."""
        return max(math.floor(self.earliest_ms * self.context.rate / 1000), self.search)

    @property
    def shifts(self) -> tuple[int, int]:
        return -self.earliest, self.positions - 1 + (1 << OFFSET_BITS) - 1 - self.earliest

    @property
    def unit_slots(self) -> int:
        return self.units

    @property
    def shape(self) -> Shape:
        refractory = self.context.samples(self.refractory_ms)
        return Shape(
            units=self.units,
            whitening_taps=self.whitening_taps,
            taps=self.taps,
            search=self.search,
            first_unit=WHITENING + self.whitening_taps,
            unit_words=TEMPLATE + -(-self.taps // 2),
            allowance=round(NOISE_ALLOWANCE * SCORE_ONE * self.taps),
            loud_taps=min(self.taps_before + 1 + self.context.samples(0.15), self.taps),
            memory=1 << bits_for(max(self.whitened_length, refractory)),
            refractory=refractory,
            tracking_shift=bits_for(self.tracking_spikes) - 1,
            earliest=self.earliest,
        )

    @property
    def tables(self) -> tuple[Table, ...]:
        shape = self.shape
        return (Table(TABLE, shape.first_unit + self.units * shape.unit_words, {"word": Format(16)}),)

    @property
    def passes(self) -> int:
        """Over each template. One multiplier is kept for the scores, and the others take a position each."""
        return -(-self.positions // (self.multipliers - 1))

    @property
    def cells(self) -> int:
        return -(-self.positions // self.passes)

    @property
    def whitening_passes(self) -> int:
        return -(-self.whitened_length // self.cells)

    @property
    def fill(self) -> int:
        """Cycles before each pass, in which the cells give up their sums and take in samples.

        Only very short windows need more than one a cell, for results to be ready before they are used.
        """
        written = (self.whitening_passes - 1) * self.cells
        return max(self.cells + max(SCORING_CYCLES - 8 - self.taps, 6 - written, 0), 4)

    @property
    def whitening_cycles(self) -> int:
        """From a window's last word until the next window may come in."""
        return self.whitening_passes * (self.fill + self.whitening_taps) + self.cells + 8

    @property
    def working_cycles(self) -> int:
        """From a window's last word until the next one's can be taken."""
        matching = self.units * self.passes * (self.fill + self.taps)
        return self.whitening_cycles - 8 + matching + SCORING_CYCLES + VERDICT_CYCLES

    @property
    def cycles(self) -> int:
        return max(self.working_cycles, self.whitening_cycles + self.window_length - 1)

    @property
    def stalls(self) -> int:
        return self.cycles - self.whitening_cycles - self.window_length + 1

    @property
    def latency(self) -> int:
        return self.window_length + self.working_cycles - 2

    def model(self) -> "Model":
        return Model(self)


class Model(StageModel):
    def run(self, jobs: Jobs) -> np.ndarray:
        verdicts = np.full((len(jobs.channel), 2), (UNSORTED, 0), np.int64)
        arrays = (
            np.ascontiguousarray(array) for array in (jobs.channel, jobs.frame, jobs.words, jobs.calibrated)
        )
        _judge_all(self.spec.shape, self.tables[TABLE]["word"], *arrays, bool(jobs.frozen), verdicts)
        return verdicts


@kernel
def _signed(value: int, bits: int) -> int:
    return ((value + (1 << bits - 1)) & (1 << bits) - 1) - (1 << bits - 1)


@kernel
def _correlate(samples: np.ndarray, weights: np.ndarray, values: np.ndarray) -> None:
    """Sums wrap at 32 bits, which a fitted table rules out, and are then narrowed with saturation."""
    for n in range(len(values)):
        total, part = 0, samples[n:]
        for k in range(len(weights)):
            total += part[k] * weights[k]
        values[n] = max(min(_signed(total, 32) >> SUM_SHIFT, VALUE_LIMIT), -VALUE_LIMIT - 1)


@kernel
def _unpack(words: np.ndarray, template: np.ndarray) -> None:
    for k in range(len(template)):
        template[k] = _signed(words[TEMPLATE + (k >> 1)] >> 8 * (k & 1), 8) << SUM_SHIFT - TEMPLATE_SHIFT


@kernel
def _subtract(values: np.ndarray, template: np.ndarray, age: int, phase: int, amplitude: int) -> None:
    """Takes out a spike that lay `age` less `phase` quarters before the first position."""
    earlier = 0
    for n in range(len(values)):
        tap = template[n + age] >> SUM_SHIFT - TEMPLATE_SHIFT if 0 <= n + age < len(template) else 0
        values[n] -= (
            amplitude * ((4 - phase) * tap + phase * earlier) >> TEMPLATE_SHIFT + 2 - LAST_AMPLITUDE_SHIFT
        )
        earlier = tap


@kernel
def _peak(heights: np.ndarray) -> tuple[int, int, int]:
    """The first greatest height's position, its top by a near parabola, and the quarters to that top."""
    position = int(np.argmax(heights))
    top = heights[position]
    if position == 0 or position == len(heights) - 1:
        return position, top, 0
    rise, fall = top - heights[position - 1], top - heights[position + 1]
    near, far = min(rise, fall), max(rise, fall)
    quarters = int(far > 2 * near) + int(far > 8 * near)
    return position, top + (max(far - 2 * near - 1, 0) >> 3), quarters if fall < rise else -quarters


@kernel
def _judge_all(
    shape: Shape,
    tables: np.ndarray,
    channels: np.ndarray,
    frames: np.ndarray,
    windows: np.ndarray,
    calibrated: np.ndarray,
    frozen: bool,
    verdicts: np.ndarray,
) -> None:
    whitening, template = np.zeros(shape.whitening_taps, np.int32), np.zeros(shape.taps, np.int32)
    values, heights = (
        np.zeros(shape.taps + 2 * shape.search, np.int32),
        np.zeros(2 * shape.search + 1, np.int32),
    )
    for job in np.flatnonzero(calibrated):
        table, frame = tables[channels[job]], frames[job]
        units = table[shape.first_unit :].reshape(shape.units, shape.unit_words)
        for k in range(len(whitening)):
            whitening[k] = _signed(table[WHITENING + k], 16)
        _correlate(windows[job], whitening, values)

        age, last = _signed(frame - table[LAST_FRAME], FRAME_BITS), table[LAST_SPIKE]
        recent, last_unit = -shape.memory <= age < shape.memory, last >> 2 & 15
        known = recent and last >> 6 != 0 and last_unit < shape.units
        if known:
            _unpack(units[last_unit], template)
            _subtract(values, template, age, last & 3, last >> 6)

        energy, loud = -shape.allowance, False
        for k in range(shape.taps):
            energy += values[shape.search + k] ** 2 >> SQUARE_SHIFT
            if k == shape.loud_taps - 1:
                loud = energy >= 1 << LOUD_BITS

        best = winner = place = quarters = error = 0
        for unit in range(shape.units):
            _unpack(units[unit], template)
            _correlate(values, template, heights)
            position, height, fraction = _peak(heights)
            deviation = height - (units[unit, AMPLITUDE] >> AMPLITUDE_FRACTION)
            strain = deviation * (units[unit, SHAPE] & (1 << STIFFNESS_BITS) - 1) >> STIFFNESS_BITS
            bias = _signed(units[unit, SHAPE] >> STIFFNESS_BITS, BIAS_BITS)
            score = (height**2 >> SQUARE_SHIFT) - (strain**2 >> SQUARE_SHIFT) + bias
            refractory = known and unit == last_unit and age + position < shape.refractory
            if score > best and height >= 0 and not refractory:
                best, winner, place, quarters, error = score, unit, position, fraction, deviation

        verdicts[job, 0] = REJECTED
        if (
            energy >= 1 << ARTEFACT_BITS or place == 2 * shape.search
        ):  # at the edge: a later trigger sees it whole
            continue
        words = units[winner]
        share, amplitude = words[VERDICT] & (1 << SHARE_BITS) - 1, words[AMPLITUDE] >> AMPLITUDE_FRACTION
        if best > max((energy >> 1) * share >> SHARE_BITS - 1, 0) and error < amplitude:
            offset = words[VERDICT] >> SHARE_BITS & (1 << OFFSET_BITS) - 1
            verdicts[job, 0], verdicts[job, 1] = winner, place + offset - shape.earliest
            table[LAST_FRAME] = frame + (4 * place + quarters >> 2) & (1 << FRAME_BITS) - 1
            table[LAST_SPIKE] = quarters & 3 | winner << 2 | amplitude >> LAST_AMPLITUDE_SHIFT << 6
            typical = max(error, ~error) < amplitude >> 2 and best > energy >> 1
            if typical and shape.tracking_shift and not frozen:
                words[AMPLITUDE] = (
                    words[AMPLITUDE] + (error << AMPLITUDE_FRACTION >> shape.tracking_shift) & 0xFFFF
                )
        elif loud and not recent:
            verdicts[job, 0] = UNSORTED
            table[LAST_FRAME], table[LAST_SPIKE] = frame, 0
