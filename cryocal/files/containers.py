"""List the numeric arrays in a NumPy, HDF5 or MATLAB file. Nothing is unpickled, and no other file is followed."""

import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cryocal.files.contents import UnreadableFile

MAX_ARRAY_BYTES = 1_000_000_000
_MAX_ARRAYS = 2000
_MAX_DEPTH = 8
_HDF5_MARK = b"\x89HDF\r\n\x1a\n"
_COMPLEX_FIELDS = (("r", "i"), ("real", "imag"), ("re", "im"))


@dataclass(frozen=True)
class NamedArray:
    path: str
    """Its place in the file, with "/" between the levels."""
    values: NDArray[Any]
    """Real or complex numbers, without axes of length 1."""
    description: str = ""
    """A name and a unit from its attributes."""
    column_names: tuple[str, ...] = ()


def read_arrays(path: Path) -> list[NamedArray] | None:
    """Return the file's arrays, or None if it is not such a container."""
    try:
        if not path.is_file():  # a pipe can be read only once
            return None
        with path.open("rb") as file:
            head = file.read(520)
    except (OSError, ValueError):
        return None  # the text reader says what is wrong
    if _HDF5_MARK in (head[:8], head[512:]):  # MATLAB 7.3 puts its own header first
        kind, reader = "HDF5", _hdf5
    elif head.startswith(b"MATLAB 5.0 MAT-file"):
        kind, reader = "MATLAB", _matlab
    elif head.startswith(b"\x93NUMPY") or (head.startswith(b"PK\x03\x04") and b".npy" in head[:300]):
        kind, reader = "NumPy", _numpy
    else:
        return None
    found, total_bytes = [], 0
    try:
        for array in reader(path):
            found.append(array)
            _require_small(total_bytes := total_bytes + array.values.nbytes)
            if len(found) > _MAX_ARRAYS:
                raise UnreadableFile(f"it holds more than {_MAX_ARRAYS} arrays. Save the sweep in a file of its own.")
    except UnreadableFile:
        raise
    except Exception as error:  # each library has many errors of its own for a damaged file
        raise UnreadableFile(f"this {kind} file is damaged ({str(error)[:100]}). Save it again.") from None
    return found


def _require_small(size_bytes: int) -> None:
    if size_bytes > MAX_ARRAY_BYTES:
        raise UnreadableFile(f"its arrays take more than {MAX_ARRAY_BYTES / 1e6:g} MB. Save the sweep by itself.")


def _flattened(path: str, values: Any, description: str = "", columns: tuple[str, ...] = ()) -> Iterator[NamedArray]:
    """Yield an array, or the fields of a record array or a MATLAB structure."""
    if not isinstance(values, np.ndarray | np.generic) or path.count("/") > _MAX_DEPTH:
        return
    values = np.squeeze(values)
    if fields := values.dtype.names:
        if tuple(map(str.lower, fields)) in _COMPLEX_FIELDS and values.dtype[0].kind in "fiu":
            yield from _flattened(path, values[fields[0]] + 1j * values[fields[1]], description)
            return
        for field in fields:
            yield from _flattened(f"{path}/{field}", values[field])
    elif values.dtype.kind == "O" and values.size <= _MAX_ARRAYS:
        for number, item in enumerate(values.flat, 1):
            yield from _flattened(f"{path}/{number}" if values.ndim else path, item)
    elif values.dtype.kind in "fiuc" and values.size:
        yield NamedArray(path, np.asarray(values, complex if values.dtype.kind == "c" else float), description, columns)


def _numpy(path: Path) -> Iterator[NamedArray]:
    pickled = "it holds Python objects, which are never loaded because they can run code. Save plain arrays."
    if not zipfile.is_zipfile(path):
        try:
            yield from _flattened("array", np.load(path, allow_pickle=False, mmap_mode="r"))
        except ValueError as error:
            raise UnreadableFile(pickled) if "object" in str(error).lower() else error from None
        return
    with zipfile.ZipFile(path) as archive:
        _require_small(sum(member.file_size for member in archive.infolist()))
    has_objects, has_arrays = False, False
    with path.open("rb") as handle, np.load(handle, allow_pickle=False) as file:
        for name in file.files:
            try:
                values = file[name]
            except ValueError as error:
                if "allow_pickle" not in str(error):
                    raise
                has_objects = True
                continue
            for array in _flattened(name, values):
                has_arrays |= array.values.size > 1
                yield array
    if has_objects and not has_arrays:
        raise UnreadableFile(pickled)


def _matlab(path: Path) -> Iterator[NamedArray]:
    import scipy.io  # slow to import

    with path.open("rb") as handle:
        _require_small(sum(8 * int(np.prod(shape, dtype=float)) for _, shape, _ in scipy.io.whosmat(handle)))
        handle.seek(0)
        for name, values in scipy.io.loadmat(handle).items():
            yield from _flattened(name, values)


def _hdf5(path: Path) -> Iterator[NamedArray]:
    import h5py

    with path.open("rb") as handle, h5py.File(handle, "r") as file:
        names: list[str] = []
        file.visit(names.append)  # this follows no link to another file
        for name in names:
            dataset = file[name]
            if not isinstance(dataset, h5py.Dataset) or dataset.external or dataset.is_virtual or not dataset.size:
                continue
            if dataset.dtype.hasobject:
                continue
            _require_small(dataset.nbytes)
            if (time_base := file.get(f"{name}_t0dt")) is not None and dataset.ndim == 3:
                yield from _labber_trace(name, dataset[()], time_base[()])
            else:
                yield from _flattened(name, dataset[()], _description(dataset), _column_names(dataset))


def _labber_trace(name: str, values: NDArray[Any], start_and_step: NDArray[Any]) -> Iterator[NamedArray]:
    """Labber stores (point, real or imaginary, sweep), and the frequencies as a start and a step."""
    steps = np.arange(len(values))
    yield from _flattened(f"{name}/frequency", start_and_step[:, :1] + start_and_step[:, 1:2] * steps, "Hz")
    traces = values[:, 0] + 1j * values[:, 1] if values.shape[1] == 2 else values[:, 0]
    yield from _flattened(f"{name}/{name.rpartition('/')[2]}", traces.T)


def _texts(attributes: Any, *keys: str) -> list[str]:
    """Return the texts in the first of these attributes that exists."""
    for key in keys:
        if key in attributes:
            items = np.atleast_1d(attributes[key]).ravel()[:100]
            return [each.decode(errors="replace") if isinstance(each, bytes) else str(each) for each in items]
    return []


def _description(dataset: Any) -> str:
    words = _texts(dataset.attrs, "long_name", "label", "name")[:1] + _texts(dataset.attrs, "units", "unit")[:1]
    return " ".join(word.strip("\"'") for word in words)


def _column_names(dataset: Any) -> tuple[str, ...]:
    """PycQED names the columns in the attributes of the group; others do so in those of the dataset."""
    group = dataset.parent.attrs
    names = _texts(group, "sweep_parameter_names") + _texts(group, "value_names")
    units = _texts(group, "sweep_parameter_units") + _texts(group, "value_units")
    if names and len(units) == len(names):
        return tuple(f"{name} ({unit})" for name, unit in zip(names, units, strict=True))
    return tuple(names or _texts(dataset.attrs, "columns", "column_names", "labels", "names"))
