"""Fits the whitening to the noise between spikes, and whitens a recording as the core will."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from ....design import Design
from ....front_end.chain import FrontModel, blanked_at_gaps, chunk_frames
from ....front_end.whitening import NOISE, TABLE, TAP, TAP_SHIFT, WEIGHT, WEIGHT_SHIFT
from ....geometry import Geometry
from ....numerics.noise import MAD_PER_SIGMA
from ....specs.stage import Beats
from ....specs.table import Fields
from ....training.neurons.findings import WhiteSignal
from ....training.pipeline import Source
from ....training.timing_error import SPIKE_MS, SPIKE_SIGMAS, autocorrelation, between, timing_error, widened
from .placing import NONE, Placing
from .ripples import Ripples

SAMPLED_FRAMES = 1 << 17  # of the recording, in stretches spread over it, to fit the whitening on
STRETCH = 2048
DEAD_COUNTS = 0.75  # of noise; less is a flat channel, or its last bit
# Noise is taken to hold this much that is white, or sites' own. Without it, whatever the noise lacks would be
# raised without end, and with it the errors of timing.
TIME_FLOOR, SPACE_FLOOR = 0.0005, 0.02
MOST_MISSED = 0.012  # of a spike, by shifting it: what subtraction leaves must stay within the noise
OUTLIER = 3.0  # a site this much noisier or quieter than its group's median stays out of the common reference


@dataclass(frozen=True)
class Whitening:
    """`noise` is each channel's, filtered, in counts; 0 for one that is dead or unwired."""

    tables: list[Fields]
    noise: np.ndarray


def white_signal(design: Design, source: Source, frames: int, geometry: Geometry) -> WhiteSignal:
    whitening = fit_whitening(design, source, frames, Placing.of(design.map, geometry))
    return whitened(design, source, frames, geometry, whitening)


