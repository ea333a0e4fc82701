"""Reading recordings: files as labs save them, NumPy arrays and SpikeInterface recordings."""

from .opening import open_recording
from .recording import Recording

__all__ = ["Recording", "open_recording"]
