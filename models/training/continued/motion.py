"""The tissue's shift along each shank, from all units together.

A shank is cut into stretches. Each has a belief over its shift, as in a hidden Markov model: between ticks the
shift may creep or jump, and each spike nearby adds its likelihood. A second belief allows for pulsation, and
whichever has lately foreseen the spikes better is used.
"""

from collections import deque
from collections.abc import Sequence

import numpy as np

from .space import STEP_UM, Space

TICK_S = 0.025
MOST_STEPS = 130  # either way
STRETCH_UM = 300.0
# In a tick: the deviations of the creep when calm and when pulsating, and the chance of a jump and its usual size.
CREEP_UM, JUMP_CHANCE, JUMP_UM = (0.1, 2.2), 1e-5, 12.0
PULSATION_MARGIN, MOST_LEAD, FORGETTING_S = 12.0, 40.0, 20.0  # in nats, by which pulsation must lead
RECENT_S, SWAY_TICKS = 4.0, 40
USUAL_S = 1200.0  # the time constant of the tissue's usual place, which is longer than a sway
DOUBT_UM, SEARCH_S, SURE = 30.0, 5.0, 0.999  # from one recording to the next


class Motion:
    """`shares`, shaped (channels, stretches), interpolates the stretches' shifts. Shifts are in steps."""

    def __init__(self, space: Space, start: Sequence[float] | None) -> None:
        """`start` is each stretch's shift, or empty for 0. With None it is `searching` until it is sure."""
        self.steps = np.arange(-MOST_STEPS, MOST_STEPS + 1)
        self.groups, self.depths = _stretches(space)
        together = (space.geometry.groups[:, None] == self.groups) & space.moves[:, None]
        self.shares = np.zeros(together.shape)
        for stretch, own in enumerate(together.T):
            members = np.flatnonzero(self.groups == self.groups[stretch])
            self.shares[own, stretch] = np.interp(space.depths[own], self.depths[members], members == stretch)
        self._heard = together * np.exp(
            -0.5 * ((space.depths[:, None] - self.depths) / (STRETCH_UM / 2)) ** 2
        )
        self._moves = np.array([_transitions(self.steps, creep) for creep in CREEP_UM], np.float32)
        self._patience = round(SEARCH_S / TICK_S) if start is None and len(self.groups) else 0
        shifts = np.array(start) if start else np.zeros(len(self.groups))
        belief = np.exp(
            -0.5 * ((self.steps - shifts[:, None]) * STEP_UM / (DOUBT_UM if start is None else 0.5)) ** 2
        )
        self._beliefs = np.array([belief / belief.sum(axis=1, keepdims=True)] * len(CREEP_UM), np.float32)
        self._lead = np.zeros(len(self.groups))
        self.recent = deque([shifts], round(RECENT_S / TICK_S))
        self._usual = shifts.astype(float)

    def expect_sway(self, steps: float) -> None:
        """Starts as if the tissue had been pulsating by so much either way."""
        start, self._lead[:] = self.recent[-1], MOST_LEAD
        self.recent.extend([start - steps, start + steps] * SWAY_TICKS + [start])
        if not self.searching:
            spread = np.exp(-0.5 * ((self.steps - start[:, None]) / steps) ** 2)
            self._beliefs[:] = spread / spread.sum(axis=1, keepdims=True)

    @property
    def searching(self) -> bool:
        return self._patience > 0

    @property
    def pulsating(self) -> np.ndarray:
        return self._lead > PULSATION_MARGIN

    @property
    def now(self) -> np.ndarray:
        """Each channel's shift."""
        return self.shares @ self.recent[-1]

    @property
    def usual(self) -> np.ndarray:
        """Each channel's shift in the long run."""
        return self.shares @ self._usual

    def spans(self) -> tuple[np.ndarray, np.ndarray]:
        """The least and the greatest shift that each channel is to expect next."""
        edges = np.percentile(self.recent, (4, 96), axis=0) if self.pulsating.any() else self.recent[-1]
        low, high = np.where(self.pulsating, np.broadcast_to(edges, (2, len(self.groups))), self.recent[-1])
        return self.shares @ low, self.shares @ high

    def follow(self, count: int, ticks: np.ndarray, channels: np.ndarray, evidence: np.ndarray) -> np.ndarray:
        """Takes `count` ticks with some spikes, and gives each stretch's shift in each.

        `evidence` is each spike's log likelihood for shifts around its channel's `now`. Further out it is the least.
        """
        logs, reach = np.zeros((count, *self._beliefs.shape[1:]), np.float32), evidence.shape[1] // 2
        for stretch, shift in enumerate(self.recent[-1]):
            weights = (ticks == np.arange(count)[:, None]) * self._heard[channels, stretch]
            columns = self.steps - round(shift) + reach
            inside = (columns >= 0) & (columns < evidence.shape[1])
            logs[:, stretch] = (weights @ evidence.min(axis=1))[:, None]
            logs[:, stretch, inside] = weights @ evidence[:, columns[inside]]
        likelihoods = np.exp(np.maximum(logs - logs.max(axis=2, keepdims=True), -40))

        filtered, foreseen = [], np.zeros(self._beliefs.shape[:2])
        for likelihood in likelihoods:
            beliefs = self._beliefs @ self._moves * likelihood
            totals = beliefs.sum(axis=2, keepdims=True)
            self._beliefs, foreseen = np.maximum(beliefs / totals, 1e-12), foreseen + np.log(totals[:, :, 0])
            filtered.append(self._beliefs)
        self._lead = self._lead * np.exp(-count * TICK_S / FORGETTING_S) + foreseen[1] - foreseen[0]
        self._lead = self._lead.clip(-MOST_LEAD, MOST_LEAD)

        track, later = np.zeros((count, len(self.groups))), np.ones_like(self._beliefs)
        for tick in reversed(range(count)):
            track[tick] = self._estimate(filtered[tick] * later)
            later = (later * likelihoods[tick]) @ self._moves
            later = np.maximum(later / later.max(axis=2, keepdims=True), 1e-12)
        self._usual += (track[-1] - self._usual) * (1 if self.searching else count * TICK_S / USUAL_S)
        if self.searching:
            sure = np.sum(self._beliefs[0] * (np.abs(self.steps - track[-1, :, None]) < 4), axis=1) > SURE
            self._patience = 0 if sure.all() else self._patience - count
        self.recent.extend(0 * track if self.searching else track)
        return track

    def _estimate(self, beliefs: np.ndarray) -> np.ndarray:
        """The mean around the likeliest shift: that between two rival shifts would suit neither."""
        belief = np.where(self.pulsating[:, None], beliefs[1], beliefs[0])
        belief = belief * (np.abs(self.steps - self.steps[belief.argmax(axis=1), None]) <= 4)
        return belief @ self.steps / belief.sum(axis=1)


def _stretches(space: Space) -> tuple[np.ndarray, np.ndarray]:
    """The group of each, and the depth of its middle."""
    groups, depths = [], []
    for members in space.geometry.members:
        if space.moves[members[0]]:
            low, length = space.depths[members].min(), np.ptp(space.depths[members])
            count = max(round(length / STRETCH_UM), 1)
            groups += [space.geometry.groups[members[0]]] * count
            depths += list(low + (np.arange(count) + 0.5) * length / count)
    return np.array(groups, int), np.array(depths, float)


def _transitions(steps: np.ndarray, creep_um: float) -> np.ndarray:
    from scipy.special import ive

    apart = np.abs(steps[:, None] - steps)
    jumps = np.exp(-apart * STEP_UM / JUMP_UM) * STEP_UM / (2 * JUMP_UM)
    return ive(apart, (creep_um / STEP_UM) ** 2) + JUMP_CHANCE * jumps
