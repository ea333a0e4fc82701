"""Mirrors `models.detectors`, module by module."""
