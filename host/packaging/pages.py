"""Markdown reference tables: the register page of a generated core, and the tables in the manual."""

from collections.abc import Iterable, Sequence
from typing import Any

from ...models.design import FIXED_SECTIONS, Design
from ...models.design_file import SECTIONS
from ...models.kinds import kind_module, kinds
from ...models.registers import REGISTERS, event_fields
from ...models.settings import settings_of
from ...models.table import WORD_BITS


def table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> str:
    lines = [
        header,
        ["---"] * len(header),
        *([str(cell).replace("|", "\\|") for cell in row] for row in rows),
    ]
    return "".join("| " + " | ".join(line) + " |\n" for line in lines)


def _bits(offset: int, width: int) -> str:
    return f"{offset + width - 1}:{offset}" if width > 1 else str(offset)


def register_table() -> str:
    rows = []
    for register in REGISTERS.values():
        rows.append((f"{register.offset:#04x}", f"`{register.name}`", register.access, "", register.doc))
        for field in register.fields:
            reset = f" (after reset: {field.reset:#x})" if field.reset else ""
            rows.append(("", f"`.{field.name}`", "", _bits(field.offset, field.bits), field.doc + reset))
    return table(("Offset", "Register", "Access", "Bits", "Meaning"), rows)


def _layout_rows(fields: dict[str, Any]) -> list[tuple[str, str, str]]:
    rows, offset = [], 0
    for name, field in fields.items():
        each = f"{field.count} x " if field.count else ""
        kind = f"{each}{field.bits} bit{'s' * (field.bits > 1)}, {'signed' if field.signed else 'unsigned'}"
        rows.append((f"`{name}`", _bits(offset, field.total_bits), kind))
        offset += field.total_bits
    return rows


def register_page(design: Design, name: str) -> str:
    facts = [
        ("Channels", design.channels),
        ("Sample rate", f"{design.rate:g} Hz"),
        ("Lanes (samples a beat)", design.lanes),
        ("Slowest clock that keeps up", f"{design.clock_needed_hz / 1e6:g} MHz"),
        ("Worst-case latency at that clock", f"{design.latency_ms:.3f} ms"),
        ("`design` register", f"{design.hash:#010x}"),
    ]
    parts = [f"# `{name}`\n", table(("Property", "Value"), facts), "## Registers\n", register_table()]
    header = "Field", "Bits", "Format"
    parts += ["## Event word\n", table(header, _layout_rows(event_fields(len(design.feature_columns))))]
    if design.feature_columns:
        parts.append(f"The features are, in order: {', '.join(design.feature_columns)}.\n")
    parts.append(
        f"## Calibration\n\nA channel has {design.calibration_words} words: these tables in turn, row after "
        f"row. Each row starts a new {WORD_BITS}-bit word, with its lowest bits first.\n"
    )
    for part in design.tables:
        parts.append(f"### `{part.name}`: {part.rows} rows of {part.row_words} words\n")
        parts.append(table(header, _layout_rows(dict(part.fields))))
    return "\n".join(parts)


def _settings_table(owner: Any) -> str:
    rows = []
    for name, field in settings_of(owner).items():
        low, high, choices = (field.metadata[key] for key in ("low", "high", "choices"))
        limits = "" if low is None else f"from {low:g}" if high is None else f"{low:g} to {high:g}"
        default = str(field.default).lower() if isinstance(field.default, bool) else field.default
        shown = f"`{default:g}`" if isinstance(default, float) else f"`{default}`"
        mark = " †" * field.metadata["cost_only"]
        values = ", ".join(f"`{choice}`" for choice in choices) or limits
        rows.append(
            (
                f"`{name}`{mark}",
                "" if "\n" in shown or default == "" else shown,
                values,
                field.metadata["doc"],
            )
        )
    return table(("Key", "Default", "Values", "Meaning"), rows) if rows else "No settings.\n"


def settings_reference() -> str:
    parts = ["### Top level\n", _settings_table(Design)]
    for section in SECTIONS:
        if section in FIXED_SECTIONS:
            parts += [f"### `[{section}]`\n", _settings_table(FIXED_SECTIONS[section])]
            continue
        for kind in kinds(section):
            module = kind_module(section, kind)
            summary = (module.__doc__ or "").partition("\n\n")[0].replace("\n", " ")
            parts += [f'### `[{section}]` `kind = "{kind}"`\n', summary + "\n", _settings_table(module.Spec)]
    return "\n".join(parts)
