"""Sweeps and results on the disk."""

import h5py
import numpy as np
import pytest

import cryocal
from cryocal.store.hdf5 import read_sweep, write_arrays, write_sweep
from cryocal.sweep import Sweep


def long_sweep(path, points=20_001):
    s = np.random.default_rng(points).standard_normal((points, 2, 4)).view(complex)
    write_sweep(path, Sweep(np.arange(points, dtype=float), s, None, {"name": "long"}))
    return s


@pytest.mark.parametrize("damage", ["first bit", "last bit", "checksum", "exchange", "zeros", "cut"])
def test_damage_to_a_long_sweep_is_noticed(tmp_path, damage):
    s = long_sweep(path := tmp_path / "a.h5")
    data = bytearray(path.read_bytes())
    start = data.index(s.tobytes()[:64])
    if damage == "exchange":
        data[start : start + 32] = data[start + 16 : start + 32] + data[start : start + 16]
    elif damage == "zeros":
        data[start + 4096 : start + 8192] = bytes(4096)
    elif damage == "cut":
        del data[start + s.nbytes // 2 :]
    else:
        data[start + {"first bit": 0, "last bit": s.nbytes - 1, "checksum": s.nbytes + 3}[damage]] ^= 1
    path.write_bytes(data)
    with pytest.raises(cryocal.CryocalError, match="is damaged"):
        read_sweep(path)


@pytest.mark.parametrize(
    "layout", [{"dtype": ">c16"}, {"shuffle": True}, {"compression": "gzip"}, {"chunks": (999, 2, 2)}, {"dtype": "c8"}]
)
def test_a_sweep_that_was_repacked_reads_the_same(tmp_path, layout):
    s = long_sweep(path := tmp_path / "a.h5")
    with h5py.File(path, "r+") as file:
        del file["s"]
        file.create_dataset("s", data=s, **{"fletcher32": True, "chunks": s.shape} | layout)
    np.testing.assert_allclose(read_sweep(path).s, s, rtol=1e-6)


def test_large_results_are_plain_hdf5(tmp_path):
    s = np.random.default_rng(0).standard_normal((20_001, 2, 4)).view(complex)
    given = {f"part_{number}": s[number::30].astype(np.complex64) for number in range(30)}
    given |= {"turned": s.transpose(1, 2, 0), "none": np.empty((0, 2)), "flags": (s.real > 0).astype(np.uint8)}
    write_arrays(tmp_path / "a.h5", given, {"name": "é" * 9000}, raw=False)
    with h5py.File(tmp_path / "a.h5") as file:
        assert set(file) == set(given)
        assert file.attrs["metadata"].count("00e9") == 9000
        for name, array in given.items():
            np.testing.assert_array_equal(file[name][:], array, strict=True)
