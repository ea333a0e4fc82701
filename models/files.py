"""Reading text that users typed, and writing output that is never left half done."""

import codecs
import logging
import os
import shutil
import signal
import tempfile
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import InputError

TEXT_LIMIT_BYTES = 16 << 20

# UTF-32 first: its little-endian mark starts with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: str | Path, what: str, limit_bytes: int = TEXT_LIMIT_BYTES) -> str:
    """The text of a file however an editor or spreadsheet saved it, with `\\n` line ends.

    `what` names the file in messages, such as "design file". Text that is not Unicode is read as
    Windows-1252: every key and number we parse is ASCII, which all code pages share.
    """
    try:
        with open(path, "rb") as file:
            raw = file.read(limit_bytes + 1)
    except FileNotFoundError:
        raise InputError(f"the {what} {path} does not exist; check the path") from None
    except IsADirectoryError:
        raise InputError(f"the {what} {path} is a folder; name the file itself") from None
    except OSError as error:
        raise InputError(f"cannot read the {what} {path}: {error.strerror}; check the path") from None
    if len(raw) > limit_bytes:
        raise InputError(
            f"the {what} {path} is over the limit of {limit_bytes / 2**20:g} MB; "
            "check that it is the right file"
        )
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"{\\rtf")):
        raise InputError(
            f"the {what} {path} is a workbook, document or archive; save it as plain text or CSV"
        )
    try:
        text = _decode(raw, f"the {what} {path}")
    except UnicodeDecodeError:
        raise InputError(f"the {what} {path} is cut off or not text; save it again as UTF-8") from None
    if "\0" in text:
        raise InputError(f"the {what} {path} holds binary data, not text; check that it is the right file")
    # Joined files keep their marks, and DOS tools end a file with Ctrl-Z.
    text = text.replace("\ufeff", "").rstrip("\x1a")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")


def _decode(raw: bytes, name: str) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    head = raw[:4096]
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 40:
        return raw.decode("utf-16-le" if odd > even else "utf-16-be")
    raw = raw.removeprefix(codecs.BOM_UTF8)
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        logging.getLogger("spikeloom").warning(
            f"{name} is not Unicode and is read as Windows-1252; if a name looks wrong, save it as UTF-8"
        )
        return raw.decode("cp1252", errors="replace")


@contextmanager
def atomic_path(path: str | Path) -> Iterator[Path]:
    """Yields a temporary path of the same name, which replaces `path` if the block succeeds."""
    path = Path(path)
    if path.is_dir():
        raise InputError(f"the output {path} is a folder; name a file")
    if path.exists() and not path.is_file():  # a rename would destroy a pipe or /dev/null
        yield path
        return
    path = path.resolve() if path.is_symlink() else path
    with atomic_folder(path.parent) as stage:
        yield stage / path.name


@contextmanager
def atomic_folder(folder: str | Path, replaces: Iterable[str] = ()) -> Iterator[Path]:
    """Yields an empty folder, whose entries all move into `folder` if the block succeeds.

    Other files in `folder` stay, except those named in `replaces`: outputs of an earlier run that
    would be stale beside the new ones. After an error or interrupt `folder` is as it was.
    """
    folder = Path(folder)
    created = [parent for parent in (folder, *folder.parents) if not parent.exists()]
    try:
        folder.mkdir(parents=True, exist_ok=True)
        scratch = Path(tempfile.mkdtemp(prefix=".partial-", dir=folder))
    except (FileExistsError, NotADirectoryError):
        raise InputError(
            f"cannot make the output folder {folder}: a file is in the way; choose another"
        ) from None
    except OSError as error:
        raise InputError(f"cannot write in {folder}: {error.strerror}; choose another place") from None
    try:
        (scratch / "new").mkdir()
        (scratch / "old").mkdir()
        yield scratch / "new"
        for file in (scratch / "new").rglob("*"):
            _flush(file)
        with _signals_deferred():
            _swap(scratch / "new", folder, scratch / "old", replaces)
        created = []
    finally:
        shutil.rmtree(scratch, ignore_errors=True)
        for parent in created:
            with suppress(OSError):
                parent.rmdir()


def _flush(path: Path) -> None:
    """Some file systems report a full disk only now, while the earlier output is still in place."""
    if path.is_file() and os.access(path, os.W_OK):
        with open(path, "ab") as file:
            os.fsync(file.fileno())


def _swap(new: Path, folder: Path, old: Path, replaces: Iterable[str]) -> None:
    names = sorted(entry.name for entry in new.iterdir())
    for name in names:
        if (folder / name).is_dir() and not (new / name).is_dir():
            raise InputError(f"the output {folder / name} is a folder; move it away or choose another place")
    if len(names) == 1 and not replaces and (new / names[0]).is_file():
        os.replace(new / names[0], folder / names[0])  # a reader never finds it missing
        return
    earlier = [name for name in sorted({*names, *replaces}) if os.path.lexists(folder / name)]
    moves = [(folder / name, old / name) for name in earlier] + [
        (new / name, folder / name) for name in names
    ]
    for done, (source, target) in enumerate(moves):
        try:
            os.replace(source, target)
        except OSError:
            for source, target in reversed(moves[:done]):
                os.replace(target, source)
            raise


@contextmanager
def _signals_deferred() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    caught: list[int] = []
    handlers = {
        number: signal.signal(number, lambda number, _: caught.append(number))
        for number in (signal.SIGINT, signal.SIGTERM)
    }
    try:
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        for pending in caught:
            signal.raise_signal(pending)
