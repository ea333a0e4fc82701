"""Mirrors `models.gates`, module by module."""
