"""Arrays in NumPy, HDF5 and MATLAB files, and tables that hold more or less than one plain sweep."""

import pickle

import h5py
import numpy as np
import pytest
import scipy.io

import cryocal
from cryocal import InputError

F = np.linspace(5.9996e9, 6.0004e9, 101)
POWERS = np.array([0.0, -20.0, -40.0])


def hanger(qi):
    ql, noise = 1 / (1 / qi + 1e-5), np.random.default_rng(int(qi)).normal(size=(2, len(F)))
    return 0.1 * np.exp(0.7j) * (1 - ql * 1e-5 / (1 + 2j * ql * (F / 6e9 - 1))) + 2e-4 * (noise[0] + 1j * noise[1])


S, MAP = hanger(2e5), np.array([hanger(qi) for qi in (3e5, 2e5, 1e5)])
DB, DEG = 20 * np.log10(abs(S)), np.angle(S, deg=True)


def save(path, arrays, attributes=()):
    if path.suffix == ".npz":
        np.savez(path, **arrays)
    elif path.suffix == ".mat":
        scipy.io.savemat(path, arrays)
    else:
        with h5py.File(path, "w") as file:
            for name, values in arrays.items():
                file[name] = values
            for name, key, value in attributes:
                file[name].attrs[key] = value
    return path


def table(path, header, *columns):
    np.savetxt(path, np.column_stack(columns), delimiter=",", header=header, comments="")
    return path


def assert_is(found, s=S):
    np.testing.assert_allclose(found.frequency_hz, F, rtol=1e-12)
    np.testing.assert_allclose(found.trace(), s, rtol=1e-9)


LAYOUTS = {
    "complex": {"freq": F, "s21": S, "averages": 10},
    "unnamed": {"a": F, "b": S},
    "i_and_q": {"x": 3.0, "y": F / 1e9, "dataI": S.real, "dataQ": S.imag},
    "db_and_phase": {"frequencies": F, "mag_dB": DB, "phase_deg": DEG},
    "columns": {"data": np.column_stack([F, abs(S), DEG])},
    "rows": {"data": np.array([F, S.real, S.imag])},
    "complex_columns": {"data": np.column_stack([F, S])},
    "pairs": {"f": F, "trace": np.column_stack([S.real, S.imag])},
    "matrix": {"f": F, "s": np.moveaxis(np.array([[S / 2, S / 3], [S, S / 4]]), -1, 0)},
}


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_each_layout_in_each_container(tmp_path, layout, suffix):
    assert_is(cryocal.read_sweep(save(tmp_path / f"a{suffix}", LAYOUTS[layout])))


def test_records_structures_and_attributes(tmp_path):
    record = np.rec.fromarrays([F, abs(S), np.angle(S)], names="freq,signal,phase")
    assert_is(cryocal.read_sweep(save(tmp_path / "qibocal.npz", {"0": record})))
    assert_is(cryocal.read_sweep(save(tmp_path / "struct.mat", {"run": {"f": F, "S21": S, "note": "cold"}})))
    units = [("x0", "name", "Frequency"), ("x0", "units", "kHz"), ("y0", "name", "imag"), ("y1", "name", "real")]
    assert_is(cryocal.read_sweep(save(tmp_path / "quantify.h5", {"x0": F / 1e3, "y0": S.imag, "y1": S.real}, units)))
    keys = {"sweep_parameter_names": ["Frequency"], "value_names": ["phase", "ampl"]}
    keys |= {"sweep_parameter_units": ["Hz"], "value_units": ["deg", "V"]}
    data = {"Experimental Data/Data": np.column_stack([F, DEG, abs(S)])}
    assert_is(cryocal.read_sweep(save(tmp_path / "pycqed.h5", data, [("Experimental Data", *e) for e in keys.items()])))
    traces = {"Traces/VNA - S21": np.stack([S.real, S.imag], 1)[..., None], "Traces/VNA - S21_t0dt": [[F[0], 8000.0]]}
    assert_is(cryocal.read_sweep(save(tmp_path / "labber.h5", traces)))


def several_powers(tmp_path):
    long = np.tile(F, 3), MAP.real.ravel(), MAP.imag.ravel(), np.repeat(POWERS, len(F))
    wide = [part for s in MAP for part in (s.real, s.imag)]
    names = ",".join(f"{part} {power:g} dBm" for power in POWERS for part in ("re", "im"))
    return [
        save(tmp_path / "a.npz", {"freq": F, "powers": POWERS, "s21": MAP}),
        save(tmp_path / "b.mat", {"freq": np.tile(F, (3, 1)), "power_dBm": POWERS, "s21": MAP}),
        save(tmp_path / "qkit.h5", {"d/frequency": F, "d/power": POWERS, "d/real": MAP.real.T, "d/imag": MAP.imag.T}),
        table(tmp_path / "long.csv", "f,re,im,Power (dBm)", *long),
        table(tmp_path / "mixed.csv", "f,re,im,power", *(each.reshape(3, -1).T.ravel() for each in long)),
        table(tmp_path / "wide.csv", f"freq,{names}", F, *wide),
    ]


def test_several_powers_in_one_file(tmp_path):
    for path in several_powers(tmp_path):
        sweeps = cryocal.read_sweeps(path)
        assert [each.power_dbm for each in sweeps] == [0, -20, -40], path
        for found, s in zip(sweeps, MAP, strict=True):
            assert_is(found, s)
        assert_is(cryocal.read_sweep(path, sweep=2), MAP[1])
        with pytest.raises(InputError, match=r"3 sweeps \(1: 0 dBm; 2: -20 dBm.*--sweep"):
            cryocal.read_sweep(path)


