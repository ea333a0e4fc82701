"""Aligners: each moves a window so that the spike sits at a fixed place in it."""
