"""Mirrors `models.features.fuzzy`."""

from ..fuzzy.engine import Engine


class Component(Engine):
    """Gives the engine's scores as they are."""
