"""Mirrors `models.aligners.subsample`."""

from ..correlation import Correlation

Component = Correlation
