"""MATLAB files: SciPy reads versions 4 to 7 and h5py version 7.3."""

import math
import struct
import tempfile
import weakref
import zlib
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, BinaryIO

import h5py
import numpy as np
import scipy.io

from ...models.errors import InputError
from ...models.limits import MAX_RATE, MIN_RATE
from ..wording import listed
from .sidecar import RATE_NAMES, plain_name
from .source import Request, Source, StoredArray, choose_stream, cut_off, matrix_shape, matrix_source

_SIGNAL_NAMES = ("data", "amplifierdata", "signal", "traces", "raw", "values")
_OTHER_NAMES = ("t", "time", "times", "timestamps", "tamplifier", "spiketimes")
_INTERVAL_NAMES = ("samplinginterval", "sampleinterval", "interval", "dt")
_NUMERIC_CLASSES = {
    "double",
    "single",
    *(f"{sign}int{bits}" for sign in ("", "u") for bits in (8, 16, 32, 64)),
}
_ELEMENT_TYPES = {1: "i1", 2: "u1", 3: "i2", 4: "u2", 5: "i4", 6: "u4", 7: "f4", 9: "f8", 12: "i8", 13: "u8"}
_COMPRESSED, _COMPLEX_FLAG = 15, 0x800
_SMALL = 1 << 12  # elements; larger variables are streamed


@dataclass(frozen=True)
class _Variable:
    name: str  # with dots inside a structure
    size: int
    load: Callable[[], Any]  # something sliced as [rows, columns]

    @property
    def key(self) -> str:
        return plain_name(self.name.rpartition(".")[2])


def open_mat(path: Path, request: Request) -> Source:
    variables = list(
        _hdf5_variables(h5py.File(path, "r")) if h5py.is_hdf5(path) else _classic_variables(path)
    )
    signal = _choose_signal(variables, request.stream, path)
    source = matrix_source("matlab", signal.load(), request, f"{signal.name} in {path}")
    source.stream, source.rate = signal.name, _find_rate(variables, signal, request, path)
    return source


def _choose_signal(variables: list[_Variable], wanted: str | None, path: Path) -> _Variable:
    arrays = sorted((variable for variable in variables if variable.size > 1), key=lambda v: -v.size)
    if not arrays:
        raise InputError(f"{path} holds no numeric array; save the samples as a matrix named data")
    if wanted is not None:
        return arrays[choose_stream([variable.name for variable in arrays], wanted, path)]
    arrays = [variable for variable in arrays if variable.key not in _OTHER_NAMES] or arrays
    large = [variable for variable in arrays if variable.size > arrays[0].size / 4]
    candidates = [variable for variable in large if variable.key in _SIGNAL_NAMES] or large
    if len(candidates) > 1:
        names = listed([variable.name for variable in candidates])
        raise InputError(f"{path} holds several signals; give --stream one of {names}")
    return candidates[0]


def _find_rate(variables: list[_Variable], signal: _Variable, request: Request, path: Path) -> float | None:
    """From a number with a telling name, in the signal's own structure if there is one there."""
    rates = {}
    for variable in variables:
        if variable.size == 1 and variable.key in (*RATE_NAMES, "amplifiersamplerate", *_INTERVAL_NAMES):
            value = float(variable.load()[:, :].item())
            if variable.key in _INTERVAL_NAMES and value > 0:
                # Seconds or milliseconds: only one of them gives a usable rate.
                value = 1 / value if MIN_RATE <= 1 / value <= MAX_RATE or value < 2e-3 else 1000 / value
            if 0 < value < math.inf:
                rates[variable.name] = (
                    float(round(value)) if abs(value - round(value)) < 1e-6 * value else value
                )
    parent = signal.name.rpartition(".")[0]
    rates = {name: rate for name, rate in rates.items() if name.rpartition(".")[0] == parent} or rates
    if len(set(rates.values())) > 1:
        if request.rate is None:
            raise InputError(f"{path} gives different sample rates in {listed(list(rates))}; give --rate")
        return None
    return next(iter(rates.values()), None)


