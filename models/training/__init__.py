"""Learning on the host, in floating point, without labels."""
