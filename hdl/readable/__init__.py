"""Rewrites the Verilog that Yosys gives, an operator a line under numbers for names, for people to read."""
