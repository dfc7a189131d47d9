"""Results kept on disk under a digest of all that they depend on. Any file here can be deleted at any time.

A file is a checksum, a line of JSON, and the bytes of any arrays. Reading one runs no code that it brings.
"""

import contextlib
import dataclasses
import functools
import hashlib
import json
import platform
import sys
from importlib.metadata import version
from pathlib import Path
from typing import Any, cast

import numpy as np

from cryocal.disk import write_whole
from cryocal.version import __version__

_SUFFIX = ".cached"
_CHECKSUM_BYTES = 32
_RECORDS_OF = "cryocal.resonators."
"""The modules whose dataclasses may be stored."""


class Cache:
    """Keeps plain data, arrays and the records of fits. With no folder it keeps nothing."""

    def __init__(self, folder: Path | None = None, *, writable: bool = True) -> None:
        self.folder, self._writable = folder, writable
        self._used: set[str] = set()

    def get(self, key: str) -> Any:
        """Return what was put under this key by the same code, or None."""
        if self.folder is None:
            return None
        self._used.add(name := _file_name(key))
        try:
            stored = (self.folder / name).read_bytes()
        except OSError:
            return None
        checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
        if checksum != hashlib.sha256(name.encode() + content).digest():
            return None
        text, _, arrays = content.partition(b"\n")
        try:
            return json.loads(text, object_hook=functools.partial(_decoded, arrays=arrays))
        except (KeyError, TypeError, ValueError, AttributeError):
            return None

    def put(self, key: str, value: object) -> None:
        """A value of a kind that cannot be stored is left out, and so is any value if the disk refuses it."""
        if self.folder is None or not self._writable:
            return
        self._used.add(name := _file_name(key))
        with contextlib.suppress(OSError, TypeError):
            arrays = bytearray()
            content = json.dumps(_encoded(value, arrays)).encode() + b"\n" + arrays
            self.folder.mkdir(parents=True, exist_ok=True)
            write_whole(self.folder / name, hashlib.sha256(name.encode() + content).digest() + content, sync=False)

    def forget_unused(self) -> None:
        """Delete all that this object has not been asked for."""
        for path in self.folder.glob(f"*{_SUFFIX}") if self.folder and self._writable else ():
            if path.name not in self._used:
                with contextlib.suppress(OSError):
                    path.unlink()


def digest_of(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _file_name(key: str) -> str:
    return hashlib.sha256(f"{_code_digest()} {key}".encode(errors="backslashreplace")).hexdigest()[:32] + _SUFFIX


@functools.cache
def _code_digest() -> str:
    """Cover the source and not only its version number, and the libraries that do the arithmetic."""
    versions = platform.python_version(), np.__version__, version("scipy"), __version__
    digest = hashlib.sha256(repr(versions).encode())
    for path in sorted(Path(__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()


def _encoded(value: Any, arrays: bytearray) -> Any:
    """Return plain data. Every JSON object in it has one key, which names the kind of value that it stands for."""
    if value is None or (kind := type(value)) in (str, int, float, bool):
        return value
    if kind is list:
        return [_encoded(each, arrays) for each in value]
    if kind is tuple:
        return {"tuple": _encoded(list(value), arrays)}
    if kind is dict:
        return {"dict": [[_encoded(key, arrays), _encoded(each, arrays)] for key, each in value.items()]}
    if kind is complex:
        return {"complex": [value.real, value.imag]}
    if isinstance(value, np.ndarray | np.generic) and value.dtype.kind in "biufc":
        place = [value.dtype.str, value.shape, len(arrays), value.size]
        arrays += value.tobytes()
        return {"array" if isinstance(value, np.ndarray) else "scalar": place}
    if dataclasses.is_dataclass(value) and kind.__module__.startswith(_RECORDS_OF):
        fields = [_encoded(getattr(value, each.name), arrays) for each in dataclasses.fields(value)]
        return {"record": [kind.__module__, kind.__name__, fields]}
    raise TypeError(f"A {kind.__name__} cannot be cached.")


def _decoded(tagged: dict[str, Any], arrays: bytes) -> Any:
    ((tag, parts),) = tagged.items()
    if tag in ("array", "scalar"):
        dtype, shape, offset, count = parts
        array = np.frombuffer(arrays, dtype, count, offset)
        return array[0] if tag == "scalar" else array.reshape(shape).copy()
    if tag == "record":
        module, name, fields = parts
        kind: Any = getattr(sys.modules[module], name)
        if not (dataclasses.is_dataclass(kind) and kind.__module__.startswith(_RECORDS_OF)):
            raise TypeError(f"A {name} cannot be cached.")
        record: Any = object.__new__(cast(Any, kind))
        vars(record).update(zip((each.name for each in dataclasses.fields(kind)), fields, strict=True))
        return record
    if tag == "complex":
        return complex(*parts)
    return dict(parts) if tag == "dict" else tuple(parts)
