"""Puts the passes together, and lays each module out."""

import re
import textwrap

from .names import new_names, renamed
from .statements import MAX_LINE, with_clocked_blocks, with_expressions, with_fields, without_unused

_MODULE = re.compile(r"^module (\S+?)\((.*?)\);\n(.*?)^endmodule\n", re.MULTILINE | re.DOTALL)
# `top` would make a user's Yosys drop the design around the core; `init` repeats a register's own.
_ATTRIBUTE = re.compile(r"^ *\(\* (top|generator|init) = .*\n", re.MULTILINE)
_PORT = re.compile(r"^  (input|output|inout) (.*);\n  (wire|reg) (.*);$", re.MULTILINE)
_WAKER = re.compile(r"\\\$auto\$verilog_backend\S+ ")
_PLAIN_REGISTERS = re.compile(r"^(  always @\(posedge [^\n]*\))\n    .*\n(?:\1\n    .*\n)*", re.MULTILINE)


def readable(verilog: str) -> str:
    """The same circuit, with the same modules, ports and RAMs."""
    modules = [(name, ports, _joined(body)) for name, ports, body in _MODULE.findall(verilog)]
    names = {name: new_names(lines) for name, _, lines in modules}
    texts = []
    for name, ports, lines in modules:
        rows = textwrap.wrap(
            renamed(ports.replace("\n", ""), name, names), MAX_LINE - 4, break_long_words=False
        )
        head = "".join(f"    {row}\n" for row in rows)
        body = _PLAIN_REGISTERS.sub(_one_block, renamed("\n".join(lines) + "\n", name, names))
        texts.append(f"module {name}(\n{head});\n{body}endmodule\n")
    return "\n".join(texts)


def _joined(body: str) -> list[str]:
    body = _PORT.sub(r"  \1 \3 \4;", _ATTRIBUTE.sub("", body))
    lines = with_expressions(with_clocked_blocks(with_fields(without_unused(body.splitlines()))))
    return _woken(lines)


def _woken(lines: list[str]) -> list[str]:
    """Yosys starts its combinational blocks by a register's initial value, which in SystemVerilog is no event."""
    declaring = [line for line in lines if line.startswith("  reg ") and _WAKER.search(line)]
    rest = [_WAKER.sub("time_zero", line) for line in lines if line not in declaring]
    if not any("time_zero" in line for line in rest):
        return rest
    return ["  reg time_zero;", *rest, "  initial time_zero = 0;  // runs each combinational block once"]


def _one_block(run: re.Match[str]) -> str:
    steps = "".join(line for line in run[0].splitlines(keepends=True) if line.startswith("    "))
    return f"{run[1]} begin\n{steps}  end\n"
