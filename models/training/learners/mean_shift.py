"""Evolving mean shift (Yang, Zhao and Liu 2009), with the paper's two rules for merging."""

from __future__ import annotations

import itertools
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...kernel import kernel
from ...settings import setting
from ..learner import ClusteringSpec

if TYPE_CHECKING:
    from ..evidence import Evidence


@dataclass(frozen=True, kw_only=True)
class Spec(ClusteringSpec):
    min_share: float = setting(0.01, "A mode with less of the spikes joins the nearest", low=0, high=0.5)
    valley: float = setting(
        0.7,
        "Clusters merge unless the density between them falls to this share of the lower peak",
        low=0.05,
        high=1,
    )

    def cluster(self, points: np.ndarray, evidence: Evidence) -> np.ndarray:
        return mean_shift(points, self.min_share, self.valley)


def mean_shift(points: np.ndarray, min_share: float, valley: float) -> np.ndarray:
    """A cluster number for each point. The first pass only finds the scatter that the second measures in."""
    from ..robust import whitened

    labels = np.zeros(len(points), int)
    for _ in range(2):
        scaled = whitened(points, labels)
        labels = _join_small(scaled, _modes(scaled), min_share)
        labels = _merge_by_boundary(scaled, labels, valley)
    return labels


def _modes(points: np.ndarray) -> np.ndarray:
    from scipy.cluster.hierarchy import fcluster, linkage
    from scipy.spatial import KDTree

    neighbours = min(max(round(0.8 * len(points) ** 0.5), 6), len(points) - 1)
    radius = np.maximum(KDTree(points).query(points, [neighbours + 1])[0][:, 0], 1e-3)
    moved = np.ascontiguousarray(points.T)
    _evolve(moved, radius**2, 12 * len(points))
    return fcluster(linkage(moved.T, "single"), 0.25 * np.median(radius), "distance") - 1


@kernel
def _evolve(points: np.ndarray, squared_radius: np.ndarray, moves: int) -> None:
    """Moves, one at a time, the point whose step to its neighbours' mean lowers the energy most."""
    size, count = points.shape
    pull, mass = np.zeros((size, count)), np.zeros(count)  # each point's weighted sums over its neighbours
    weight, stiffness = np.empty(count), 1 / squared_radius

    def attach(index: int, sign: float) -> None:
        weight[:] = 0
        for axis in range(size):
            for other in range(count):
                weight[other] += (points[axis, other] - points[axis, index]) ** 2
        for other in range(count):
            weight[other] = sign * (
                stiffness[index] * (weight[other] < squared_radius[index])
                + stiffness[other] * (weight[other] < squared_radius[other])
            )
        weight[index] = 0
        for other in range(count):
            mass[other] += weight[other]
        for axis in range(size):
            for other in range(count):
                pull[axis, other] += weight[other] * points[axis, index]

    for index in range(count):
        attach(index, 1)
    gain = np.empty(count)
    for _ in range(moves):
        gain[:] = 0
        for axis in range(size):
            for other in range(count):
                gain[other] += (pull[axis, other] - mass[other] * points[axis, other]) ** 2
        for other in range(count):
            gain[other] = gain[other] / mass[other] if mass[other] > 0.5 * stiffness[other] else 0
        index = int(gain.argmax())
        if gain[index] < 1e-4:
            break
        attach(index, -1)
        points[:, index] = pull[:, index] / mass[index]
        attach(index, 1)
        mass[index] = weight.sum()
        for axis in range(size):
            pull[axis, index] = (weight * points[axis]).sum()


def _join_small(points: np.ndarray, labels: np.ndarray, min_share: float) -> np.ndarray:
    counts = np.bincount(labels)
    large = np.flatnonzero(counts >= min(max(min_share * len(points), 5), counts.max()))
    modes = np.array([np.median(points[labels == label], axis=0) for label in large])
    nearest = ((points[:, None] - modes) ** 2).sum(axis=2).argmin(axis=1)
    return np.where(np.isin(labels, large), np.searchsorted(large, labels), nearest)


def _merge_by_boundary(points: np.ndarray, labels: np.ndarray, valley: float) -> np.ndarray:
    """Merges the closest pair of clusters with a dense boundary, until no such pair is left."""
    members = {label: points[labels == label] for label in np.unique(labels).tolist()}
    centres = {label: np.median(group, axis=0) for label, group in members.items()}
    parted: set[tuple[int, int]] = set()
    while pairs := [pair for pair in itertools.combinations(members, 2) if pair not in parted]:
        a, b = min(pairs, key=lambda pair: float(((centres[pair[0]] - centres[pair[1]]) ** 2).sum()))
        if _has_valley(members[a], members[b], valley):
            parted.add((a, b))
            continue
        labels = np.where(labels == b, a, labels)
        members[a] = np.vstack([members[a], members.pop(b)])
        centres[a] = np.median(members[a], axis=0)
        parted = {pair for pair in parted if a not in pair}
    return np.unique(labels, return_inverse=True)[1]


def _has_valley(a: np.ndarray, b: np.ndarray, valley: float) -> bool:
    """Whether the density, along the line that best parts the two, dips by more than chance explains."""
    centres = np.median(a, axis=0), np.median(b, axis=0)
    residuals = np.vstack([a - centres[0], b - centres[1]])
    inner = residuals[(residuals**2).sum(axis=1) <= np.quantile((residuals**2).sum(axis=1), 0.9)]
    scatter = inner.T @ inner / len(inner)
    direction = np.linalg.solve(
        scatter + (0.1 * np.trace(scatter) + 1e-9) * np.eye(len(scatter)), centres[1] - centres[0]
    )
    along = [group @ direction for group in (a, b)]
    ends = [float(np.median(values)) for values in along]
    spread = max(min(np.median(np.abs(values - end)) for values, end in zip(along, ends, strict=True)), 1e-9)
    width = max(0.8 * spread, (ends[1] - ends[0]) / 8)
    grid = np.linspace(ends[0], ends[1], 25)
    density = np.exp(-0.5 * ((np.concatenate(along) - grid[:, None]) / width) ** 2).sum(axis=1)
    peak = np.minimum(np.maximum.accumulate(density), np.maximum.accumulate(density[::-1])[::-1])
    return bool(((density < valley * peak) & (peak - density > 2 * np.sqrt(0.7 * (peak + density)))).any())
