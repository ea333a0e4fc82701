"""Mirrors `models.features.pca`."""

from ..projection import Projection

Component = Projection
