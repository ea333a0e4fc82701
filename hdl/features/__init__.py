"""Mirrors `models.features`, module by module."""
