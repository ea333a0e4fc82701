"""From a plan to a bitstream, or to a Vivado project."""

import json
import re
import shlex
from pathlib import Path
from typing import Any

from ..hdl.export import skipping_ram_contents, without_ram_contents
from ..models.errors import CheckFailed
from . import tools
from .description import BoardDescription
from .devices import RESOURCE_NAMES, usage_of
from .dsp_timing import slowest_path_ns
from .fit import Plan
from .top import Top

FORMAT = "spikeloom-build"
VERSION = 1
TOP = "spikeloom"
SEEDS = 3
_FEW_CHANNELS = 8
_NEAR_MISS = 0.9  # of the wanted clock; another seed will not mend a worse result

_RESOURCES = {
    "ICESTORM_LC": "logic_cells",
    "ICESTORM_RAM": "ram_blocks",
    "ICESTORM_SPRAM": "spram",
    "ICESTORM_DSP": "dsp",
    "TRELLIS_COMB": "lut",
    "TRELLIS_FF": "ff",
    "DP16KD": "ram_blocks",
    "MULT18X18D": "dsp",
}
_REMEDIES = {
    "ram_blocks": "use fewer channels or classifier units",
    "spram": "use fewer channels or classifier units, or a shorter queue.wait_ms",
    "dsp": "lower classifier.multipliers or the filter's order, or set cycles_per_sample to 2",
}
# Signals cross between the two clocks through synchronisers, or hold still while they are in use.
_VIVADO_CLOCKS = (
    "set_clock_groups -asynchronous -group [get_clocks -of_objects [get_pins pll/CLKOUT0]] "
    "-group [get_clocks -of_objects [get_pins pll/CLKOUT1]]\n"
)
# Vivado would otherwise write a bitstream that misses timing.
_VIVADO_TIMING = (
    "if {[get_property SLACK [get_timing_paths -max_paths 1]] < 0} "
    '{ error "timing is not met: lower clock_mhz in the design, and build again" }'
)


def build(plan: Plan, folder: Path, seed: int = 1) -> dict[str, Any]:
    """Fills `folder` and returns its report.json. Raises CheckFailed if the result is unusable."""
    platform = _platform(plan.board)
    with skipping_ram_contents():
        files = platform.prepare(Top(plan), TOP, emit_src=False, script_after_route=_VIVADO_TIMING).files
    for name, text in files.items():
        if name.endswith(".il"):
            text = _with_state_in_blocks(without_ram_contents(text), plan)
        (folder / name).write_text(text.rstrip() + "\n", encoding="utf-8", newline="\n")
    (folder / "design.toml").write_text(plan.design.to_toml(), encoding="utf-8", newline="\n")
    result = (
        _project(plan, folder) if plan.board.family == "xc7" else _bitstream(plan, platform, folder, seed)
    )
    design, shell = plan.design, plan.shell
    report = {
        "format": FORMAT,
        "version": VERSION,
        "board": plan.board.name,
        "device": plan.board.device.name,
        "design": design.name,
        "design_hash": f"{design.hash:08x}",
        "channels": design.channels,
        "rate": design.rate,
        "true_rate": round(shell.true_rate, 3),
        "chosen": plan.chosen,
        "latency_ms": round(1000 * design.schedule.latency_s(shell.core_hz), 4),
        "chip": shell.headstage.chip,
        "baud": shell.baud,
        "pins": plan.pins,
        **result,
    }
    (folder / "report.json").write_text(json.dumps(report, indent=1) + "\n", encoding="utf-8", newline="\n")
    return report


def _platform(board: BoardDescription) -> Any:
    """The board's platform, writing only the sources and constraints: the tools are run from here."""
    base = type(board.new_platform())
    kept = (".il", ".pcf", ".lpf", ".xdc", ".tcl")

    def templates(self: Any) -> dict[str, str]:
        theirs = {name: text for name, text in base.file_templates.fget(self).items() if name.endswith(kept)}
        return theirs | {"{{name}}.il": "{{emit_rtlil()}}"}

    return type(base.__name__, (base,), {"file_templates": property(templates)})()


