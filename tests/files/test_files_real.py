"""Files as instruments and laboratories saved them."""

import csv

import numpy as np
import pytest
import skrf

from cryocal.files.reader import expand_paths, read_measurement
from support import unpublished


def test_every_format_gives_the_expected_values(real_data):
    with unpublished(real_data / "formats/expected.csv").open() as table:
        rows = list(csv.DictReader(table))
    assert len(rows) >= 12
    for row in rows:
        found = read_measurement(real_data / "formats" / row["file"])
        assert (len(found.frequency_hz), len(found.file_ports)) == (int(row["points"]), int(row["ports"]))
        np.testing.assert_allclose(found.frequency_hz[[0, -1]], [float(row["f_first_hz"]), float(row["f_last_hz"])])
        for name in ("s11", "s21")[: int(row["ports"])]:
            expected = complex(float(row[f"{name}_re"]), float(row[f"{name}_im"]))
            assert found.trace(name.upper())[0] == pytest.approx(expected, rel=1e-8)


@pytest.mark.slow
def test_every_resonator_is_read_with_no_flags(real_data):
    paths = [path for path, _ in expand_paths([real_data / "resonators/*/*"])]
    assert len(paths) >= 60
    for path in paths:
        if path.suffix == ".s2p":
            network = skrf.Network(path)
            f, expected = network.f, network.s[:, 1, 0]
        else:
            layout = {"delimiter": ","} if path.suffix == ".csv" else {"skiprows": 1}
            f, db, degrees = np.loadtxt(path, unpack=True, **layout)
            expected = skrf.mathFunctions.dbdeg_2_reim(db, degrees)
        found = read_measurement(path)
        np.testing.assert_allclose(found.frequency_hz, f, rtol=1e-15)
        for prefer in ("S21", "S11"):
            np.testing.assert_allclose(found.trace(prefer), expected, rtol=1e-12)


@pytest.mark.parametrize("pattern", ["ta_4p902ghz/*-103dB*", "ta_5p661ghz/*-15dB*", "awkward/*6p834*"])
def test_the_noisiest_and_the_flattest_sweeps_saved_in_other_forms(real_data, tmp_path, pattern):
    (path,) = (real_data / "resonators").glob(pattern)
    f, db, degrees = np.loadtxt(path, delimiter=",", unpack=True)
    z = skrf.mathFunctions.dbdeg_2_reim(db, degrees)
    radians = np.unwrap(np.angle(z))
    for columns in ((f / 1e9, z.real, z.imag), (radians, db, f), (f / 1e6, abs(z), radians), (degrees, f, abs(z))):
        np.savetxt(tmp_path / "a.dat", np.column_stack(columns))
        np.testing.assert_allclose(read_measurement(tmp_path / "a.dat").trace("S21"), z, rtol=1e-12)
