"""Accuracy of sorted events against ground truth.

On each channel, sorted units are paired one to one with true units so that the most spikes
coincide. Unsorted events count neither way; everything else counts, overlapping spikes included:

    accuracy = hits / (true spikes + sorted events - hits)
"""

from dataclasses import dataclass
from pathlib import Path

import numpy as np
from scipy.optimize import linear_sum_assignment

from ..models.errors import InputError
from .recordings import Recording
from .spike_table import spike_rows

TOLERANCE_SECONDS = 0.4e-3


@dataclass(frozen=True)
class Truth:
    """True spikes as rows (sample, channel, unit) of the whole file, and when scoring starts."""

    rows: np.ndarray
    from_second: float = 0.0

    @classmethod
    def of(cls, recording: Recording, spikes: str | Path | np.ndarray, from_second: float = 0.0) -> "Truth":
        """The spikes of a CSV file or an array that lie in the chosen part of `recording`."""
        rows = recording.to_file_indices(recording.from_file_indices(spike_rows(spikes, "truth"), "truth"))
        if unsorted := np.count_nonzero(rows[:, 2] < 0):
            recording.note(
                [f"{unsorted:,} spikes of the truth have a negative unit, which is scored as any other"]
            )
        if not np.any(rows[:, 0] >= from_second * recording.rate):
            raise InputError(
                f"the truth has no spike in {recording.name} from {from_second:g} s on, so there is nothing "
                "to score; check --truth and --from-second"
            )
        return cls(rows, from_second)


@dataclass(frozen=True)
class Pairing:
    """A true unit and the sorted unit that stands for it."""

    channel: int
    true_unit: int
    sorted_unit: int
    hits: int
    true_spikes: int
    sorted_events: int

    @property
    def accuracy(self) -> float:
        return self.hits / (self.true_spikes + self.sorted_events - self.hits)


def score(truth: np.ndarray, events: np.ndarray, rate: float, from_second: float = 0) -> dict[str, float]:
    """`accuracy`, `recall`, `precision`, `true_units` and `sorted_units` from `from_second` on.

    Both arrays have one row (sample, channel, unit) for each spike, in any order.
    """
    truth, events = _scored_rows(truth, events, from_second * rate)
    hits = sum(pairing.hits for pairing in pair_units(truth, events, rate))
    return {
        "accuracy": round(hits / max(len(truth) + len(events) - hits, 1), 4),
        "recall": round(hits / max(len(truth), 1), 4),
        "precision": round(hits / max(len(events), 1), 4),
        "true_units": sum(map(len, spike_trains(truth).values())),
        "sorted_units": sum(map(len, spike_trains(events).values())),
    }


def pair_units(truth: np.ndarray, events: np.ndarray, rate: float, from_second: float = 0) -> list[Pairing]:
    """The best one-to-one pairing on every channel, leaving out pairs with no spike in common."""
    expected, found = map(spike_trains, _scored_rows(truth, events, from_second * rate))
    pairings = []
    for channel in sorted(expected.keys() & found.keys()):
        rows, columns = list(expected[channel].items()), list(found[channel].items())
        hits = np.array(
            [[_coincidences(a, b, TOLERANCE_SECONDS * rate) for _, b in columns] for _, a in rows]
        )
        for row, column in zip(*linear_sum_assignment(hits, maximize=True), strict=True):
            (true_unit, a), (sorted_unit, b) = rows[row], columns[column]
            if hits[row, column]:
                pairings.append(
                    Pairing(channel, true_unit, sorted_unit, int(hits[row, column]), len(a), len(b))
                )
    return pairings


def spike_trains(rows: np.ndarray) -> dict[int, dict[int, np.ndarray]]:
    """Ascending samples by channel, then by unit."""
    rows = rows[np.lexsort((rows[:, 0], rows[:, 2], rows[:, 1]))]
    trains: dict[int, dict[int, np.ndarray]] = {}
    for train in np.split(rows, np.flatnonzero(np.diff(rows[:, 1:], axis=0).any(axis=1)) + 1):
        if len(train):
            trains.setdefault(int(train[0, 1]), {})[int(train[0, 2])] = train[:, 0]
    return trains


def _scored_rows(truth: np.ndarray, events: np.ndarray, first_sample: float) -> tuple[np.ndarray, np.ndarray]:
    truth, events = (np.asarray(rows, dtype=np.int64)[:, :3] for rows in (truth, events))
    return truth[truth[:, 0] >= first_sample], events[(events[:, 0] >= first_sample) & (events[:, 2] >= 0)]


def _coincidences(a: np.ndarray, b: np.ndarray, tolerance: float) -> int:
    """The most pairs within `tolerance`, each spike used once: each of `a` takes the earliest free `b`."""
    reach = int(tolerance)
    first, last = np.searchsorted(b, a - reach), np.searchsorted(b, a + reach, side="right")
    near = first < last
    count = free = 0
    for low, high in zip(first[near].tolist(), last[near].tolist(), strict=True):
        free = max(free, low)
        if free < high:
            count, free = count + 1, free + 1
    return count