def _hdf5_variables(group: h5py.Group, prefix: str = "") -> Iterator[_Variable]:
    for name in group:
        if name.startswith("#") or not isinstance(group.get(name, getlink=True), h5py.HardLink):
            continue
        item = group[name]
        if isinstance(item, h5py.Group):
            yield from _hdf5_variables(item, f"{prefix}{name}.")
        elif item.dtype.kind in "iuf" and "MATLAB_empty" not in item.attrs and item.ndim <= 2:
            if np.bytes_(item.attrs.get("MATLAB_class", b"double")).decode() in _NUMERIC_CLASSES:
                yield _Variable(prefix + name, item.size, partial(_hdf5_matrix, item))


def _hdf5_matrix(dataset: h5py.Dataset) -> Any:
    return dataset if dataset.ndim == 2 else np.reshape(dataset[()], (-1, 1))


def _classic_variables(path: Path) -> Iterator[_Variable]:
    streamed = scipy.io.matlab.matfile_version(str(path))[0] == 1
    elements = list(_elements(path)) if streamed else []
    for position, (name, shape, kind) in enumerate(scipy.io.whosmat(path)):
        if kind in _NUMERIC_CLASSES and streamed and math.prod(shape) > _SMALL:
            yield _Variable(name, math.prod(shape), partial(_stored_matrix, path, shape, *elements[position]))
        elif kind in _NUMERIC_CLASSES or kind == "struct":
            yield from _flatten(
                name, scipy.io.loadmat(path, variable_names=[name], simplify_cells=True)[name]
            )


def _flatten(name: str, value: Any) -> Iterator[_Variable]:
    if isinstance(value, dict):
        for key, field in value.items():
            yield from _flatten(f"{name}.{key}", field)
    elif isinstance(value, np.ndarray | int | float) and (array := np.asarray(value)).dtype.kind in "iufc":
        yield _Variable(name, array.size, lambda: array.reshape(matrix_shape(array.shape, name)))


def _elements(path: Path) -> Iterator[tuple[str, int, int, int]]:
    """Byte order, type, offset and length of each variable. SciPy can only load one whole."""
    size = path.stat().st_size
    with open(path, "rb") as file:
        order = "<" if file.read(128)[126:] == b"IM" else ">"
        while len(tag := file.read(8)) == 8:
            kind, length = struct.unpack(order + "II", tag)
            if file.tell() + length > size:
                raise cut_off(path, f"a variable runs to byte {file.tell() + length:,} of {size:,}")
            yield order, kind, file.tell(), length
            file.seek(length, 1)


def _stored_matrix(
    path: Path, shape: tuple[int, ...], order: str, kind: int, offset: int, length: int
) -> StoredArray:
    name, scratch = path, None
    if kind == _COMPRESSED:
        scratch = tempfile.TemporaryDirectory(prefix="spikeloom-")
        path = Path(scratch.name) / name.name
        with open(name, "rb") as packed, open(path, "wb") as unpacked:
            packed.seek(offset)
            _inflate(packed, unpacked, length)
        offset = 8
    with open(path, "rb") as file:
        file.seek(offset)
        if struct.unpack(order + "4I", file.read(16))[2] & _COMPLEX_FLAG:
            raise InputError(f"{name} holds complex values; save the real signal")
        for _ in ("dimensions", "name"):
            tag, size = struct.unpack(order + "II", file.read(8))
            file.seek(0 if tag >> 16 else -size % 8 + size, 1)  # up to 4 bytes sit inside their tag
        dtype = np.dtype(order + _ELEMENT_TYPES[struct.unpack(order + "II", file.read(8))[0]])
        rows, columns = matrix_shape(shape, name)
        matrix = StoredArray(path, dtype, (columns, rows), file.tell())
    if scratch:
        weakref.finalize(matrix, scratch.cleanup)
    return matrix


def _inflate(packed: BinaryIO, unpacked: BinaryIO, length: int) -> None:
    inflater, block = zlib.decompressobj(), 1 << 14
    for done in range(0, length, block):
        unpacked.write(inflater.decompress(packed.read(min(block, length - done))))
    unpacked.write(inflater.flush())
