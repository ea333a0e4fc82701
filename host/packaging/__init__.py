"""What `generate` writes around the Verilog, all of it derived from the design and the register table."""
