"""The easy case that the older papers' methods are made for."""

from functools import cache

import numpy as np
from support.matched_cases import RATE, planted, poisson


@cache
def distinct_units(seconds=8):
    """Samples at 30 kHz and their truth: three units of clearly different height, in white noise."""
    trains = [
        (times, np.full(len(times), height), 3.0, 0.4)
        for seed, height in enumerate((300, 480, 720))
        for times in [poisson(14, seconds, seed)]
    ]
    return planted(seconds * RATE, trains)
