"""HDF5 files that appear whole or not at all, and sweeps in them."""

import io
import json
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from cryocal.disk import reserve, whole_file, write_whole
from cryocal.errors import CryocalError
from cryocal.store.checksum import fletcher32_fits
from cryocal.sweep import Sweep

_LARGE_BYTES = 500_000  # beyond this, the library's copies and checksums take longer than the disk


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], metadata: Mapping[str, Any], *, raw: bool) -> None:
    """`raw` data cannot be rebuilt, so it gets checksums and is synced to the disk."""
    if not raw and sum(array.nbytes for array in arrays.values()) > _LARGE_BYTES:
        _write_in_place(path, arrays, metadata)
        return
    # Built in memory: the HDF5 library copes badly with a disk that fills under it.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **({"fletcher32": True, "chunks": array.shape} if raw else {}))
        file.attrs["metadata"] = json.dumps(metadata)
    write_whole(path, image.getbuffer(), sync=raw)


class _Outline(io.RawIOBase):
    """Stands in for a file, and keeps only what is written to it."""

    def __init__(self) -> None:
        self.writes: list[tuple[int, memoryview]] = []
        self.size = self._position = 0

    def seek(self, offset: int, whence: int = io.SEEK_SET) -> int:
        self._position = offset + (0, self._position, self.size)[whence]
        return self._position

    def write(self, data: Any) -> int:
        self.writes.append((self._position, memoryview(bytes(data))))
        self.size = max(self.size, self.seek(len(data), io.SEEK_CUR))
        return len(data)

    def truncate(self, size: int | None = None) -> int:
        self.size = self._position if size is None else size
        return self.size


def _write_in_place(path: Path, arrays: Mapping[str, NDArray[Any]], metadata: Mapping[str, Any]) -> None:
    """The library only sets places aside for the arrays, which go there with no copy on the way."""
    outline = _Outline()

    def lay_out() -> list[int]:
        with h5py.File(outline, "w") as file:
            file.attrs["metadata"] = json.dumps(metadata)
            return [_set_aside(file, name, array) for name, array in arrays.items()]

    with ThreadPoolExecutor(1) as aside:  # where no Ctrl-C can land in a call that the library makes
        offsets = aside.submit(lay_out).result()
    contents = (np.ascontiguousarray(array).data for array in arrays.values())
    with whole_file(path, sync=False) as target:
        reserve(target, outline.size)
        for offset, data in (*outline.writes, *zip(offsets, contents, strict=True)):
            target.seek(offset)
            target.write(data)


def _set_aside(file: h5py.File, name: str, array: NDArray[Any]) -> int:
    options = h5py.h5p.create(h5py.h5p.DATASET_CREATE)
    options.set_alloc_time(h5py.h5d.ALLOC_TIME_EARLY)
    options.set_fill_time(h5py.h5d.FILL_TIME_NEVER)
    options.set_obj_track_times(False)
    kind, space = h5py.h5t.py_create(array.dtype, logical=True), h5py.h5s.create_simple(array.shape)
    return h5py.h5d.create(file.id, name.encode(), kind, space, dcpl=options).get_offset() or 0


def write_sweep(path: Path, sweep: Sweep) -> None:
    if path.exists():
        raise CryocalError(f"{path} exists already, and raw sweeps are never replaced.")
    arrays: dict[str, NDArray[Any]] = {"frequency_hz": sweep.frequency_hz, "s": sweep.s}
    if sweep.switch_terms is not None:
        arrays["switch_forward"], arrays["switch_reverse"] = sweep.switch_terms
    write_arrays(path, arrays, sweep.metadata, raw=True)


def read_sweep(path: Path) -> Sweep:
    try:
        with path.open("rb") as handle, h5py.File(handle, "r") as file:  # by handle, so that it takes no lock
            read = partial(_read_array, file, handle)
            terms = (read("switch_forward"), read("switch_reverse")) if "switch_forward" in file else None
            return Sweep(read("frequency_hz"), read("s"), terms, json.loads(file.attrs["metadata"]))
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise CryocalError(f"{path} is damaged ({error}). Restore it from a copy.") from error


def _read_array(file: h5py.File, handle: io.BufferedReader, name: str) -> NDArray[Any]:
    """Straight from the disk, if it lies as it was written and its checksum fits. The library judges all else."""
    dataset = file[name]
    if (offset := _offset_of_only_chunk(dataset)) is not None:
        array = np.empty(dataset.shape, dataset.dtype)
        handle.seek(offset)
        if handle.readinto(array.data) == array.nbytes and fletcher32_fits(array, handle.read(4)):
            return array
    found: NDArray[Any] = dataset[:]
    return found


def _offset_of_only_chunk(dataset: h5py.Dataset) -> int | None:
    if not (
        dataset.nbytes > _LARGE_BYTES
        and dataset.chunks == dataset.shape
        and dataset.fletcher32
        and dataset.id.get_create_plist().get_nfilters() == 1
        and dataset.dtype in (float, complex)
        and dataset.id.get_type() == h5py.h5t.py_create(dataset.dtype)
        and dataset.id.get_num_chunks() == 1
    ):
        return None
    chunk = dataset.id.get_chunk_info(0)
    return int(chunk.byte_offset) if chunk.size == dataset.nbytes + 4 else None
