"""Amaranth components, each named as the model that it mirrors."""
