"""How the sites see a neuron, wherever the tissue has taken it.

A neuron's field is a smooth function of place. Here it is a sum of basis functions, which the sites sample
and the whitening then mixes. Their weights have a standard normal prior, which makes the field a Gaussian
process (Matern, of order 3/2) that fades with the distance from the neuron.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ...geometry import TETRODE_SITES, Geometry

STEP_UM = 1.5  # between two shifts
REACH_STEPS = 48  # a neuron is modelled this far from where it was anchored
MOST_SITES, SEEN_UM = 24, 130.0  # a spike is lost in the noise beyond
SMOOTH_UM, FADING_UM = 32.0, 45.0  # the scales of the field's detail, and of its fall
KNOT_UM, BASIS_SIZE = 7.5, 56
END_UM = 4.0  # beyond the last row; more than the error of a shift
WIDEST_ROWS_UM = 50.0  # a field cannot be interpolated between rows that are further apart


@dataclass(frozen=True)
class View:
    """The first axis is the shift, in steps from -`reach` to `reach`.

    `sites` are the channels that see a neuron at that shift, nearest first; the number of channels stands for
    none. `basis` is what each basis function gives on each of them.
    """

    sites: np.ndarray
    basis: np.ndarray


class Space:
    """`mixing` is what each channel's field adds to each white channel; its row is 0 for a dead channel."""

    step_um = STEP_UM

    def __init__(self, geometry: Geometry, mixing: np.ndarray, movable: bool = True) -> None:
        self.geometry, self.mixing, self.channels = geometry, mixing, geometry.channels
        self.live = geometry.wired & mixing.any(axis=1)
        self.axes = np.zeros_like(
            geometry.positions
        )  # of each channel's shank; 0 where motion is not followed
        for members in geometry.members if movable else ():
            self.axes[members] = _shank_axis(geometry.positions[members])
        self.moves = np.count_nonzero(self.axes, axis=1) > 0
        self.depths = np.sum(geometry.positions * self.axes, axis=1)
        self.reach = REACH_STEPS if self.moves.any() else 0
        self.site_count = max(min(MOST_SITES, geometry.largest_group), 1)
        self.noise = np.ones(
            self.channels + 1, np.float32
        )  # each channel's variance, against that in training
        self.noise[-1] = 0
        self.witnesses = [np.zeros(0, int)] * self.channels  # the far channels of each, if any are known
        self.crowd_peaks = np.zeros(self.channels)  # in counts, that distant neurons reach on each channel
        self._views: dict[int, View] = {}

    def mix_anew(self, mixing: np.ndarray, changed: np.ndarray) -> None:
        """Takes the mixing of a whitening whose `changed` channels are new."""
        self.mixing, self.noise[changed] = mixing, 1
        self._views = {
            anchor: view for anchor, view in self._views.items() if not np.isin(view.sites, changed).any()
        }

    @cached_property
    def distances(self) -> np.ndarray:
        """Between all channels. The sites of a tetrode all count as neighbours, whatever its map says."""
        apart = np.array([self.geometry.distances(channel) for channel in range(self.channels)], np.float32)
        small = np.isfinite(apart).sum(axis=1) <= TETRODE_SITES
        return np.where(small[:, None] & np.isfinite(apart), np.minimum(apart, 30), apart)

    @staticmethod
    def steps(um: float) -> int:
        return round(um / STEP_UM)

    def is_beyond_end(self, site: int, steps: float) -> bool:
        """Whether what lies at this site would be off its shank, if the tissue moved by so many steps."""
        depths = self.depths[self.geometry.groups == self.geometry.groups[site]]
        return not depths.min() - END_UM <= self.depths[site] + steps * STEP_UM <= depths.max() + END_UM

    def around(self, channel: int) -> np.ndarray:
        """The sites of a neuron that lies at this channel."""
        return self._around[channel]

    @cached_property
    def _around(self) -> np.ndarray:
        return self._nearest(self.distances)

    def view(self, anchor: int) -> View:
        """Of a neuron that lies at the channel `anchor` when its shift is 0."""
        if anchor not in self._views:
            self._views[anchor] = self._moving(anchor) if self.moves[anchor] else self._still(anchor)
        return self._views[anchor]

    def _nearest(self, distances: np.ndarray) -> np.ndarray:
        distances = np.where(self.live, distances, np.inf)
        order = np.argsort(distances, axis=-1, kind="stable")[..., : self.site_count]
        return np.where(np.take_along_axis(distances, order, -1) <= SEEN_UM, order, self.channels)

    def _still(self, anchor: int) -> View:
        """Each site has a basis function of its own."""
        sites = self.around(anchor)
        sizes = _fading(np.append(self.distances[anchor], np.inf)[sites])
        shifts = 2 * self.reach + 1
        basis = np.diag(sizes).astype(np.float32)
        return View(np.tile(sites, (shifts, 1)), np.broadcast_to(basis, (shifts, *basis.shape)))

    def _moving(self, anchor: int) -> View:
        axis, shifts = self.axes[anchor], STEP_UM * np.arange(-self.reach, self.reach + 1)
        near = np.flatnonzero(self.distances[anchor] <= SEEN_UM + shifts[-1])
        offsets = self.geometry.positions[near] - self.geometry.positions[anchor]
        places = offsets - shifts[:, None, None] * axis
        distances = np.full((len(shifts), self.channels), np.inf)
        distances[:, near] = np.linalg.norm(places, axis=2)
        sites = self._nearest(distances)

        knots = _knots(offsets, axis)
        sizes, vectors = np.linalg.eigh(_covariance(knots, knots))
        weights = (vectors[:, -BASIS_SIZE:] / np.sqrt(np.maximum(sizes[-BASIS_SIZE:], 1e-9))).astype(
            np.float32
        )
        fields = _covariance(places, knots) @ weights
        mixing = np.pad(self.mixing[:, near], ((0, 1), (0, 0))).astype(np.float32)
        return View(sites, mixing[sites] @ fields)