def _with_state_in_blocks(rtlil: str, plan: Plan) -> str:
    """With few channels Yosys keeps their state in flip-flops, which fill an iCE40 while its block RAMs idle."""
    if plan.board.family != "ice40" or plan.design.slots >= _FEW_CHANNELS:
        return rtlil
    wide_state = rf"^( *)memory width \d\d+ size {plan.design.slots} "
    return re.sub(wide_state, r'\1attribute \\ram_style "block"\n\g<0>', rtlil, flags=re.MULTILINE)


def _clocks(plan: Plan, achieved: dict[str, float]) -> dict[str, Any]:
    wanted = {"core": plan.clocks.core_hz, "spi": plan.clocks.spi_hz}
    return {name: {"mhz": round(hz / 1e6, 4), "fmax_mhz": achieved.get(name)} for name, hz in wanted.items()}


def _check_fit(plan: Plan, resources: dict[str, dict[str, Any]]) -> None:
    for name, count in resources.items():
        if count["used"] > count["available"]:
            remedy = _REMEDIES.get(name, "use a simpler preset or fewer lanes")
            raise CheckFailed(
                f"{plan.design.name} with {plan.design.channels} channels does not fit {plan.board.name}: it needs "
                f"{count['used']:,} {RESOURCE_NAMES[name]} of {count['available']:,}; "
                f"{remedy}, or take a larger board"
            )


def _bitstream(plan: Plan, platform: Any, folder: Path, first_seed: int) -> dict[str, Any]:
    family, size = plan.board.family, plan.board.device.nextpnr[0]
    if family == "ice40":
        options = [size, "--package", platform.package.lower(), "--pcf", f"{TOP}.pcf"]
        routed_as, bitstream, packer = (
            ["--asc", f"{TOP}.asc", "--sdf", f"{TOP}.sdf"],
            f"{TOP}.bin",
            ["icepack"],
        )
    else:
        package = platform.package.replace("BG", "CABGA").replace("MG", "CSFBGA")
        options = [size, "--package", package, "--speed", platform.speed, "--lpf", f"{TOP}.lpf"]
        routed_as, bitstream, packer = ["--textcfg", f"{TOP}.config"], f"{TOP}.bit", ["ecppack", "--compress"]

    tools.synthesise(family, folder, TOP, f"{TOP}.il")
    packed = tools.place_and_route(family, folder, TOP, [*options, "--pack-only"]).utilisation
    resources = {
        label: dict(zip(("used", "available"), packed[name], strict=True))
        for name, label in _RESOURCES.items()
        if name in packed
    }
    _check_fit(plan, resources)

    # An ECP5 usually meets timing without timing-driven placement, in half the time.
    attempts = [(first_seed, ["--no-tmdriv"])] * (family == "ecp5") + [
        (first_seed + n, []) for n in range(SEEDS)
    ]
    for seed, hurry in attempts:
        routed = tools.place_and_route(
            family, folder, TOP, [*options, *routed_as, *hurry, "--seed", str(seed)]
        )
        achieved = _achieved(routed)
        if family == "ice40":
            achieved["core"] = min(achieved["core"], _multiplier_mhz(folder))
        clocks = _clocks(plan, achieved)
        name, worst = min(clocks.items(), key=lambda item: item[1]["fmax_mhz"] / item[1]["mhz"])
        margin = worst["fmax_mhz"] / worst["mhz"]
        if margin >= 1 or (margin < _NEAR_MISS and not hurry):
            break
    if margin < 1:
        lower = f"set clock_mhz = {int(worst['fmax_mhz'])} in the design, use fewer channels, or "
        raise CheckFailed(
            f"timing is not met on {plan.board.name}: the {name} clock runs at {worst['mhz']:g} MHz, but its logic "
            f"reaches {worst['fmax_mhz']:g}; {lower * (name == 'core')}try --seed {seed + 1}"
        )
    tools.run_tool(packer[0], [*packer[1:], routed_as[1], bitstream], folder, [bitstream])
    return {"source": "route", "resources": resources, "clocks": clocks, "seed": seed, "bitstream": bitstream}


