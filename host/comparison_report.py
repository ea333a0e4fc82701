"""A comparison as a table for the terminal, and as a chart."""

from pathlib import Path
from typing import Any

from ..constraints.devices import ASIC, DEVICES

# Heading, a value or None for each design, and the format of a value.
Column = tuple[str, list[Any], str]
_NOT_DRAWN = ("events", "unsorted", "flip-flops")


def table(result: dict[str, Any]) -> str:
    rows = result["designs"]
    names = ["design", *(row["design"] for row in rows)]
    cells = [[name.ljust(max(map(len, names))) for name in names]]
    for heading, values, style in _columns(result):
        column = [heading, *(_text(value, style) for value in values)]
        cells.append([cell.rjust(max(map(len, column))) for cell in column])
    if not _on_asic(result):
        cells.append(["fits", *("yes" if row["cost"]["fits"] else "no" for row in rows)])
    lines = [_title(result), *("  ".join(line) for line in zip(*cells, strict=True))]
    if rows[0]["score"]:
        lines.append(f"The truth has {rows[0]['score']['true_units']} units.")
    elif rows[0]["agreement"] is None:
        lines.append(f"{rows[0]['design']} sorted no spike, so there is nothing to agree with.")
    else:
        lines.append(f"Agreement is with {rows[0]['design']}, and is no proof that either is right.")
    return "\n".join(lines + [f"Left out {name}: {reason}" for name, reason in result["refused"].items()])


def plot(result: dict[str, Any], path: Path) -> None:
    """A panel of bars for each figure, with a row for each design."""
    from matplotlib.figure import Figure

    rows, columns = result["designs"], [column for column in _columns(result) if column[0] not in _NOT_DRAWN]
    figure = Figure(figsize=(1.5 + 1.6 * len(columns), 1.3 + 0.4 * len(rows)), layout="constrained")
    panels = figure.subplots(1, len(columns), sharey=True)
    colours = [f"C{index % 10}" for index in range(len(rows))]
    for axes, (heading, values, style) in zip(panels, columns, strict=True):
        lengths = [value or 0 for value in values]
        bars = axes.barh(range(len(rows)), lengths, color=colours)
        axes.bar_label(bars, [_text(value, style) for value in values], padding=2, fontsize=8)
        axes.set(xlim=(0, 1.5 * max(lengths) or 1), xticks=[])
        axes.set_title(heading, loc="left", fontsize=10)
        axes.tick_params(left=False)
        axes.spines[["top", "right", "bottom"]].set_visible(False)
    labels = [row["design"] + ("" if row["cost"]["fits"] else " (does not fit)") for row in rows]
    panels[0].set_yticks(range(len(rows)), labels, parse_math=False)
    panels[0].invert_yaxis()
    figure.suptitle(_title(result), parse_math=False)
    figure.savefig(path, dpi=130)


def _on_asic(result: dict[str, Any]) -> bool:
    return DEVICES[result["designs"][0]["cost"]["device"]].family is ASIC


def _title(result: dict[str, Any]) -> str:
    cost = result["designs"][0]["cost"]
    source = "estimated" if cost["source"] == "model" else "synthesised"
    channels = f"{cost['channels']:,} channel{'s' * (cost['channels'] != 1)}"
    return f"{result['recording']}, sorted by the bit-exact models; cost of {channels} on {cost['device']}, {source}"


def _columns(result: dict[str, Any]) -> list[Column]:
    rows = result["designs"]

    def costs(key: str) -> list[Any]:
        return [row["cost"][key] for row in rows]

    columns: list[Column] = [
        ("units", [row["units"] for row in rows], ","),
        ("events", [row["events"] for row in rows], ","),
        ("unsorted", [row["unsorted_events"] for row in rows], ","),
        ("accuracy", [row["score"]["accuracy"] for row in rows], ".3f")
        if rows[0]["score"]
        else ("agreement", [row["agreement"] for row in rows], ".3f"),
        ("latency ms", costs("latency_ms"), ".2f"),
    ]
    if _on_asic(result):
        return [*columns, ("gate equivalents", costs("lut"), ","), ("RAM bits", costs("ram_bits"), ",")]
    keys = {
        "LUTs": "lut",
        "flip-flops": "ff",
        "DSPs": "dsp",
        "RAM bits": "ram_bits",
        "most channels": "most_channels",
    }
    return columns + [(heading, costs(key), ",") for heading, key in keys.items()]


def _text(value: Any, style: str) -> str:
    return "-" if value is None else format(value, style)
