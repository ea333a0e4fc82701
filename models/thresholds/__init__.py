"""Threshold rules: each decides which of a detector's scores are hits."""
