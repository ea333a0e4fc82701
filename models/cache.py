"""Where results that are slow to make, and safe to delete, are kept."""

import os
from pathlib import Path


def cache_folder(name: str) -> Path:
    """Under $SPIKELOOM_CACHE, or else the user's cache folder. It may not exist yet."""
    default = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "spikeloom"
    return Path(os.environ.get("SPIKELOOM_CACHE") or default).resolve() / name
