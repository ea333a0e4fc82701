"""What Yosys's Verilog is made of, and a module of it as lines."""

import re
from collections import defaultdict

# An escaped name ends with its space. Digits, quotes and ports of instances start no plain name.
NAME = r"\\\S+ |(?<![\w'.$])[A-Za-z_]\w*"
TEMPORARY = r"\\\$\d+ "
DECLARATION = re.compile(
    rf"  (?:(input|output|inout) )?(wire|reg) (signed )?(?:\[(-?\d+):0\] )?({NAME})(.*);"
)
ASSIGNMENT = re.compile(rf"( +(?:assign )?)({NAME})(\[[\d:]+\])? (<?=) (.*);")


class Body:
    """The lines between a module's head and its end. A deleted line is empty, so the others keep their place."""

    def __init__(self, lines: list[str]) -> None:
        self.lines = lines
        self.widths: dict[str, int] = {}
        self.declared_at: dict[str, int] = {}
        self.signed: set[str] = set()
        self.ports: set[str] = set()
        # The line of each mention of a name, its declaration apart.
        self.mentions: dict[str, list[int]] = defaultdict(list)
        for index, line in enumerate(lines):
            if declaration := DECLARATION.fullmatch(line):
                direction, _, signed, top, name, _ = declaration.groups()
                self.widths[name], self.declared_at[name] = int(top or 0) + 1, index
                self.signed |= {name} if signed else set()
                self.ports |= {name} if direction else set()
            else:
                for name in re.findall(NAME, line):
                    self.mentions[name].append(index)

    def temporaries(self) -> list[str]:
        return [name for name in self.widths if re.fullmatch(TEMPORARY, name) and name not in self.ports]

    def kept(self) -> list[str]:
        """Without the deleted lines, and without their attributes, which would pass to the next."""
        lines: list[str] = []
        for line in self.lines:
            while not line and lines and lines[-1].lstrip().startswith("(* ") and lines[-1].endswith("*)"):
                lines.pop()
            lines += [line] if line else []
        return lines
