"""Plays cases against the Verilog. It needs only cocotb, so that `generate` can ship it."""
