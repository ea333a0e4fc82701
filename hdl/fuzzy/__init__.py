"""Mirrors `models.fuzzy`."""
