"""Mirrors `models.aligners.three_point`."""

from ..correlation import Correlation

Component = Correlation
