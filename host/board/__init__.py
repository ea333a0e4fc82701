"""The driver for a board, real or simulated."""
