"""A cocotb bench with known answers, which runs where Spikeloom is not installed."""

import json
from pathlib import Path

from amaranth.lib.wiring import In

from ... import sim
from ...hdl.core import Core
from ...sim.core_cases import core_case, known_answers
from ...sim.stimulus import Stimulus

_RUNNER = '''"""Runs the bench: python run.py [icarus|verilator]. Needs cocotb 2 and that simulator on PATH."""

import sys
from pathlib import Path

from cocotb_tools.runner import get_results, get_runner

here = Path(__file__).resolve().parent
simulator = sys.argv[1] if len(sys.argv) > 1 else "icarus"
runner = get_runner(simulator)
runner.build(
    sources=[here.parent / name for name in {files!r}],
    hdl_toplevel={name!r},
    build_dir=here / "build",
    build_args=["-g2005"] if simulator == "icarus" else [],
    timescale=("1ns", "1ps"),
    always=True,
)
tests, failures = get_results(runner.test(test_module="bench", hdl_toplevel={name!r}))
sys.exit(1 if failures or not tests else 0)
'''


def bench_files(core: Core, name: str, verilog_files: list[str]) -> dict[str, str]:
    inputs = ["rst", *(port for port, member in core.signature.members.items() if member.flow == In)]
    case = core_case("known_answers", known_answers, core.design, Stimulus(core.design, seed=0, learn=False))
    case |= {"prefix": "", "inputs": inputs, "stage": "core", "seed": 0}
    source = Path(sim.__file__).parent
    player = {f"player/{path.name}": path.read_text("utf-8") for path in sorted(source.glob("player/*.py"))}
    return player | {
        # On its own it lies in no package.
        "bench.py": (source / "bench.py").read_text("utf-8").replace("from .player", "from player"),
        "vectors.json": json.dumps([case], separators=(",", ":")) + "\n",
        "run.py": _RUNNER.format(name=name, files=verilog_files),
    }
