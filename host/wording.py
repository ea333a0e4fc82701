"""Small pieces of text for the terminal and the report."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

SOURCE_NAMES = {"model": "estimated", "synthesis": "synthesised", "route": "placed and routed"}


def plural(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def listed(names: Sequence[str], most: int = 12) -> str:
    return ", ".join(repr(str(name)) for name in names[:most]) + (", ..." if len(names) > most else "")


def settings_text(settings: Mapping[str, Any], prefix: str = "") -> str:
    """As a design file takes them; only those whose dotted name starts with `prefix`."""
    return ", ".join(
        f"{key} = {json.dumps(value)}" for key, value in settings.items() if key.startswith(prefix)
    )
