"""The sizes that designs and recordings may have."""

MAX_CHANNELS = 16384
MAX_LANES = 64
MIN_RATE, MAX_RATE = 5_000, 200_000
MAX_CLOCK_MHZ = 2000
