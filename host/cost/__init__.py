"""Estimates as a table for the terminal, and as a chart."""
