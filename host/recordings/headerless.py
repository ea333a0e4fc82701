"""Headerless binary files, and the signs that one has been described wrongly."""

from pathlib import Path

import numpy as np

from ...models.errors import InputError
from ...models.limits import MAX_CHANNELS
from .source import Request, Source, StoredArray

DTYPES = ("int8", "uint8", "int16", "uint16", "int32", "uint32", "int64", "float32", "float64")
_ALIASES = {"single": "float32", "double": "float64", "short": "int16", "ushort": "uint16"}

_PROBE_SAMPLES = 1 << 18
_LONGEST_FRAME_TRIED = 400  # channels; a Neuropixels file has 385


def open_headerless(path: Path, request: Request) -> Source:
    missing = [f"--{flag}" for flag in ("channels", "rate") if getattr(request, flag) is None]
    if missing or request.channels is None:
        raise InputError(
            f"{path} has no header to tell its channels and rate; give {' and '.join(missing)}, "
            f"or put them in {path.stem}.json"
        )
    channels, dtype = request.channels, parse_dtype(request.dtype or "int16")
    if not 1 <= channels <= MAX_CHANNELS:
        raise InputError(f"--channels is {channels:,}; give 1 to {MAX_CHANNELS:,}")
    size, frame_bytes = path.stat().st_size, channels * dtype.itemsize
    frames, spare = divmod(size, frame_bytes)
    if spare:
        raise InputError(
            f"{path} has {size:,} bytes, which is not a whole number of frames of {channels} {dtype.name} "
            f"channels ({frame_bytes} bytes each); check --channels and --dtype, "
            "or whether the file is cut off"
        )
    matrix = StoredArray(path, dtype, (frames, channels))
    source = Source("binary", frames, channels, lambda start, stop: matrix[start:stop, :])
    length = max(_PROBE_SAMPLES // 4 // channels, 32) // 8 * 8
    if frames >= 32:
        length = min(length, frames // 8 * 8)
        starts = sorted({int(start) // 8 * 8 for start in np.linspace(0, frames - length, 4)})
        probes = np.stack([source.read(start, start + length) for start in starts])
        _check_dtype(probes, path)
        if likely := _likelier_channel_count(probes, size // dtype.itemsize):
            source.notes.append(
                f"{path.name} reads more smoothly as {likely} channels than {channels}; check --channels"
            )
    return source


def parse_dtype(text: str) -> np.dtype:
    """A NumPy name such as `uint16`, little-endian, or a code with its byte order such as `>i2`."""
    name = str(text).strip().lower()
    name = _ALIASES.get(name, name)
    codes = {np.dtype(known).str[1:] for known in DTYPES}
    if name in DTYPES or (name[:1] in "<>|" and name[1:] in codes):
        return np.dtype(name).newbyteorder(">" if name.startswith(">") else "<")
    raise InputError(f"--dtype is {text!r}; use one of {', '.join(DTYPES)}, or '>i2' for big-endian int16")


def _roughness(probes: np.ndarray) -> float:
    return float(np.abs(np.diff(probes.astype(np.float64), axis=1)).mean())


def _plausible_floats(probes: np.ndarray, dtype: str | np.dtype) -> bool:
    """Other data read as floats gives NaNs and absurd exponents."""
    with np.errstate(invalid="ignore"):
        sizes = np.abs(probes.reshape(-1).view(dtype).astype(np.float64))
    sizes = sizes[(sizes != 0) & ~np.isnan(sizes)]
    return len(sizes) > 0 and np.mean((sizes > 1e-14) & (sizes < 1e10)) > 0.99


def _check_dtype(probes: np.ndarray, path: Path) -> None:
    """Refuses a type under which the signal leaps about while another makes it smooth."""
    dtype = probes.dtype

    def refuse(looks: str, remedy: str) -> InputError:
        return InputError(f"{path} is read as {dtype.name} but looks like {looks}; give --dtype {remedy}")

    if dtype.kind == "f":
        numbers = probes[np.isfinite(probes)]
        if numbers.any() and not _plausible_floats(probes, dtype):
            raise refuse("another type (the values are absurdly small or large)", "int16, or the type it has")
        return
    roughness, full_scale = _roughness(probes), 2.0 ** (8 * dtype.itemsize)
    if roughness > full_scale / 32:
        for name in ("float32", "float64"):
            if _plausible_floats(probes, name):
                raise refuse(f"{name} data", name)
    other = np.dtype(dtype.str.translate(str.maketrans("iu", "ui")))
    limits = np.iinfo(dtype)
    if np.isin(probes, (limits.min, limits.max)).mean() > 0.5:
        return  # a signal that swings from rail to rail leaps too
    if roughness > 3 * _roughness(probes.view(other)):
        raise refuse(f"{'unsigned' if other.kind == 'u' else 'signed'} data (it wraps around)", other.name)
    if dtype.itemsize > 1 and (probes & 0xFF).any():
        swapped = dtype.newbyteorder()
        if roughness > full_scale / 64 and roughness > 8 * _roughness(probes.view(swapped)):
            raise refuse("data of the other byte order", f"'{swapped.str}'")


def _likelier_channel_count(probes: np.ndarray, samples: int) -> int | None:
    """A sample resembles the one a true frame later more than any other."""
    channels = probes.shape[2]
    flat = probes[len(probes) // 2].reshape(-1)[: 1 << 14].astype(np.float64)
    if len(flat) < 8 * max(channels, _LONGEST_FRAME_TRIED) or not np.isfinite(flat).all():
        return None
    # One channel is never suggested: noise shared by all channels looks the same.
    counts = [channels, *(count for count in range(2, _LONGEST_FRAME_TRIED) if samples % count == 0)]
    change = np.array([np.abs(flat[count:] - flat[:-count]).mean() for count in counts])
    best = counts[change.argmin()]
    copies = np.mean(flat[best:] == flat[:-best]) > 0.4  # channels that repeat one another
    return best if change.min() < 0.65 * change[0] and not copies else None