def _achieved(routed: tools.Routed) -> dict[str, float]:
    """Fmax by domain. nextpnr names a clock after any of its nets; only the headstage's say `spi`."""
    achieved: dict[str, float] = {}
    for net, (mhz, _) in routed.clocks.items():
        if "clk" in net:
            name = "spi" if "spi" in net else "core"
            achieved[name] = min(achieved.get(name, mhz), int(mhz * 100) / 100)
    if len(achieved) != 2:
        raise CheckFailed(
            f"nextpnr timed {', '.join(routed.clocks) or 'no clock'}, not the board's two clocks"
        )
    return achieved


def _multiplier_mhz(folder: Path) -> float:
    cells = tools.read_json(folder / f"{TOP}.json")["modules"][TOP]["cells"]
    slowest = slowest_path_ns((folder / f"{TOP}.sdf").read_text(encoding="utf-8"), cells)
    return int(100_000 / max(slowest, 1)) / 100


def _project(plan: Plan, folder: Path) -> dict[str, Any]:
    """Vivado's files, checked by synthesising the very Verilog that it will read."""
    script = f"read_rtlil {TOP}.il; proc -nomux -norom; memory_collect; write_verilog -norename {TOP}.v"
    tools.run_tool("yosys", ["-q", "-p", script], folder, [f"{TOP}.v"])
    with open(folder / f"{TOP}.xdc", "a", encoding="utf-8", newline="\n") as constraints:
        constraints.write(_VIVADO_CLOCKS)
    cells = tools.synthesise("xc7", folder, TOP, f"{TOP}.v", netlist=False)
    usage = usage_of(cells)
    resources = {
        name: {"used": usage[name], "available": most} for name, most in plan.board.device.capacity.items()
    }
    _check_fit(plan, resources)
    return {
        "source": "synthesis",
        "resources": resources,
        "clocks": _clocks(plan, {}),
        "bitstream": f"{TOP}.bit",
    }


def describe(report: dict[str, Any], board: BoardDescription, folder: Path) -> str:
    """A few lines for the terminal, ending with the commands that come next."""
    how = "Routed" if report["source"] == "route" else "Synthesised"
    used = ", ".join(
        f"{each['used']:,} of {each['available']:,} {RESOURCE_NAMES[name]}"
        for name, each in report["resources"].items()
    )
    lines = [
        f"{report['design']}, {report['channels']} channels at {report['true_rate']:g} Hz, on {board.name}"
    ]
    lines.append(
        "Chosen to suit it: " + ", ".join(f"{k} = {json.dumps(v)}" for k, v in report["chosen"].items())
    )
    lines += [f"{how}: {used}", f"Peak to event, at worst: {report['latency_ms']:.2f} ms"]
    for name, clock in report["clocks"].items():
        verdict = f"timing met (up to {clock['fmax_mhz']:g})" if clock["fmax_mhz"] else "for Vivado to time"
        lines.append(f"Clock {name}: {clock['mhz']:g} MHz, {verdict}")
    if report["source"] != "route":
        lines.append(
            f"Make the bitstream: cd {shlex.quote(str(folder))} && vivado -mode batch -source {TOP}.tcl"
        )
    bitstream, design = (shlex.quote(str(folder / name)) for name in (report["bitstream"], "design.toml"))
    lines.append("Program: " + board.program.replace("{bitstream}", bitstream))
    lines.append(f"Then: spikeloom run --port PORT --baud {report['baud']} --design {design} --out results")
    return "\n".join(line for line in lines if not line.endswith(": "))
