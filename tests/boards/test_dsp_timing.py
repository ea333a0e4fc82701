import pytest
from spikeloom.boards import dsp_timing, tools
from spikeloom.boards.routing import place_and_route
from spikeloom.boards.synthesis import synthesise

SOURCE = """module top(input clk, input [1:0] x, output y);
  reg [15:0] a, b, c;
  reg [31:0] p;
  wire [15:0] sum = b + c;
  wire [31:0] product = a * sum;
  always @(posedge clk) {a, b, c, p} <= {a[14:0], x[0], b[14:0], x[1], c[14:0], a[15], product ^ {p[0], p[31:1]}};
  assign y = p[0];
endmodule
"""


def test_a_path_through_a_multiplier_is_timed_whole(tmp_path):
    (tmp_path / "top.v").write_text(SOURCE)
    assert synthesise("ice40", tmp_path, "top", "top.v")["SB_MAC16"] == 1
    routed = place_and_route("ice40", tmp_path, "top", ["--up5k", "--package", "sg48", "--sdf", "top.sdf"])
    ((mhz, _),) = routed.clocks.values()
    sdf, cells = (
        (tmp_path / "top.sdf").read_text(),
        tools.read_json(tmp_path / "top.json")["modules"]["top"]["cells"],
    )
    # nextpnr's slowest path is the adder that ends at the multiplier. The whole one goes on to `p`.
    assert 1 < dsp_timing.slowest_path_ns(sdf, cells) - dsp_timing.MULTIPLIER_NS - 1000 / mhz < 10

    (multiplier,) = (cell for cell in cells.values() if cell["type"] == "SB_MAC16")
    multiplier["parameters"] |= {"TOPOUTPUT_SELECT": "01", "BOTOUTPUT_SELECT": "01"}
    assert dsp_timing.slowest_path_ns(sdf, cells) == pytest.approx(
        1000 / mhz + dsp_timing.MULTIPLIER_NS, abs=0.2
    )
