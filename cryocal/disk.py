"""Reading text as people save it, and writing files that are whole or absent."""

import codecs
import contextlib
import json
import os
import time
import uuid
from collections.abc import Iterator
from pathlib import Path
from typing import BinaryIO

from cryocal.errors import InputError

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class NotText(InputError):
    """The file is binary."""


def user_folder() -> Path:
    """Return this account's folder for the error log and other small records."""
    import platformdirs  # `status` needs this module, and must start quickly

    return Path(os.environ.get("CRYOCAL_STATE_DIR") or platformdirs.user_state_dir("cryocal", appauthor=False))


def lock_folder() -> Path:
    """Return the folder of locks and switch positions. All accounts on a PC share it, as they share the instruments.

    It is returned even if it is read-only: a private folder in its place would hide what other accounts do.
    """
    if os.environ.get("CRYOCAL_STATE_DIR"):
        return user_folder() / "benches"
    folder = Path(os.environ.get("PUBLIC", "C:/Users/Public") if os.name == "nt" else "/tmp", "cryocal-locks")
    with contextlib.suppress(OSError):
        folder.mkdir()
        folder.chmod(0o777)
    return folder if folder.is_dir() and not folder.is_symlink() else user_folder() / "benches"


def read_text(path: Path, *, max_bytes: int) -> str:
    """Read a text file in UTF-8, UTF-16 or Windows-1252, with any line ends. Binary files are refused."""
    try:
        if path.is_dir():
            is_empty = not any(each.is_file() for each in path.iterdir())
            raise InputError(f"{path} is a folder{' with no files in it' if is_empty else ', not a file'}.")
        with path.open("rb") as file:
            size = os.fstat(file.fileno()).st_size  # 0 for a pipe
            too_large = size > max_bytes
            data = b"" if too_large else file.read(size or max_bytes)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    if too_large:
        raise InputError(f"{path} is larger than {max_bytes / 1e6:g} MB. Is it the right file?")
    text = _decode(data)
    if (at := text.find("\0")) > 1000:
        line = text.count("\n", 0, at) + 1
        raise InputError(
            f"{path}, line {line}: the text turns into zero bytes. Was the file cut off while being saved?"
        )
    if at >= 0:
        raise NotText(f"{path} is not a text file.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _decode(data: bytes) -> str:
    encodings = [encoding for mark, encoding in _MARKS if data.startswith(mark)][:1]
    if not encodings and data[:2].count(0) == 1:  # UTF-16 without its mark
        encodings = ["utf-16-be" if data[0] == 0 else "utf-16-le"]
    if encodings:
        return data.decode(encodings[0], errors="replace")  # a file that was cut off may end in half a character
    for encoding in ("utf-8", "cp1252"):
        with contextlib.suppress(UnicodeDecodeError):
            return data.removeprefix(codecs.BOM_UTF8).decode(encoding)
    return data.decode("latin-1")


def write_whole(path: Path, data: bytes | memoryview | str, *, sync: bool = True) -> None:
    """Write a file so that a crash leaves either the old contents or the new."""
    with whole_file(path, sync=sync) as file:
        file.write(data.encode(errors="replace") if isinstance(data, str) else data)


@contextlib.contextmanager
def whole_file(path: Path, *, sync: bool) -> Iterator[BinaryIO]:
    """Write under a temporary name, then rename. `sync=False` is for what can be rebuilt."""
    temporary = path.with_name(f".{uuid.uuid4().hex}.tmp")
    try:
        with temporary.open("wb") as file:
            yield file
            if sync:
                file.flush()
                os.fsync(file.fileno())
        _replace(temporary, path)
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(path)) from error
    finally:
        temporary.unlink(missing_ok=True)
    if sync:
        sync_folder(path.parent)


def append_line(path: Path, record: object) -> int:
    """Add a line of JSON to a file, sync it, and return the file's size. A torn last line is ended first."""
    with path.open("a+b") as file:
        size = file.tell()
        file.seek(max(size - 1, 0))
        after_torn_line = size > 0 and file.read(1) != b"\n"
        file.write((b"\n" if after_torn_line else b"") + json.dumps(record).encode() + b"\n")
        file.flush()
        os.fsync(file.fileno())
        if size == 0:
            sync_folder(path.parent)
        return file.tell()


def sync_folder(path: Path) -> None:
    """Make the names in a folder outlast a power cut. Syncing a file keeps its contents, but not its name."""
    with contextlib.suppress(OSError):  # Windows and some network drives cannot sync a folder
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def _replace(source: Path, target: Path) -> None:
    """Rename a file over another. Windows refuses while a reader has either open, so there it is tried for 5 s."""
    for _ in range(50 if os.name == "nt" else 0):
        with contextlib.suppress(PermissionError):
            source.replace(target)
            return
        time.sleep(0.1)
    source.replace(target)


def sync_path(path: Path) -> None:
    """Make a folder itself outlast a power cut. Any folder above it may be new too."""
    for parent in path.absolute().parents:
        sync_folder(parent)


def make_folder(path: Path) -> None:
    try:
        path.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot make the folder {path}: {error.strerror}.") from error
