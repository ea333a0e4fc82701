// What harness.cpp drives. Verilator recomputes all logic that depends on an input whenever any input
// may have changed, and everything depends on the reset: so that is made here, as are the constants.
module harness (
    input clk,
    input [16 * `LANES - 1:0] s_axis_tdata,
    input [`LANES - 1:0] s_axis_tuser,
    input s_axis_tlast, s_axis_tvalid, s_axil_awvalid, s_axil_wvalid, s_axil_arvalid,
    input [7:0] s_axil_awaddr, s_axil_araddr,
    input [31:0] s_axil_wdata,
    output [8 * `EVENT_BYTES - 1:0] m_axis_tdata,
    output s_axis_tready, m_axis_tvalid, s_axil_awready, s_axil_wready, s_axil_arready,
    output s_axil_bvalid, s_axil_rvalid,
    output [1:0] s_axil_bresp, s_axil_rresp,
    output [31:0] s_axil_rdata,
    output reg rst = 1
);
  always @(posedge clk) rst <= 0;
  spikeloom_core core (.m_axis_tready(1'b1), .s_axil_bready(1'b1), .s_axil_rready(1'b1), .s_axil_wstrb(4'hf), .*);
endmodule
