"""A recording for learning that carries on while the core runs."""

from functools import cache

from spikeloom.sim.synthetic import synthesize

RATE = 30_000


@cache
def fading():
    """Two units that lose half their height in 30 s: samples and truth."""
    settings = {"firing_hz": (25, 30), "amplitude_uv": (150, 400), "separation": 40, "noise_uv": 7}
    made = synthesize(1, RATE, 30, units=2, seed=5, drift=-0.5, **settings)
    return made.samples, made.truth
