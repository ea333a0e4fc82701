"""Finds the module of a stage or a learner from its role and kind."""

import importlib
import pkgutil
from types import ModuleType

from .errors import InputError
from .settings import suggestion

FOLDERS = {
    "detector": "detectors",
    "threshold": "thresholds",
    "aligner": "aligners",
    "features": "features",
    "gate": "gates",
    "classifier": "classifiers",
    "learner": "training.learners",
}
OPTIONAL = ("aligner", "gate")
NONE = "none"


def kinds(role: str) -> list[str]:
    package = importlib.import_module(f"{__package__}.{FOLDERS[role]}")
    return sorted(module.name.replace("_", "-") for module in pkgutil.iter_modules(package.__path__))


def kind_module(role: str, kind: str) -> ModuleType:
    if kind not in kinds(role):
        offered = kinds(role) + [NONE] * (role in OPTIONAL)
        raise InputError(f"unknown {role}.kind {kind!r}: {suggestion(kind, offered)}")
    return importlib.import_module(f"{__package__}.{FOLDERS[role]}.{kind.replace('-', '_')}")
