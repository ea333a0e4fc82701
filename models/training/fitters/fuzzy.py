"""Sets the normalising unit: the gains that put a channel's spikes where the rules tell them apart."""

import itertools

import numpy as np

from ...features.fuzzy import Spec
from ...fuzzy.engine import crisp_inputs
from ...fuzzy.program import SCORE_FRACTION
from ...table import Fields, Tables
from ..evidence import Evidence
from ..learner import Labelling
from ..vetting import MIN_SPIKES, undisturbed

MAX_CLUSTERED, MAX_TRIED = 1500, 400  # spikes
# Full scale in typical heights, then the other three gains of `Spec.gains`.
USUAL = 1.8, 4.0, 1.0, 0.5
REACH = 1.2, 2.5, 1.0, 2.5  # octaves that each may stray from it
TRIALS, REFINEMENTS = 60, 100
LEAST_SPREAD = 0.002  # of a score; keeps a plateau of the rules from looking like a tight cluster


def fit(spec: Spec, evidence: Evidence, labelling: Labelling | None) -> Tables:
    """Groups the spikes by their crisp features, then seeks the gains whose scores keep the groups apart."""
    peaks = evidence.peaks[undisturbed(evidence, evidence.peaks)]
    peaks = peaks[:: len(peaks) // MAX_CLUSTERED + 1]
    sign, windows = orientation(evidence), evidence.windows(spec.window, peaks)
    height = np.quantile(np.abs(windows).max(axis=1), 0.7) if len(peaks) else 8 * evidence.noise

    def gains(turn: int, octaves: np.ndarray) -> Fields:
        full_scale, power, spread, run_ms = USUAL * 2.0**octaves
        return spec.gains(turn * sign * max(height, 1) * full_scale, power, spread, run_ms)

    best = 1, np.zeros(len(USUAL))
    groups = _groups(windows * sign / evidence.noise) if len(peaks) >= 2 * MIN_SPIKES else np.zeros(1, int)
    if groups.max() > 0:
        tried = np.flatnonzero(groups >= 0)[:: len(groups) // MAX_TRIED + 1]

        def merit(candidate: tuple[int, np.ndarray]) -> float:
            scores = spec.program.scores(crisp_inputs(spec, windows[tried], gains(*candidate)))
            return _separation(scores / (1 << SCORE_FRACTION), groups[tried])

        random, reach = np.random.default_rng(0), np.array(REACH)
        starts = [best[1], *random.uniform(-reach, reach, (TRIALS, len(reach)))]
        record, best = max(
            ((merit(c), c) for c in itertools.product((1, -1), starts)), key=lambda pair: pair[0]
        )
        for size in np.geomspace(0.4, 0.05, REFINEMENTS):
            candidate = (
                best[0],
                np.clip(best[1] + size * reach * random.normal(size=len(reach)), -reach, reach),
            )
            if (value := merit(candidate)) > record:
                record, best = value, candidate
    return {spec.tables[0].name: gains(*best)}


def orientation(evidence: Evidence) -> int:
    """The sign that turns most of a channel's peaks into troughs; the other for an inverted recording."""
    heights = evidence.trace[evidence.peaks.clip(0)].astype(np.int64)
    votes = (np.sign(heights).sum(), heights.sum(), *evidence.trace[np.flatnonzero(evidence.trace)[:1]], -1)
    return -int(np.sign(next(vote for vote in votes if vote)))


def _groups(waves: np.ndarray) -> np.ndarray:
    from ..learners.mean_shift import mean_shift

    after = np.arange(waves.shape[1]) - waves.argmin(axis=1)[:, None]
    sides = [np.where(sign * after >= 0, waves, -np.inf).max(axis=1) for sign in (1, -1)]
    points = np.column_stack([np.sqrt(np.mean(waves**2, axis=1)), waves.min(axis=1), *sides])
    return mean_shift(points, 0.02, 0.7)


def _separation(scores: np.ndarray, groups: np.ndarray) -> float:
    """The mean log odds of a spike's own group, with a heavy-tailed hill around each group's scores."""
    names, own, counts = np.unique(groups, return_inverse=True, return_counts=True)
    likelihood = np.empty((len(names), len(scores)))
    for index in range(len(names)):
        offsets = np.abs(scores - np.median(scores[own == index], axis=0))
        spread = np.quantile(offsets[own == index], 0.8, axis=0) / 1.28 + LEAST_SPREAD
        likelihood[index] = counts[index] * np.prod((1 + (offsets / spread) ** 2 / 5) ** -3 / spread, axis=1)
    return float(np.mean(likelihood[own, np.arange(len(scores))] / likelihood.sum(axis=0)))
