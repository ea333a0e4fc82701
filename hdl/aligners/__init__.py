"""Mirrors `models.aligners`, module by module."""
