"""cocotb benches, the Verilator harness and synthetic recordings."""
