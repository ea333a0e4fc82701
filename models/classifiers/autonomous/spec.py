"""The settings, formats, tables and timing of the classifier `autonomous`."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

from ...back_end.window_classifier import WindowClassifierSpec
from ...errors import InputError
from ...numerics.fixed import Format, bits_for
from ...specs.classifier import Made, UnitNames
from ...specs.settings import setting
from ...specs.table import Table
from .layout import RAW, REFLECTIONS, TABLE, TEMPLATE, UNIT_CREDIT, VERDICT, Shape
from .vectors import RESULTS, SCRATCH

if TYPE_CHECKING:
    from ...calibration import Calibration
    from ...design import Design
    from ...training.pipeline import Training
    from .instructions import Program

LEAST_TAP_RATE = 11_000  # templates skip samples as long as this many a second are left
LEAD_IN_TAPS = 2  # of the whitened window, before the first place's template
ONSET_MS = 0.45  # before its trigger, a spike has not begun
CALM_MS, WAKE_MS, SHADOW_MS, SPREAD_MS, JITTER_MS = 3.0, 2.5, 20.0, 25.0, 0.1
TOGETHER_MS = 0.13
LEAST_CROWD, MOST_CROWD = 4, 8  # channels; in between, half of the lane's
ROUND_S = 0.5  # in which every slot is aged once
FIRST_PATIENCE_S = 75.0


@dataclass(frozen=True, kw_only=True)
class Spec(WindowClassifierSpec):
    """Takes features of kind `window`. The template is as long as the window leaves room for."""

    slots: int = setting(7, "Clusters a channel; leave two or three for candidates", low=2, high=12)
    whitening_order: int = setting(5, "Earlier samples that the whitening filter weighs", low=1, high=7)
    back_ms: float = setting(0.3, "Templates are tried this far before the trigger", low=0.05, high=0.6)
    ahead_ms: float = setting(0.2, "And this far after it", low=0.05, high=0.6)
    refractory_ms: float = setting(1.0, "Least time from a spike to the same unit's next", low=0, high=2)
    separation: float = setting(
        3.2, "Distance, in noise, from which a cluster is a unit of its own", low=2.5, high=7
    )
    faintest: float = setting(
        6.6, "Size, in noise, of the weakest waveform that becomes a unit", low=6, high=100
    )
    tracking_spikes: int = setting(32, "Spikes over which a unit follows drift", choices=(16, 32, 64))
    patience_s: float = setting(180.0, "A unit that is silent this long gives up its slot", low=1, high=10000)

    crowds: bool = setting(True, "A unit that fires with many other channels is an artefact", cost_only=True)

    marks = VERDICT[2:]
    revision = 1

    def check(self) -> None:
        super().check()
        shape = self.shape
        if self.peak_offset < 1 or (shape.taps - 2) * shape.stride <= self.peak_offset:
            raise InputError(
                "the window leaves no room for a template: raise features.before_ms and features.after_ms, or "
                "lower the classifier's whitening_order, back_ms or ahead_ms"
            )
        if shape.table_words > SCRATCH or shape.scratch_words > RESULTS - SCRATCH:
            raise InputError(
                "the templates do not fit into the classifier's memory: shorten features.before_ms or "
                "features.after_ms, lower classifier.slots, or lower the rate with filter.decimation"
            )

    def check_design(self, design: Design) -> None:
        if design.aligner or design.gate:
            raise InputError(
                'the autonomous classifier aligns and vets spikes itself: set aligner.kind and gate.kind to "none"'
            )
        if design.learner.kind != "on-chip" or design.calibration_words != self.shape.table_words:
            raise InputError(
                'the autonomous classifier works without training: set learner.kind = "on-chip", and choose a '
                "detector and a threshold that need no calibration"
            )

    def calibrate(self, design: Design, training: Training) -> Calibration:
        from .fitting import rehearse

        return rehearse(design, training)

    def first_calibration(self, design: Design) -> Calibration:
        from .fitting import blank_calibration

        return blank_calibration(design)

    def unit_names(self, design: Design, start: Calibration | None) -> UnitNames:
        from .naming import Names

        return Names(design, start)

    def stimulus(self, wires: Callable[[float], Made], array: Callable[[int], Made]) -> Made:
        """It needs longer than a learner on the host to find its units."""
        return wires(8.0)

    @property
    def stride(self) -> int:
        return max(math.floor(self.context.rate / LEAST_TAP_RATE), 1)

    @property
    def back(self) -> int:
        return max(self.context.samples_within(self.back_ms), 1)

    @property
    def order(self) -> int:
        """At a low rate, fewer taps reach as far."""
        return min(self.whitening_order, max(self.context.samples(0.36) // self.stride, 1))

    @property
    def peak_offset(self) -> int:
        """Samples from a template's first tap to its peak."""
        return self.window.before - (self.order + LEAD_IN_TAPS) * self.stride - self.back

    @property
    def crowd(self) -> int:
        """The channels of a lane that make a crowd, or 0 if it has too few."""
        slots = self.context.slots
        return min(max(slots // 2, LEAST_CROWD), MOST_CROWD) if self.crowds and slots >= LEAST_CROWD else 0

    @cached_property
    def shape(self) -> Shape:
        samples, stride, order = self.context.samples, self.stride, self.order
        window, ahead = self.window, max(samples(self.ahead_ms), 2)
        taps, places = (self.peak_offset + window.after - ahead) // stride + 1, self.back + 1 + ahead
        first_slot, slot_words = REFLECTIONS + 2 * order + 1, TEMPLATE + taps
        noise_length = max(window.before - samples(ONSET_MS), (order + 2) * stride)
        # The last spike is subtracted whole, so there is room either side of the whitened window.
        white = RAW + window.length + (taps + 1) * stride
        spare = white + window.length + stride
        spare_words = max(noise_length, taps, places, order + 1) + 1
        tick = min(samples(1000 * ROUND_S) // self.slots, 1 << 14)
        rounds = self.context.rate / (tick * self.slots)  # a second
        return Shape(
            stride=stride,
            order=order,
            taps=taps,
            slots=self.slots,
            window=window.length,
            trigger=window.before,
            back=self.back,
            places=places,
            noise_length=noise_length,
            calm=samples(CALM_MS),
            wake=samples(WAKE_MS),
            shadow=samples(SHADOW_MS),
            spread=samples(SPREAD_MS),
            same_spike=samples(0.13),
            refractory=samples(self.refractory_ms),
            jitter=max(samples(JITTER_MS), 1),
            together=max(samples(TOGETHER_MS), 1),
            crowd=self.crowd,
            tick=tick,
            first_credit=UNIT_CREDIT + round(min(FIRST_PATIENCE_S, self.patience_s) * rounds),
            most_credit=min(UNIT_CREDIT + round(self.patience_s * rounds), 32767),
            tracking_shift=bits_for(self.tracking_spikes) - 1,
            separation=round(self.separation**2),
            faintest=round(self.faintest**2),
            whitening=REFLECTIONS + order,
            first_slot=first_slot,
            slot_words=slot_words,
            table_words=first_slot + self.slots * slot_words,
            white=white,
            first_place=white + LEAD_IN_TAPS * stride,
            spare=spare,
            other_spare=spare + spare_words,
            scratch_words=spare + 2 * spare_words - SCRATCH,
        )

    @property
    def program(self) -> Program:
        from .compiler import compiled

        return compiled(self.shape)

    @property
    def shifts(self) -> tuple[int, int]:
        return -self.back, self.shape.places - 1 - self.back

    @property
    def max_units(self) -> int:
        return self.slots

    @property
    def tables(self) -> tuple[Table, ...]:
        shape = self.shape
        doc = (
            "All zeros, as after reset, mean that nothing has been learned. The first "
            f"{shape.first_slot} rows hold the last spike, the noise and the whitening filter. Each of the "
            f"{self.slots} slots then has {shape.slot_words}: its credit, which is {UNIT_CREDIT} or more for a unit; "
            f"its generation; five counters; and its template of {shape.taps} taps, with a noise of 64."
        )
        return (Table(TABLE, shape.table_words, {"word": Format(16, signed=True)}, doc, zeroed=True),)

    @property
    def cycles(self) -> int:
        return self.program.cycles