def test_an_unclear_container_lists_its_arrays_and_the_flag_picks(tmp_path):
    path = save(tmp_path / "a.npz", {"f": F, "before": MAP[0], "after": S})
    with pytest.raises(InputError, match=r"f \(101\), before \(101\), after \(101\).*--datasets"):
        cryocal.read_sweep(path)
    assert_is(cryocal.read_sweep(path, datasets="f,after"))


def test_nothing_is_unpickled_and_no_link_is_followed(tmp_path):
    class Trap:
        def __reduce__(self):
            return (tmp_path / "ran").mkdir, ()

    np.savez(tmp_path / "a.npz", data=np.array([Trap()], object))
    np.save(tmp_path / "b.npy", np.array([Trap()], object))
    (tmp_path / "c.npz").write_bytes(pickle.dumps(Trap()))
    other = save(tmp_path / "other.h5", {"s": S})
    save(tmp_path / "d.h5", {"f": F, "s": h5py.ExternalLink(str(other), "s")})
    for name in ("a.npz", "b.npy", "c.npz", "d.h5"):
        with pytest.raises(InputError):
            cryocal.read_sweep(tmp_path / name)
    assert not (tmp_path / "ran").exists()
    assert_is(cryocal.read_sweep(save(tmp_path / "e.npz", {"f": F, "s": S, "settings": np.array({"a": Trap()})})))


@pytest.mark.parametrize("suffix", [".npz", ".h5", ".mat"])
def test_a_container_that_is_cut_off_is_refused(tmp_path, suffix):
    path = save(tmp_path / f"a{suffix}", LAYOUTS["complex"])
    path.write_bytes(path.read_bytes()[:1500])
    with pytest.raises(InputError, match="damaged"):
        cryocal.read_sweep(path)


@pytest.mark.parametrize("sign", [1, -1])
def test_a_return_loss_has_either_sign_and_is_s11(tmp_path, sign):
    path = table(tmp_path / "a.csv", "Frequency(Hz),Return Loss(dB),Phase(deg),|Z|,Theta", F, sign * DB, DEG, -DB, DEG)
    trace = cryocal.read_sweep(path).named_trace("S11")
    assert (trace.name, trace.name_is_sure) == ("S11", True)
    np.testing.assert_allclose(trace.s, S)


def test_detunings_need_a_centre_and_a_guessed_unit_is_a_warning(tmp_path):
    path = table(tmp_path / "a.csv", "", (F - 6e9) / 1e3, DB, DEG)
    with pytest.raises(InputError, match="--center"):
        cryocal.read_sweep(path)
    assert_is(guessed := cryocal.read_sweep(path, center_hz=6e9))
    assert "kHz" in guessed.warnings[0]
    path = table(tmp_path / "b.csv", "Detuning (MHz),re,im", (F - 6e9) / 1e6, S.real, S.imag)
    assert_is(stated := cryocal.read_sweep(path, center_hz=6e9))
    assert not stated.warnings
    assert_is(cryocal.read_sweep(table(tmp_path / "c.csv", "f,re,im", F, S.real, S.imag), center_hz=6e9))


@pytest.mark.parametrize(("header", "columns"), [("", [DB]), ("", [abs(S)]), ("f,S21 dB,phase", [DB, 0 * DB])])
def test_a_magnitude_alone_is_marked(tmp_path, header, columns):
    found = cryocal.read_sweep(table(tmp_path / "a.csv", header, F, *columns))
    assert found.magnitude_only
    assert_is(found, abs(S))


def test_a_few_blank_points_are_left_out_with_a_note(tmp_path):
    lines = table(path := tmp_path / "a.csv", "f,re,im", F, S.real, S.imag).read_text().splitlines()
    lines[10], lines[20], lines[30], lines[40] = f"{F[9]},,", f"{F[19]},nan,1", f"{F[29]},#N/A,1", "nan,nan,nan"
    path.write_text("\n".join(lines) + "\n")
    trace = (found := cryocal.read_sweep(path)).named_trace()
    np.testing.assert_allclose(trace.s, np.delete(S, [9, 19, 29, 39]))
    assert "Left out 3 of 100" in found.notes[-1]


def test_odd_touchstone_and_a_block_with_no_end(tmp_path):
    def touchstone(name, comment, *columns, delimiter=" "):
        header = f"! {comment}\n# Hz S RI R 50"
        np.savetxt(tmp_path / name, np.column_stack([F, *columns]), header=header, comments="", delimiter=delimiter)
        return cryocal.read_sweep(tmp_path / name)

    assert_is(touchstone("five.s1p", "", S.real, S.imag, DB, DEG))
    assert_is(touchstone("five.s2p", "", DB, DEG, S.real, S.imag))
    assert_is(touchstone("commas.s1p", "", S.real, S.imag, delimiter=","))
    named, unnamed = (touchstone("a.s1p", text, S.real, S.imag).named_trace() for text in ("Measurement: S21", ""))
    assert (named.name, named.name_is_sure, unnamed.name, unnamed.name_is_sure) == ("S21", True, "S11", False)
    assert_is(found := cryocal.read_sweep(table(tmp_path / "a.csv", "BEGIN CH1_DATA\nf,re,im", F, S.real, S.imag)))
    assert "no END" in found.notes[0]


def test_a_last_column_with_a_name_and_no_values_does_not_hide_the_header(tmp_path):
    rows = "".join(f"{hz},{-db},{deg},\n" for hz, db, deg in zip(F, DB, DEG, strict=True))
    (path := tmp_path / "a.csv").write_text("Frequency(Hz),Return Loss(dB),Phase(deg),SWR\n" + rows)
    assert_is(cryocal.read_sweep(path))
