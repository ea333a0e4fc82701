"""Joins statements, only where Verilog's rules of width and sign cannot change the result."""

import re

from .text import ASSIGNMENT, NAME, TEMPORARY, Body

MAX_LINE = 120
_WAKING = re.compile(r"    if \(\\\$auto\$\S+ \) begin end")
_CLOCKED = re.compile(r"  always @\(posedge \S+ ?\)")
_SLICE = re.compile(rf"(?:{NAME})\[[\d:]+\]")
_FIELD = re.compile(rf"  assign (\\\S+\.\S+ ) = ({_SLICE.pattern});")
_OPERATOR = re.compile(r"(?:^| )([-+*/%~!&|^<>=?]+) ")


def with_fields(lines: list[str]) -> list[str]:
    """Reads a structure's fields by their names, not as slices."""
    body = Body(lines)
    fields: dict[str, str] = {}
    for line in lines:
        if found := _FIELD.fullmatch(line):
            fields[found[2]] = found[1]
            if found[1] in body.signed:  # a slice is unsigned, and every use of one is written for that
                declared = body.declared_at[found[1]]
                lines[declared] = lines[declared].replace(" signed ", " ")
    for index, line in enumerate(lines):
        found = ASSIGNMENT.fullmatch(line)
        if (found or _is_condition(line)) and not _FIELD.fullmatch(line):
            start = found.start(5) if found else 0
            lines[index] = line[:start] + _SLICE.sub(lambda part: fields.get(part[0], part[0]), line[start:])
    return lines


def with_clocked_blocks(lines: list[str]) -> list[str]:
    """Makes one clocked block of a register and the combinational block that gives its next value."""
    body = Body(lines)
    for start in [index for index, line in enumerate(lines) if line == "  always @* begin"]:
        stop = lines.index("  end", start)
        steps = {n: ASSIGNMENT.fullmatch(lines[n]) for n in range(start, stop) if lines[n].endswith(";")}
        targets = {step and step[2] for step in steps.values()}
        if (
            len(targets) != 1
            or not re.fullmatch(TEMPORARY, name := targets.pop() or "")
            or name in body.ports
        ):
            continue
        others = [index for index in body.mentions[name] if index not in steps]
        if len(others) != 1 or len(body.mentions[name]) != len(steps) + 1:
            continue
        at = others[0]
        taking = ASSIGNMENT.fullmatch(lines[at])
        if not (taking and taking[5] == name and not taking[3] and _CLOCKED.fullmatch(lines[at - 1])):
            continue
        register, lines[start] = taking[2], f"{lines[at - 1]} begin"
        for index, step in steps.items():
            assert step
            holds = index == min(steps) and not step[3] and step[5] == register
            lines[index] = "" if holds else f"{step[1]}{register}{step[3] or ''} <= {step[5]};"
        if _WAKING.fullmatch(lines[start + 1]):
            lines[start + 1] = ""
        for index in (at - 1, at, body.declared_at[name]):
            lines[index] = ""
    return body.kept()


def with_expressions(lines: list[str]) -> list[str]:
    """Puts a value that is used once in the place of its use."""
    body = Body(lines)
    definitions = {
        found[2]: (index, found[5])
        for index, line in enumerate(lines)
        if (found := ASSIGNMENT.fullmatch(line)) and found[1] == "  assign " and not found[3]
    }
    # A signed bit would grow ones in a wider expression.
    bits_are_plain = all(body.widths[name] > 1 for name in body.signed)
    moved: dict[int, int] = {}

    def now_at(index: int) -> int:
        return now_at(moved[index]) if index in moved else index

    for name in sorted(set(body.temporaries()) & set(definitions), key=definitions.__getitem__):
        source, operation = definitions[name]
        uses = [index for index in body.mentions[name] if index != source]
        if len(uses) != 1 or not (defined := ASSIGNMENT.fullmatch(lines[source])):
            continue
        use, value = now_at(uses[0]), defined[5]
        line, using = lines[use], ASSIGNMENT.fullmatch(lines[use])
        if f"{name}[" in line or not (using or _is_condition(line)):
            continue
        if using and using[5] == name and not using[3] and body.widths.get(using[2]) == body.widths[name]:
            line = line.replace(name, value)
        elif body.widths[name] == 1 and bits_are_plain and _is_one_bit_anywhere(operation):
            value = re.sub(r"^[~!] ", "!", value)
            line = line.replace(name, value if f"({name})" in line else f"({value})")
        if line != lines[use] and len(line) <= MAX_LINE:
            lines[use], lines[source], lines[body.declared_at[name]] = line, "", ""
            moved[source] = use
    return body.kept()


def without_unused(lines: list[str]) -> list[str]:
    """Leaves out temporaries that nothing reads, and wires of no bits."""
    body = Body(lines)
    for name in {
        *body.temporaries(),
        *(name for name, width in body.widths.items() if not width),
    } - body.ports:
        if all(lines[index].startswith(f"  assign {name} = ") for index in body.mentions[name]):
            for index in (*body.mentions[name], body.declared_at[name]):
                lines[index] = ""
    return body.kept()


def _is_condition(line: str) -> bool:
    return line.lstrip().startswith(("if (", "end else if ("))


def _is_one_bit_anywhere(operation: str) -> bool:
    """Of an operation that drives one bit: whether it gives 0 or 1 inside a wider expression too."""
    match _OPERATOR.findall(operation):
        case ["==" | "!=" | "<" | "<=" | ">" | ">=" | "!"]:
            return True
        case ["~" | "&" | "|" | "^" | "?"]:  # its operands are bits as well, or it reduces one
            return "$signed" not in operation
    return False
