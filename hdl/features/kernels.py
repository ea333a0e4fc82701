"""Mirrors `models.features.kernels`."""

from ..projection import Projection

Component = Projection
