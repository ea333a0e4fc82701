"""Matching pursuit: a set of units, and the spikes by which they best explain a signal."""

from collections.abc import Sequence

import numpy as np
from scipy import fft

from . import search
from .search import CELL, EDGE, FINE, HEIGHT, LAGS, TIME, UNIT, Tables
from .thresholds import AFTER, BEFORE, CAUTION, MISFIT, REFRACTORY
from .unit import LENGTH, Train, Unit
from .waveforms import distance_to_nearest

BLOCK, RUN_UP = 12_000, 600
LEAST_OVERLAP = 1.0  # sigmas that one unit's spike must add to another's height, for the two to be neighbours
RIVAL_LIKENESS = 0.4  # from which one unit could take another's spike
SIZE = 2 * LENGTH  # of the transforms


class Bank:
    def __init__(self, units: Sequence[Unit], sites: int) -> None:
        self.units = list(units)
        waves = _waves(units, sites)
        self.priors = np.array([_prior(unit) for unit in units]).reshape(-1, 5)
        amplitudes = self.priors[:, search.AMPLITUDE]
        larger = np.maximum.outer(amplitudes, amplitudes)

        spectra = _cross_spectra(waves)
        coarse = fft.irfft(spectra, SIZE)
        self.likeness = coarse.max(axis=2)
        near = (np.maximum(self.likeness, -coarse.min(axis=2)) * larger > LEAST_OVERLAP) | np.eye(
            len(units), dtype=bool
        )
        self.near = near & near.T
        first, second = np.nonzero(self.near)
        self.rows = np.full(near.shape, -1)
        self.rows[first, second] = np.arange(len(first))

        delays = np.exp(-2j * np.pi * np.outer(np.arange(FINE + 1) / FINE, fft.rfftfreq(SIZE))).astype(
            np.complex64
        )
        self.overlaps = np.roll(fft.irfft(spectra[first, second, None] * delays, SIZE), LAGS, axis=2)
        # What a spike's misfit could at most lend to another spike, that other must score beyond.
        shared = np.roll(fft.irfft(_cross_spectra(np.abs(waves))[first, second], SIZE), LAGS, axis=1)
        self.clashes = (MISFIT * (larger[first, second, None] * shared) ** 2).astype(np.float32)
        self.clashes[first == second, LAGS - REFRACTORY : LAGS + REFRACTORY + 1] += (
            100 + 9 * amplitudes[:, None] ** 2
        )
        felt = (np.abs(self.overlaps[:, 0]) * larger[first, second, None] > 0.1) | (self.clashes > 0.3)
        self.spans = np.column_stack([felt.argmax(axis=1), SIZE - 1 - felt[:, ::-1].argmax(axis=1)]) - LAGS

    def tables(self, chosen: np.ndarray) -> Tables:
        """For the units `chosen` alone, numbered in that order."""
        first, second = np.nonzero(self.near[np.ix_(chosen, chosen)])
        rows = np.full((len(chosen), len(chosen)), -1)
        rows[first, second] = pairs = self.rows[chosen[first], chosen[second]]
        starts = np.searchsorted(first, np.arange(len(chosen) + 1))
        links = np.column_stack([second, pairs, self.spans[pairs]])
        rivals = (rows >= 0) & (self.likeness[np.ix_(chosen, chosen)] > RIVAL_LIKENESS)
        hidden = (rows < 0).astype(np.float32) @ rivals.astype(np.float32) > 0  # BLAS takes no booleans
        return Tables(self.priors[chosen], starts, links, rows, hidden, self.overlaps, self.clashes)

    def heights(self, signal: np.ndarray, first: int, stop: int, chosen: np.ndarray) -> np.ndarray:
        heights = np.zeros((len(chosen), stop - first), np.float32)
        for row, index in zip(heights, chosen, strict=True):
            unit = self.units[index]
            search.correlate(signal, first - BEFORE, unit.sites, unit.weights, unit.courses, row)
        return heights

    def pursue(self, signal: np.ndarray) -> list[Unit]:
        """Each unit, with the spikes that it has in `signal`."""
        everyone, found = np.arange(len(self.units)), [np.zeros((0, 4))]
        tables = self.tables(everyone)
        for start in range(0, signal.shape[1] if self.units else 0, BLOCK):
            first, stop = max(start - RUN_UP, 0), min(start + BLOCK + LAGS + EDGE, signal.shape[1])
            spikes = explain(tables, self.heights(signal, first, stop, everyone))[0]
            spikes[:, TIME] += first
            found.append(spikes[(spikes[:, TIME] >= start) & (spikes[:, TIME] < start + BLOCK)])
        spikes, units = np.concatenate(found), []
        for index, unit in enumerate(self.units):
            own = spikes[spikes[:, UNIT] == index]
            units.append(
                unit.with_train(Train.of(unit.train.home, own[:, TIME], own[:, HEIGHT], unit.train.given))
            )
        return units


def explain(tables: Tables, heights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The likeliest spikes, and the score that they gain at each sample. `heights` becomes the residual's."""
    units, samples = heights.shape
    costs, recent = np.zeros_like(heights), np.zeros((units, samples // CELL + 8), np.float32)
    spikes, gains, count = np.empty((units * samples // 40 + 64, 4)), np.zeros(samples), 0
    queue = np.empty((units * samples // 8 + 1, 3))
    for _ in range(search.SWEEPS):
        waiting = queue[: search.candidates(tables, heights, costs, recent, queue)]
        before, waiting = count, waiting[np.argsort(-waiting[:, 0], kind="stable")]
        count = search.settle(tables, heights, costs, recent, waiting, spikes, count, gains)
        if count == before:
            break
        # Only spikes that the new ones touch can have become worse.
        touched = (
            np.abs(distance_to_nearest(np.sort(spikes[before:count, TIME]), spikes[:count, TIME])) < AFTER / 2
        )
        search.polish(tables, heights, costs, recent, spikes, np.flatnonzero(touched), gains)
    return spikes[:count][spikes[:count, UNIT] >= 0], gains


def likeness(units: Sequence[Unit], sites: int) -> tuple[np.ndarray, np.ndarray]:
    """For each pair, the best correlation of their waveforms, and its lag."""
    correlations = np.roll(fft.irfft(_cross_spectra(_waves(units, sites)), SIZE), LAGS, axis=2)
    return correlations.max(axis=2), correlations.argmax(axis=2) - LAGS


def _waves(units: Sequence[Unit], sites: int) -> np.ndarray:
    waves = np.zeros((len(units), sites, LENGTH), np.float32)
    for wave, unit in zip(waves, units, strict=True):
        wave[unit.sites] = unit.wave
    return waves


def _prior(unit: Unit) -> tuple[float, ...]:
    bias = 2 * np.log(unit.rate) - np.log1p(unit.scatter**2) - CAUTION
    # No spike under this height can score, as it needs half its expected height and the odds against it.
    floor = 0.85 * max(np.sqrt(-bias), 0.3 * unit.amplitude / (1 + 3 * unit.fatigue))
    return unit.amplitude, unit.scatter, unit.fatigue, bias, floor


def _cross_spectra(waves: np.ndarray) -> np.ndarray:
    spectra = np.ascontiguousarray(fft.rfft(waves, SIZE).transpose(2, 0, 1))
    return np.ascontiguousarray((spectra @ spectra.conj().transpose(0, 2, 1)).transpose(1, 2, 0))
