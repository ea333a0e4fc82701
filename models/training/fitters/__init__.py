"""Fitters: each fills the calibration tables of the stage kind that it is named after."""