def whitened(
    design: Design, source: Source, frames: int, geometry: Geometry, whitening: Whitening
) -> WhiteSignal:
    assert design.whitening
    model, length = design.whitening.model(), -(-frames // design.decimation)
    for channel, table in enumerate(whitening.tables):
        model.load(channel, {TABLE: table})
    values, blanked = np.zeros((design.channels, length), np.int16), np.zeros((design.channels, length), bool)
    for first, beats in _filtered(design, source, frames):
        part = slice(first, first + beats["value"].shape[1])
        values[:, part] = model.run(beats | {"calibrated": np.ones((design.channels, 1), bool)})["value"]
        if beats["restart"].any():
            blanked[:, part] = beats["restart"]
    return WhiteSignal(values, blanked, NOISE, design.detector.context.rate, geometry)


def _filtered(design: Design, source: Source, frames: int) -> Iterator[tuple[int, Beats]]:
    front, first = FrontModel(design), 0
    for chunk, blank in blanked_at_gaps(
        source.chunks(4 * chunk_frames(design.channels), frames), source.gaps
    ):
        beats = front.condition(chunk, blank)
        if beats["value"].size:
            yield first, beats
            first += beats["value"].shape[1]


def fit_whitening(design: Design, source: Source, frames: int, placing: Placing) -> Whitening:
    spec, geometry = design.whitening, placing.geometry
    assert spec
    ripples = Ripples(design.channels, spec.context.rate)
    x, blanked = _sample(design, source, frames, ripples)
    noise = np.array([_deviation(row[~off]) for row, off in zip(x, blanked, strict=True)])
    noise[(noise < DEAD_COUNTS) | ~geometry.wired] = 0
    reach = spec.context.samples(SPIKE_MS)
    loud = _near_spikes(x, blanked, noise, reach)

    taps = np.zeros((design.channels, spec.taps))
    # The site that is sampled last waits one whole sample, which is all that the taps have room for.
    waits = 1 + (geometry.delays - geometry.delays.max()) / design.decimation
    for group in geometry.members if spec.spatial else np.arange(design.channels)[:, None]:
        if len(live := group[noise[group] > 0]):
            # One shape for a group keeps what its sites share alike on all of them.
            field = ripples.autocorrelation(live, spec.taps)
            if (
                spec.spatial and not field.any()
            ):  # on a busy tetrode, spikes may hide those that the others show
                field = ripples.autocorrelation(np.flatnonzero(noise), spec.taps)
            shape = np.median([_disturbance(x[c], loud[c], blanked[c], field, reach) for c in live], axis=0)
            for channel in live:
                taps[channel] = _taps(shape, waits[channel] if spec.spatial else None)
                x[channel] = np.convolve(x[channel], taps[channel])[: x.shape[1]]
                gain = NOISE / max(_quiet(x[channel], loud[channel]).std(), 1e-3)
                gain = min(gain, TAP.high / (1 << TAP_SHIFT) / np.abs(taps[channel]).max())
                taps[channel] *= gain
                x[channel] *= gain
    tables = [{"taps": np.round(row * (1 << TAP_SHIFT)).astype(np.int64)[None]} for row in taps]
    if spec.spatial:
        common = _common_sites(noise, design.sites)
        shares = common / np.float32(1 << spec.common_shift)
        mean = shares @ x
        for channel, table in enumerate(tables):
            weights = _weights(x, mean, shares, loud, noise > 0, channel, placing.sites[channel])
            weights = np.clip(np.round(weights * (1 << WEIGHT_SHIFT)), WEIGHT.low, WEIGHT.high)
            table |= {"weights": weights.astype(np.int64)[None], "common": common[[channel]].astype(np.int64)}
            table |= placing.fields(channel)
    return Whitening(tables, noise)


def _sample(design: Design, source: Source, frames: int, ripples: Ripples) -> tuple[np.ndarray, np.ndarray]:
    """Stretches of the filtered signal, and where they are blanked or joined."""
    period = STRETCH * -(-frames // design.decimation // SAMPLED_FRAMES) or STRETCH
    values, blanked = [], []
    for first, beats in _filtered(design, source, frames):
        place = (first + np.arange(beats["value"].shape[1])) % period
        kept = place < STRETCH
        ripples.add(beats["value"])
        values.append(beats["value"][:, kept])
        blanked.append(beats["restart"][:, kept] | ((place[kept] == 0) & (period > STRETCH)))
    return np.ascontiguousarray(np.hstack(values), np.float32), np.ascontiguousarray(np.hstack(blanked))


def _deviation(values: np.ndarray) -> float:
    """From the median, and then from the samples within four times that, as whole counts make a median coarse."""
    rough = max(float(np.median(np.abs(values))) / MAD_PER_SIGMA, 0.5) if len(values) else 0.0
    return float(np.sqrt(np.mean(values[np.abs(values) <= 4 * rough] ** 2))) if rough else 0.0


def _near_spikes(x: np.ndarray, blanked: np.ndarray, noise: np.ndarray, reach: int) -> np.ndarray:
    loud = (np.abs(x) > SPIKE_SIGMAS * noise[:, None].astype(np.float32)) | blanked
    return widened(loud & (noise > 0)[:, None], reach)


def _quiet(values: np.ndarray, loud: np.ndarray) -> np.ndarray:
    """Along the last axis; everything, where too little is quiet."""
    return values[..., between(loud)]


def _disturbance(
    x: np.ndarray, loud: np.ndarray, blanked: np.ndarray, field: np.ndarray, reach: int
) -> np.ndarray:
    """The autocorrelation of what spoils a match: noise, the `field`, and the error of shifting a spike a little."""
    noise = autocorrelation(x, between(loud), len(field))
    if noise[0] <= 0:
        return np.eye(len(field))[0]

    def with_error(error: np.ndarray) -> np.ndarray:
        return (noise + field + error) / (noise[0] + field[0] + error[0])

    return with_error(
        timing_error(
            x, loud, blanked, noise, reach, lambda error: _taps(with_error(error), None), MOST_MISSED
        )
    )


def _taps(autocorrelation: np.ndarray, wait: float | None) -> np.ndarray:
    """The error filter of a linear prediction, delayed by `wait` samples, which may be 0 to 1."""
    from scipy.linalg import solve_toeplitz

    length = len(autocorrelation)
    column = (
        autocorrelation[: length - (wait is not None)]
        + TIME_FLOOR * np.eye(length)[0, : length - (wait is not None)]
    )
    error = np.r_[1, -solve_toeplitz(column[:-1], column[1:])]
    if wait is None:
        return error
    # The nearest filter of this length, over the band in which spikes lie. The error counts against the filter's own
    # gain, which is least where spikes are strongest.
    turns = np.linspace(0, np.pi, 64)[:, None]
    wanted = np.exp(-1j * turns * (np.arange(len(error)) + wait)) @ error
    basis = np.exp(-1j * turns * np.arange(length))
    weight = (np.cos(turns / 2) ** 2 + 0.01) / np.abs(wanted)[:, None]
    rows, target = basis * weight, wanted * weight[:, 0]
    return np.linalg.lstsq(np.vstack([rows.real, rows.imag]), np.r_[target.real, target.imag])[0]


def _common_sites(noise: np.ndarray, sites: int) -> np.ndarray:
    """None where they are so few that one spike would show in their mean."""
    usual = np.median(noise[noise > 0]) if noise.any() else np.inf
    common = (noise > usual / OUTLIER) & (noise < usual * OUTLIER)
    return common & (common.sum() >= max(2 * sites, 32))


def _weights(
    x: np.ndarray,
    mean: np.ndarray,
    in_mean: np.ndarray,
    loud: np.ndarray,
    live: np.ndarray,
    channel: int,
    sites: np.ndarray,
) -> np.ndarray:
    """The channel's row of the inverse square root of its sites' covariance, once the common noise is out.

    That is regressed on the other sites' part of the mean. The sites' own part would pass for common noise, and
    bring a copy of every distant spike with it.
    """
    weights, used = np.zeros(len(sites) + 1), (sites != NONE) & live[sites]
    if not live[channel]:
        return weights
    own = in_mean[sites[used]]
    values = _quiet(np.vstack([x[sites[used]], mean]), loud[sites[used]].any(axis=0))
    values[-1] -= own @ values[:-1]
    covariance = (values @ values.T).astype(float) / values.shape[1]
    shares = covariance[-1, :-1] / max(covariance[-1, -1], 1e-9)
    rest = covariance[:-1, :-1] - np.outer(shares, covariance[-1, :-1])
    sizes, axes = np.linalg.eigh(rest)
    floor = SPACE_FLOOR * max(sizes.mean(), 1e-3)
    row = (axes / np.sqrt(np.maximum(sizes, 0) + floor) @ axes.T)[list(sites[used]).index(channel)]
    row *= NOISE / np.sqrt(max(row @ rest @ row, 1e-3))
    weights[:-1][used], weights[-1] = row + row @ shares * own, -row @ shares
    return weights * min(1, WEIGHT.high / (1 << WEIGHT_SHIFT) / max(np.abs(weights).max(), 1e-9))
