// Stands in for the board's pads. Every input is registered, which also spares Verilator settling the
// whole design whenever the harness calls it.
module pads (
    input clk, spi_clk, rx, blank,
    input [`MISO_BITS-1:0] miso,  // for each line: its level at this edge, then half a cycle later
    output reg cs_n = 1, sclk = 0, mosi = 0,
    output tx,
    output [`PINS-1:0] pins
);
  reg [7:0] resets = 8'hFF, spi_resets = 8'hFF;
  reg rx_pad = 1, blank_pad = 0;
  reg [`MISO_BITS-1:0] captured, handed_over;
  wire [2:0] bus;

  always @(posedge clk) {resets, rx_pad} <= {resets >> 1, rx};
  always @(posedge spi_clk) begin
    {spi_resets, blank_pad} <= {spi_resets >> 1, blank};
    {handed_over, captured} <= {captured, miso};
    if (!spi_resets[0]) {cs_n, sclk, mosi} <= bus;
  end

  board board (
      .clk(clk), .rst(resets[0]), .spi_clk(spi_clk), .spi_rst(spi_resets[0]), .rx(rx_pad), .tx(tx),
      .cs_n(bus[2]), .sclk(bus[1]), .mosi(bus[0]), .miso(handed_over), .blank(blank_pad), .pins(pins)
  );
endmodule
