"""A board is one short TOML file: those in `constraints/`, or a user's own."""

import importlib
import re
import tomllib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .. import constraints
from ..constraints.devices import ASIC, Device
from ..models import rhd2000
from ..models.errors import InputError
from ..models.settings import suggestion
from ..models.text_files import read_text
from .devices import find_device

VERSION = 1
MAX_OUTPUTS = 16
_FOLDER = Path(constraints.__path__[0])
_KEYS: dict[str, type] = {
    "version": int,
    "platform": str,
    "device": str,
    "max_baud": int,
    "program": str,
    "pins": dict,
}
_PINS: dict[str, type] = {"cs_n": str, "sclk": str, "mosi": str, "miso": list, "outputs": list, "blank": str}
_PIN = re.compile(r"\w+(:[\w+-]+)?", re.ASCII)
_PART_NAMES = {"ice40": "ice40up", "ecp5": "lfe5u", "xc7": "xc7"}  # how a platform's device starts


@dataclass(frozen=True)
class BoardDescription:
    name: str
    platform: str
    device: Device
    max_baud: int
    program: str
    pins: dict[str, Any]

    @property
    def family(self) -> str:
        return self.device.family.name

    def new_platform(self) -> Any:
        module, _, name = self.platform.rpartition(".")
        try:
            platform = getattr(importlib.import_module(module), name)()
            part = platform.device.lower()
        except (ImportError, AttributeError, ValueError, TypeError) as error:
            raise InputError(
                f"board {self.name}: cannot use the platform {self.platform!r} ({error}); "
                "name an Amaranth platform class as module.Class"
            ) from None
        if not part.startswith(_PART_NAMES[self.family]):
            raise InputError(
                f"board {self.name}: its {part} is not of the family of {self.device.name}; correct device"
            )
        return platform


def board_names() -> list[str]:
    return sorted(path.stem for path in _FOLDER.glob("*.toml"))


def load_board(name: str) -> BoardDescription:
    """`name` is one of `board_names()`, or the path of a TOML file."""
    if name.lower().endswith(".toml"):
        path = Path(name)
    elif name.lower() in board_names():
        path = _FOLDER / f"{name.lower()}.toml"
    else:
        raise InputError(
            f"unknown board {name!r}: {suggestion(name, board_names())}, or a board file (.toml)"
        )
    try:
        table = tomllib.loads(read_text(path, "board file"))
    except tomllib.TOMLDecodeError as error:
        raise InputError(f"{path} is not TOML: {error}; start from a copy of a built-in board") from None
    _check(path, table, _KEYS, "")
    _check(path, table["pins"], _PINS, "pins.")
    if table.pop("version") != VERSION:
        raise InputError(f"{path} has a version that this release does not read: upgrade Spikeloom")
    for key, most in (("miso", rhd2000.MAX_LINES), ("outputs", MAX_OUTPUTS)):
        pins = table["pins"][key]
        if not 1 <= len(pins) <= most or not all(isinstance(pin, str) for pin in pins):
            raise InputError(f"{path}: pins.{key} has to list 1 to {most} pins, each in quotes")
    for key, pins in table["pins"].items():
        for pin in [pins] if isinstance(pins, str) else pins:
            if not _PIN.fullmatch(pin):
                raise InputError(
                    f'{path}: {pin!r} is no pin; write pins.{key} as "connector_0:pin" or a package pin'
                )
    if (device := find_device(table.pop("device"))).family is ASIC:
        raise InputError(f"{path}: a board cannot hold an ASIC; name an FPGA as its device")
    return BoardDescription(path.stem, device=device, **table)


def _check(path: Path, table: dict[str, Any], kinds: dict[str, type], prefix: str) -> None:
    for key in table.keys() - kinds.keys():
        raise InputError(f"{path}: unknown key {prefix + key!r}: {suggestion(key, kinds)}")
    for key, kind in kinds.items():
        if not isinstance(table.get(key), kind):
            wanted = {int: "a whole number", str: "text in quotes", list: "a list", dict: "a section"}[kind]
            raise InputError(f"{path}: give {prefix + key} as {wanted}")
