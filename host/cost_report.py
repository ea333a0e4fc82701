"""Estimates as a table for the terminal, and as a chart."""

import json
from contextlib import suppress
from pathlib import Path
from typing import Any

from ..boards.devices import RESOURCE_NAMES
from ..boards.estimate import Estimate, estimate
from ..constraints.devices import ASIC, Device
from ..models.design import MAX_CHANNELS, Design
from ..models.errors import InputError
from ..models.files import atomic_path

_SOURCES = {"model": "estimated", "synthesis": "synthesised", "route": "placed and routed"}
_HEADINGS = {
    "channels": "channels",
    "lanes": "lanes",
    "lut": "LUTs",
    "gate_equivalents": "gate equivalents",
    "area": "area",
    "ff": "flip-flops",
    "logic_cells": "logic cells",
    "dsp": "DSPs",
    "ram_blocks": "RAM blocks",
    "spram": "SPRAMs",
    "ram_bits": "RAM bits",
    "clock_mhz": "MHz needed",
    "fmax_mhz": "Fmax",
    "latency_ms": "latency ms",
}
_NOT_ON_ASIC = ("lut", "dsp", "ram_blocks")
# Without these, each picture would carry the time at which it was drawn.
_PLOT_METADATA: dict[str, dict[str, Any]] = {
    ".png": {},
    ".svg": {"Date": None},
    ".pdf": {"CreationDate": None},
}
_CURVE_POINTS = 60


def table(design: Design, device: Device, rows: list[Estimate]) -> str:
    hidden = _NOT_ON_ASIC if device.family is ASIC else ()
    keys = [key for key in _HEADINGS if key not in hidden and any(row.get(key) is not None for row in rows)]
    cells = [[*(_HEADINGS[key] for key in keys), "fits"]]
    for row in rows:
        verdict = "yes" if row["fits"] else f"no: {RESOURCE_NAMES[row['limit']]}"
        cells.append([*(_number(key, row[key]) for key in keys), verdict])
    if device.capacity:
        room = (_number(key, device.capacity[key]) if key in device.capacity else "" for key in keys[1:])
        cells.append(["device", *room, ""])
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)][:-1] + [0]
    sources = " or ".join(dict.fromkeys(_SOURCES[row["source"]] for row in rows))
    lines = [f"{design.name} at {design.rate:g} Hz on {device.name}, {sources}"]
    lines += ["  ".join(map(str.rjust, line, widths)).rstrip() for line in cells]

    counts_by_choice: dict[str, list[str]] = {}
    for row in rows:
        counts_by_choice.setdefault(_settings(row["chosen"]), []).append(str(row["channels"]))
    lines += [f"Chosen for {', '.join(counts)}: {text}" for text, counts in counts_by_choice.items() if text]
    return "\n".join(lines)


def largest(design: Design, device: Device, channels: int, limit: str) -> str:
    if limit == "channels":
        return f"Every count up to the design's limit of {channels:,} channels fits (estimated)."
    if not channels:
        return f"No channel count fits {device.name} (estimated), limited by {RESOURCE_NAMES[limit]}."
    chosen = estimate(design.replace(channels=channels), device.name)["chosen"]
    queue = _settings({key: value for key, value in chosen.items() if key.startswith("queue.")})
    terms = f", with {queue}" if queue else ""
    return f"Largest that fits (estimated): {channels:,} channels, limited by {RESOURCE_NAMES[limit]}{terms}."


def _number(key: str, value: float | None) -> str:
    if value is None:
        return "-"
    return f"{value:,.2f}" if key.endswith(("_mhz", "_ms")) else f"{value:,}"


def _settings(chosen: dict[str, Any]) -> str:
    return ", ".join(f"{key} = {json.dumps(value)}" for key, value in chosen.items())


def check_plot_name(path: Path) -> None:
    if path.suffix.lower() not in _PLOT_METADATA:
        raise InputError(f"cannot draw {path}: end its name in one of {', '.join(_PLOT_METADATA)}")


def plot(design: Design, device: Device, rows: list[Estimate], most: int, path: Path) -> None:
    """The cost model's curves, on past the `most` channels that fit, with `rows` as dots."""
    import matplotlib
    from matplotlib.figure import Figure

    end = min(max(2 * most, 64, *(row["channels"] for row in rows)), MAX_CHANNELS)
    curve = []
    for channels in sorted({round(end ** (step / _CURVE_POINTS)) for step in range(_CURVE_POINTS + 1)}):
        with suppress(InputError):  # a count that the design's own lanes or clock rule out
            curve.append(estimate(design.replace(channels=channels), device.name))

    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    scales = {key: 100 / room for key, room in device.capacity.items()} or {
        "gate_equivalents": 1,
        "ram_bits": 1,
    }
    for colour, (key, scale) in enumerate(scales.items()):
        label = RESOURCE_NAMES.get(key) or _HEADINGS[key]
        for points, style, name in ((curve or rows, "-", label), (rows, "o", None)):
            x, y = zip(*((point["channels"], point[key] * scale) for point in points), strict=True)
            axes.plot(x, y, f"C{colour}{style}", label=name)
    axes.set_xscale("log", base=2)
    axes.xaxis.set_major_formatter("{x:,.0f}")
    if device.capacity:
        axes.axhline(100, color="0.3", linewidth=0.8)
        axes.set(ylabel=f"Per cent of {device.name}", ylim=(0, 150))
    else:
        axes.set(ylabel="Count", yscale="log")
    if 0 < most < MAX_CHANNELS:
        axes.axvline(most, color="0.3", linewidth=0.8, linestyle=":", label=f"{most:,} channels fit")
    dots = f", dots {_SOURCES[rows[0]['source']]}" * (rows[0]["source"] != "model")
    title = f"{design.name} at {design.rate:g} Hz, estimated{dots}"
    axes.set_title(title, parse_math=False)
    axes.set_xlabel("Channels")
    axes.grid(alpha=0.3)
    axes.legend()
    with atomic_path(path) as temporary, matplotlib.rc_context({"svg.hashsalt": "spikeloom"}):
        figure.savefig(temporary, dpi=150, metadata=_PLOT_METADATA[path.suffix.lower()])
