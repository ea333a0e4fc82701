"""Clusters that are no neurons: lobes of larger spikes, chance overlaps, and stimulation pulses."""

import numpy as np

from .alignment import shifted
from .template_mixture import LEAST_SPIKES, Cluster, TemplateMixture

ECHO_MS = 5.0
PULSE_SIGMAS = 25.0


def weed(mixture: TemplateMixture, clusters: list[Cluster]) -> list[Cluster]:
    kept = sorted(clusters, key=lambda cluster: cluster.size)
    for cluster in list(kept):
        others = [c for c in kept if c is not cluster and mixture.sigmas(c) >= mixture.least_sigmas]
        if any(_is_echo(cluster, other, mixture.ms) for other in others) or _is_overlap(
            mixture, cluster, others
        ):
            kept = [c for c in kept if c is not cluster]
    return kept


def _is_echo(cluster: Cluster, other: Cluster, ms: float) -> bool:
    """Whether it keeps a fixed, short delay to a larger spike."""
    if other.amplitude <= cluster.amplitude:
        return False
    times = np.sort(other.times)
    lags = (cluster.times - times[np.searchsorted((times[1:] + times[:-1]) / 2, cluster.times)]) / ms
    close = lags[np.abs(lags) < ECHO_MS]
    return len(close) > 0 and (np.abs(close - np.median(close)) < 0.5).sum() > 0.4 * len(lags)


def _is_overlap(mixture: TemplateMixture, cluster: Cluster, others: list[Cluster]) -> bool:
    """Whether it is rare enough to be coincidences, and one or two of the others explain its spikes."""
    others = [other for other in others if other.size > 2 * cluster.size]
    sizes = np.array([other.size for other in others])
    chance = (sizes.sum() ** 2 - sizes @ sizes) * mixture.ms / mixture.duration  # within 1 ms
    if not others or cluster.size > 2 * LEAST_SPIKES + 2 * chance:
        return False
    reach = mixture.length - mixture.before
    bank = np.concatenate([shifted(other.template, reach)[:, reach:-reach] for other in others])
    bank = np.concatenate([bank, np.zeros_like(bank[:1])])
    waves, gram = cluster.waves[cluster.clean][:16], bank @ bank.T
    pairs = []
    for cost in np.diag(gram) - 2 * waves @ bank.T:
        likely = np.argsort(cost)[:60]
        pairs.append((cost[likely, None] + cost + 2 * gram[likely]).min())
    own = cluster.amplitude**2 - 2 * waves @ cluster.template
    return bool(np.median(pairs - own) < 0.03 * cluster.amplitude**2 + 4)
