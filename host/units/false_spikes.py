"""Estimates the share of a unit's spikes that are not its neuron's."""

import numpy as np

from ...models.curation import FEWEST_SPIKES, Name, notes_of
from ...models.geometry import TETRODE_SITES
from ...models.numerics.noise import MAD_PER_SIGMA
from .census import Census, Estimate
from .refractory import CENSORED_MS, close_pairs, contamination
from .tally import AMPLITUDE, INTERVAL, LAG_MS, LAGS_MS, MISFIT, REFRACTORY_MS

_BURST_MS = 50.0  # a spike that follows its unit's last so soon may have shrunk
_LOCAL_SPIKES = 41  # a spike is held against so many around it, since amplitudes drift
_ODD_SIGMAS = 3.5
_LEAST_SIZE_SIGMA, _LEAST_MISFIT_SIGMA = 0.04, 0.35  # of their logarithms; the chip's codes are coarse
_MISFIT_FLOOR = 16.0  # variances of the noise, by which a window's energy varies anyway
_USUAL_ODD_SHARE = 0.005  # of a pure unit's spikes, which others overlap
_SHOULDER_MS = 3.0, 25.0
_ECHO_MS, _CHANCE_MS, _ECHO_SIGMAS = 0.5, (1.0, 4.0), 3.0
_SYNCHRONOUS_SHARE = 0.2  # of its spikes, that a tetrode's neuron may truly share with another, as in ripples
_DOUBLED_SHARE = 0.001  # of a pure unit's spikes are matched twice


def false_share(census: Census, name: Name) -> Estimate:
    """Returns the largest of three estimates, since all may count the same spikes."""
    return max(
        Estimate(_odd_share(census, name), "they differ from the rest in size or shape"),
        Estimate(_refractory_share(census, name), "they break its refractory period"),
        Estimate(echoes(census, name) / census.tally.total(name), "they are a neighbour's, counted again"),
    )


def echoes(census: Census, name: Name) -> float:
    """Counts the events that come at the very time of a busier neighbour's, beyond chance.

    A neuron's spike can get a second name from what subtracting it leaves, or on a probe from a trigger beside it.
    """
    tally, sites, count = census.tally, census.calibration.design.sites, 0.0
    least = _SYNCHRONOUS_SHARE * tally.total(name) * (sites <= TETRODE_SITES)
    for other in tally.neighbours(name) if sites > 1 else ():
        counts = tally.correlogram(name, other)
        inside = counts[LAGS_MS < _ECHO_MS]
        chance = counts[(LAGS_MS > _CHANCE_MS[0]) & (LAGS_MS < _CHANCE_MS[1])].mean() * len(inside)
        excess = inside.sum() - chance
        if tally.total(other) > tally.total(name) and excess > max(_ECHO_SIGMAS * (chance + 1) ** 0.5, least):
            count += excess
    return min(count, tally.total(name))


def _odd_share(census: Census, name: Name) -> float:
    """Counts the spikes whose amplitude or misfit lies far from those of their neighbours in time."""
    kept = census.tally.kept(name)
    kept = kept[kept[:, AMPLITUDE] > 0]
    if len(kept) < FEWEST_SPIKES:
        return 0.0
    rested = kept[:, INTERVAL] > _BURST_MS
    usual = rested if rested.sum() >= FEWEST_SPIKES else np.ones(len(kept), bool)
    sizes = _deviations(np.log(kept[:, AMPLITUDE]), usual, _LEAST_SIZE_SIGMA)
    sizes = np.where(rested, sizes, np.maximum(sizes, 0))
    if "members" in notes_of(census.calibration, name):  # each of a merged unit's templates has its own scale
        sizes[:] = 0
    misfits = np.maximum(_deviations(np.log(kept[:, MISFIT] + _MISFIT_FLOOR), usual, _LEAST_MISFIT_SIGMA), 0)
    return max(float(np.mean(np.hypot(sizes, misfits) > _ODD_SIGMAS)) - _USUAL_ODD_SHARE, 0.0)


def _deviations(values: np.ndarray, usual: np.ndarray, least_sigma: float) -> np.ndarray:
    """Returns each value's distance from the running median of the `usual` ones, in their deviations."""
    from scipy.ndimage import median_filter

    medians = median_filter(values[usual], min(_LOCAL_SPIKES, usual.sum()), mode="mirror")
    apart = values - medians[np.maximum(np.cumsum(usual) - 1, 0)]
    return np.asarray(apart / max(np.median(np.abs(apart[usual])) / MAD_PER_SIGMA, least_sigma))


def _refractory_share(census: Census, name: Name) -> float:
    """Takes the count of close pairs at its lower bound: among few spikes, one pair would mean all are false."""
    tally, (pairs, by_chance) = census.tally, close_pairs(census, name)
    # Neurons that fire together, as in ripples, meet by chance far more often than their mean rates say.
    shoulders = tally.correlogram(name, name)[(LAGS_MS > _SHOULDER_MS[0]) & (LAGS_MS < _SHOULDER_MS[1])]
    by_chance = max(by_chance, shoulders.mean() * (REFRACTORY_MS - CENSORED_MS) / LAG_MS)
    return contamination(max(pairs - pairs**0.5 - 1 - _DOUBLED_SHARE * tally.total(name), 0), by_chance)
