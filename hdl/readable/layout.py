"""Puts the passes together, and lays each module out."""

import re
import textwrap

from .names import instantiated, new_names, renamed
from .statements import MAX_LINE, with_clocked_blocks, with_expressions, with_fields, without_unused

_MODULE = re.compile(r"^module (\\\S+ |\w+) ?\((.*?)\);\n(.*?)^endmodule\n", re.MULTILINE | re.DOTALL)
# `top` would make a user's Yosys drop the design around the core; `init` repeats a register's own.
_ATTRIBUTE = re.compile(r"^ *\(\* (top|generator|init) = .*\n", re.MULTILINE)
_PORT = re.compile(r"^  (input|output|inout) (.*);\n  (wire|reg) (.*);$", re.MULTILINE)
_WAKER = re.compile(r"\\\$auto\$verilog_backend\S+ ")
_STEP = r"    (?!if ).* <= .*;\n"
_PLAIN_REGISTERS = re.compile(rf"^(  always @\(posedge [^\n,]*\))\n{_STEP}(?:\1\n{_STEP})*", re.MULTILINE)


def readable(verilog: str) -> str:
    """The same circuit, with the same modules, ports and RAMs."""
    modules = [(name, ports, _joined(body)) for name, ports, body in _MODULE.findall(verilog)]
    if len(modules) != verilog.count("\nendmodule\n"):  # nothing may go missing for the sake of looks
        return verilog
    children = {child for _, _, lines in modules for child in instantiated(lines)}
    names = {name: new_names(lines, keep_ports=name not in children) for name, _, lines in modules}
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
    text, name = "\n".join(line for line in lines if line not in declaring), "time_zero"
    while name in text:
        name += "_"
    text, uses = _WAKER.subn(name, text)
    if not uses:
        return text.splitlines()
    return [
        f"  reg {name};",
        *text.splitlines(),
        f"  initial {name} = 0;  // runs each combinational block once",
    ]


def _one_block(run: re.Match[str]) -> str:
    steps = "".join(line for line in run[0].splitlines(keepends=True) if line.startswith("    "))
    return f"{run[1]} begin\n{steps}  end\n"