def _shank_axis(positions: np.ndarray) -> np.ndarray:
    """Along its longest side; 0 for a tetrode, and for rows that lie too far apart."""
    along = np.ptp(positions, axis=0).argmax()
    rows = np.diff(np.unique(positions[:, along].round()))
    followed = len(positions) > TETRODE_SITES and len(rows) >= 3 and np.median(rows) <= WIDEST_ROWS_UM
    return np.eye(positions.shape[1])[along] * followed


def _knots(offsets: np.ndarray, axis: np.ndarray) -> np.ndarray:
    """Points along each column of sites."""
    across = offsets - np.outer(offsets @ axis, axis)
    columns = np.unique(np.round(across / KNOT_UM), axis=0) * KNOT_UM
    knots = (columns[:, None] + np.arange(-SEEN_UM, SEEN_UM, KNOT_UM)[:, None] * axis).reshape(-1, len(axis))
    return knots[np.linalg.norm(knots, axis=1) <= SEEN_UM]


def _fading(distances: np.ndarray) -> np.ndarray:
    return 1 / (1 + (distances / FADING_UM) ** 2)


def _covariance(places: np.ndarray, knots: np.ndarray) -> np.ndarray:
    """Of the field at `places` with that at `knots`, both counted from the neuron."""
    places, knots = places.astype(np.float32), knots.astype(np.float32)
    own, other = np.sum(places**2, axis=-1, keepdims=True), np.sum(knots**2, axis=-1)
    apart = np.sqrt(np.maximum(own + other - 2 * places @ knots.T, 0)) * np.float32(3**0.5 / SMOOTH_UM)
    return _fading(np.sqrt(own)) * _fading(np.sqrt(other)) * (1 + apart) * np.exp(-apart)
