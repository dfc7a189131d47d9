"""Read and write sweeps and arrays as HDF5 files, which appear whole or not at all."""

import io
import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import h5py
from numpy.typing import NDArray

from cryocal.disk import write_whole
from cryocal.errors import CryocalError
from cryocal.sweep import Sweep, SweepInfo


def write_arrays(path: Path, arrays: Mapping[str, NDArray[Any]], metadata: Mapping[str, Any], *, raw: bool) -> None:
    """Write named arrays. `raw` data cannot be rebuilt, so it gets checksums and is synced to the disk."""
    # Built in memory: the HDF5 library copes badly with a disk that fills under it.
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        for name, array in arrays.items():
            file.create_dataset(name, data=array, **({"fletcher32": True, "chunks": array.shape} if raw else {}))
        file.attrs["metadata"] = json.dumps(metadata)
    write_whole(path, image.getbuffer(), sync=raw)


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
            terms = (file["switch_forward"][:], file["switch_reverse"][:]) if "switch_forward" in file else None
            return Sweep(file["frequency_hz"][:], file["s"][:], terms, json.loads(file.attrs["metadata"]))
    except (OSError, KeyError, ValueError, RuntimeError) as error:
        raise CryocalError(f"{path} is damaged ({error}). Restore it from a copy.") from error


def read_info(path: Path) -> SweepInfo:
    """Read a sweep's metadata without its arrays, which are a thousand times larger."""
    with path.open("rb") as handle, h5py.File(handle, "r") as file:
        return SweepInfo.from_metadata(dict(json.loads(file.attrs["metadata"])))
