"""Gate equivalents and cell area of the logic around the RAMs, which stay macros."""

import re
import shutil
from pathlib import Path

from ...hdl.export import MODULE_NAME
from ...models.errors import CheckFailed, InputError
from .. import tools
from ..devices import Usage
from ..synthesis import run_yosys
from .measure import SOURCE

MAX_LIBERTY_BYTES = 1 << 30
# Of static CMOS cells; a gate equivalent is the four of a two-input NAND.
_TRANSISTORS = {"NOT": 2, "NAND": 4, "NOR": 4, "AOI3": 6, "OAI3": 6, "AOI4": 8, "OAI4": 8, "NMUX": 10}
_TRANSISTORS |= {"BUF": 4, "MUX": 12, "XOR": 12, "XNOR": 12, "DFF_P": 24}
_TO_GATES = [
    f"read_verilog {SOURCE}",
    f"synth -flatten -top {MODULE_NAME} -run :fine",
    "memory_map -rom-only",
    "opt -full",
    "techmap",
    "opt -fast",
    "setattr -unset init",
    "dfflegalize -cell $_DFF_P_ x",
    "tee -q -o plain.json stat -json",
]


def synthesised(folder: Path, liberty: Path | None = None) -> Usage:
    """With a Liberty file also `area`, in its units; a gate equivalent is then the area of its NAND."""
    usage = _in_library(folder, liberty) if liberty else _in_transistors(folder)
    flip_flops = tools.read_json(folder / "plain.json")["design"]["num_cells_by_type"]["$_DFF_P_"]
    return usage | {"ff": flip_flops}


def _in_transistors(folder: Path) -> Usage:
    script = [*_TO_GATES, "abc -g cmos", "opt_clean", "tee -q -o gates.json stat -json"]
    run_yosys(script, folder, "asic", [SOURCE], ["plain.json", "gates.json"])
    cells = tools.read_json(folder / "gates.json")["design"]["num_cells_by_type"]
    transistors = sum(size * cells.get(f"$_{name}_", 0) for name, size in _TRANSISTORS.items())
    return {"gate_equivalents": round(transistors / 4)}


def _in_library(folder: Path, liberty: Path) -> Usage:
    _check_liberty(liberty)
    shutil.copyfile(liberty, folder / "cells.lib")
    (folder / "nand.v").write_text("module unit(input a, b, output y); assign y = ~(a & b); endmodule\n")
    mapped = ["dfflibmap -liberty cells.lib", "abc -liberty cells.lib", "opt_clean"]

    def area(name: str, script: list[str], source: str, outputs: list[str]) -> float:
        script = [*script, *mapped, "tee -q -o area.json stat -json -liberty cells.lib"]
        run_yosys(script, folder, name, [source, "cells.lib"], ["area.json", *outputs])
        return tools.read_json(folder / "area.json")["design"].get("area", 0)

    try:
        unit = area("unit", ["read_verilog nand.v", "synth -top unit"], "nand.v", [])
        if not unit:
            raise CheckFailed("its cells have no area")
        total = area("asic", _TO_GATES, SOURCE, ["plain.json"])
    except CheckFailed as error:
        raise InputError(
            f"cannot map to the cells of {liberty} ({error}): give a standard-cell library with areas, "
            "an inverter, a buffer, simple gates and a D flip-flop"
        ) from None
    return {"gate_equivalents": round(total / unit), "area": round(total, 2)}


def _check_liberty(path: Path) -> None:
    if not path.is_file():
        raise InputError(f"the Liberty file {path} is not there: check the path")
    if path.stat().st_size > MAX_LIBERTY_BYTES:
        raise InputError(
            f"{path} is larger than {MAX_LIBERTY_BYTES >> 30} GB: give one corner of one library"
        )
    with open(path, "rb") as file:
        if not re.search(rb"\blibrary\s*\(", file.read(1 << 20)):
            raise InputError(f"{path} is not a Liberty file: give an uncompressed .lib of standard cells")
