"""Telling from a file or folder which format it is in, and what to open."""

import re
from pathlib import Path

from ...models.errors import InputError
from ..wording import listed

_BY_SUFFIX = {
    ".npy": "npy",
    ".wav": "wav",
    ".mda": "mda",
    ".mat": "matlab",
    ".nwb": "nwb",
    ".rhd": "intan",
    ".rhs": "intan",
    ".ncs": "neuralynx",
    ".plx": "plexon",
    **{f".ns{number}": "blackrock" for number in range(1, 7)},
}
_BY_MAGIC = {b"\x93NUMPY": "npy", b"RIFF": "wav", b"RF64": "wav", b"MATLAB": "matlab"}
_HEADERLESS_SUFFIXES = (".bin", ".dat", ".raw")
_REMEDIES = {
    (
        ".csv",
        ".txt",
        ".tsv",
        ".json",
        ".toml",
        ".xml",
        ".xlsx",
    ): "holds text or tables; give the file of samples",
    (".npz", ".zip", ".gz", ".tar", ".7z", ".cbin"): "is an archive; unpack it first",
    (".pl2",): "needs Plexon's own library; export it as .plx or NWB",
    (
        ".nev",
        ".nse",
        ".ntt",
        ".spikes",
    ): "holds events or snippets; give the continuous signal (.ns5, .ns6, .ncs)",
    (".h5", ".hdf5", ".nix", ".smr", ".smrx", ".abf", ".edf", ".rec", ".mp3", ".flac"): (
        "is in a format that is not read directly; open it with SpikeInterface and use the Python API"
    ),
}
_FOLDER_DEPTH = 4


def identify(path: Path) -> tuple[str, Path]:
    """The format's name, and the file or folder that its reader opens."""
    if not path.exists():
        raise InputError(f"the recording {path} does not exist; check the path")
    if path.is_dir():
        return _identify_folder(path)
    if not path.is_file():
        raise InputError(
            f"the recording {path} is a pipe or device, which cannot be read twice; save it to a file"
        )
    with open(path, "rb") as file:
        head = file.read(8)
    if not head:
        raise InputError(f"the recording {path} is empty (0 bytes); copy or export it again")
    suffix, folder = path.suffix.lower(), path.parent
    for magic, format in _BY_MAGIC.items():
        if head.startswith(magic):
            return format, path
    if suffix in _BY_SUFFIX:
        return _BY_SUFFIX[suffix], path
    if suffix in (".continuous", ".openephys"):
        return "open-ephys-legacy", folder
    if suffix == ".meta" or (suffix == ".bin" and path.with_suffix(".meta").is_file()):
        return "spikeglx", folder
    if path.name in ("structure.oebin", "continuous.dat") and (root := _open_ephys_root(folder)):
        return "open-ephys-binary", root
    if re.fullmatch(r"amplifier\.dat|amp-.*\.dat", path.name) and (header := _intan_header(folder)):
        return "intan", header
    for suffixes, remedy in _REMEDIES.items():
        if suffix in suffixes:
            raise InputError(f"{path} {remedy}")
    return "binary", path


def _intan_header(folder: Path) -> Path | None:
    return next((path for path in (folder / "info.rhd", folder / "info.rhs") if path.is_file()), None)


def _open_ephys_root(folder: Path) -> Path | None:
    """The folder above experimentN/recordingN, if `folder` lies within a recording."""
    folder = folder.absolute()
    for inner in (folder, *folder.parents[:2]):
        if (inner / "structure.oebin").is_file():
            return inner.parent.parent if inner.parent.name.startswith("experiment") else inner
    return None


def _identify_folder(folder: Path) -> tuple[str, Path]:
    if header := _intan_header(folder):
        return "intan", header
    if root := _open_ephys_root(folder):
        return "open-ephys-binary", root
    for depth in range(_FOLDER_DEPTH):
        files = sorted(path for path in folder.glob("*/" * depth + "[!.]*") if path.is_file())
        if found := _recordings_among(files, folder):
            if len(found) > 1:
                names = listed([str(path.relative_to(folder.absolute())) for _, path in found])
                raise InputError(
                    f"{folder} holds several recordings ({names}); name one of them, "
                    "or join the parts of a session with SpikeInterface"
                )
            return found[0]
    raise InputError(f"{folder} holds no recording in a known format; name the file of samples itself")


def _recordings_among(files: list[Path], folder: Path) -> list[tuple[str, Path]]:
    """Acquisition systems come first: their folders also hold .npy and .dat files of their own."""
    systems: dict[tuple[str, Path], None] = {}
    plain = []
    for file in (file.absolute() for file in files):
        suffix = file.suffix.lower()
        if suffix == ".meta":
            systems["spikeglx", folder.absolute()] = None
        elif suffix == ".ncs":
            systems["neuralynx", file.parent] = None
        elif suffix == ".continuous" or file.name == "structure.oebin":
            systems[identify(file)] = None
        elif _BY_SUFFIX.get(suffix) == "blackrock":
            systems[
                "blackrock", max(file.parent.glob("*.ns[1-6]"), key=lambda f: (f.stem == file.stem, f))
            ] = None
        elif suffix in (".rhd", ".rhs", ".plx", ".nwb"):
            systems[_BY_SUFFIX[suffix], file] = None
        elif suffix in _BY_SUFFIX or suffix in _HEADERLESS_SUFFIXES:
            plain.append((_BY_SUFFIX.get(suffix, "binary"), file))
    return list(systems) or plain
