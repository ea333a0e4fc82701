"""Detectors: each turns filtered samples into a score that is high at a spike."""
