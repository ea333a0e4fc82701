"""Classifiers: each names the unit that a spike's features belong to."""
