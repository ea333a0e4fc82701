"""Opening a recording: finding its reader, and reconciling what the file and the user say."""

import dataclasses
import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from pathlib import Path
from typing import Any

import numpy as np

from ...models.errors import InputError
from ...models.limits import RATE_TOLERANCE
from . import arrays
from .formats import identify
from .headerless import open_headerless, parse_dtype
from .recording import Recording
from .sidecar import read_sidecar
from .source import Request, Source

_UNDESCRIBED = ("binary", "npy", "mda", "matlab")


def open_recording(
    recording: Any,
    *,
    rate: float | None = None,
    channels: int | None = None,
    dtype: str | None = None,
    stream: str | None = None,
    segment: int | None = None,
    use_channels: str | Sequence[int | str] | None = None,
    start: float = 0.0,
    stop: float | None = None,
    count_size: float | None = None,
) -> Recording:
    """Opens a file, a folder, a NumPy array or a SpikeInterface recording, without loading it.

    rate, channels, dtype: describe a recording that does not describe itself.
    stream, segment: choose among the signals and stretches of a file; a MATLAB variable is a stream.
    use_channels: indices or names, as a list or as text such as "0-15,20".
    start, stop: a time range, in seconds.
    count_size: the stored value that becomes one count, instead of the one found from the data.
    """
    if rate is not None and not isinstance(rate, Real):
        raise InputError(f"the rate {rate!r} is not a number; give it in Hz")
    request = Request(rate, channels, dtype, stream, segment)
    if isinstance(recording, str | os.PathLike):
        path = Path(recording).expanduser()
        name, source = path.absolute().name, _open_path(path, request)
    elif isinstance(recording, np.ndarray):
        name, source = "the array", arrays.open_array(recording, request)
    elif hasattr(recording, "get_traces"):
        name, source = "the recording", arrays.open_spikeinterface(recording, request)
    else:
        raise InputError(
            f"a {type(recording).__name__} is not a recording; give a path, "
            "a NumPy array or a SpikeInterface recording"
        )
    if stream is not None and source.stream is None:
        raise InputError(f"{name} holds a single stream; leave out --stream")
    if segment and source.segment is None:
        raise InputError(f"{name} holds a single segment; leave out --segment")
    if rate is not None and source.rate and abs(rate / source.rate - 1) > RATE_TOLERANCE:
        raise InputError(f"{name} was recorded at {source.rate:g} Hz, not {rate:g}; leave out --rate")
    rate = source.rate if rate is None else rate
    if rate is None:
        raise InputError(f"{name} does not state its sample rate; give --rate in Hz")
    opened = Recording(source, name, rate, use_channels, start, stop, count_size)
    if channels not in (None, source.channels, opened.channels):
        raise InputError(
            f"{name} has {source.channels} channels, not {channels}; leave out --channels, or choose some "
            "with --use-channels"
        )
    if dtype is not None and parse_dtype(dtype).name != (stored := source.read(0, 1).dtype.name):
        raise InputError(f"{name} holds {stored} values, not {dtype}; leave out --dtype")
    return opened


def _open_path(given: Path, request: Request) -> Source:
    with _explained(given, "a recording"):
        format, path = identify(given)
    if format not in _UNDESCRIBED:
        return _open_format(format, path, given, request)
    sidecar = read_sidecar(path)
    said = {key: value for key, value in dataclasses.asdict(request).items() if value is not None}
    described = dataclasses.replace(Request(sidecar.rate, sidecar.channels, sidecar.dtype), **said)
    source = _open_format(format, path, given, described)
    source.rate = source.rate or described.rate
    source.microvolts_per_value = sidecar.microvolts_per_count
    if sidecar.channel_names and len(sidecar.channel_names) == source.channels:
        source.channel_names = sidecar.channel_names
    return source


def _open_format(format: str, path: Path, given: Path, request: Request) -> Source:
    """Readers with heavy imports are loaded only when their format turns up."""
    with _explained(given, f"a file of the {format} format"):
        match format:
            case "binary":
                source = open_headerless(path, request)
            case "npy":
                source = arrays.open_npy(path, request)
            case "mda":
                source = arrays.open_mda(path, request)
            case "wav":
                source = arrays.open_wav(path, request)
            case "matlab":
                from .matlab import open_mat

                source = open_mat(path, request)
            case "nwb":
                from .nwb import open_nwb

                source = open_nwb(path, request)
            case _:
                from .acquisition import open_acquisition

                source = open_acquisition(format, path, given, request)
    unguarded = source.read

    def read(start: int, stop: int) -> np.ndarray:
        with _explained(given, f"a file of the {format} format"):
            values = unguarded(start, stop)
            if len(values) != stop - start:
                raise EOFError(f"samples {start} to {stop} are missing")
            return values

    source.read = read
    return source


@contextmanager
def _explained(path: Path, expected: str) -> Iterator[None]:
    """Libraries meet a damaged file with any exception at all."""
    try:
        yield
    except (InputError, MemoryError):
        raise
    except PermissionError:
        raise InputError(f"cannot read {path}: permission denied; change its permissions") from None
    except Exception as error:
        if isinstance(error, OSError) and error.errno:
            raise
        reason = " ".join(str(error).split())[:160]
        raise InputError(
            f"cannot read {path} as {expected} ({type(error).__name__}: {reason}); it is cut off, damaged or "
            "of a version that the reader does not know: copy or export it again"
        ) from error
