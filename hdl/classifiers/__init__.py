"""Mirrors `models.classifiers`, module by module."""
