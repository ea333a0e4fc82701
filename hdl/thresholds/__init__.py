"""Mirrors `models.thresholds`, module by module."""
