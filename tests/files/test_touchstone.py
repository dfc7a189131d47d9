import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from cryocal import InputError
from cryocal.files.output import write_touchstone
from cryocal.files.reader import ReadOptions, read_measurement

ROWS = "1 0.1 0 10 0 0 0.01 -0.2 0\n2 0.3 0 9 0 0 0.02 -0.4 0\n"
CLEAN = "! 5 µm\n# GHz S RI R 50\n" + ROWS
EXPECTED = [[[0.1, 0.01j], [10, -0.2]], [[0.3, 0.02j], [9, -0.4]]]
VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n[Reference]\n50 25\n"


def read(tmp_path, content, name="a.s2p"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    found = read_measurement(tmp_path / name)
    return found.frequency_hz, found.two_port(allow_constants=True)


@pytest.mark.parametrize(
    "content",
    [
        *(CLEAN.encode(encoding) for encoding in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252")),
        CLEAN.replace("\n", "\r\n"),
        CLEAN.replace("\n", "\r"),
        CLEAN.replace(" ", "\t").rstrip(),
        "  # r 1.00 ri ghz s ! remark\n\n" + ROWS,
        "# GHz S RI\n" + "\n".join(reversed(ROWS.splitlines())),
        "# GHz S RI\n" + ROWS.replace(" 0 0 ", " 0\n 0 "),
        "# GHz S RI\n" + "\n".join(reversed(ROWS.splitlines())).replace(" 0 0 ", " 0\n 0 "),
        "# GHz S RI\n" + ROWS.replace(" 0 0 ", "\n0 0 "),
        "# Saved by a script\n# GHz S RI R 50 Ohm\n" + ROWS,
        CLEAN.replace(".", ","),
        CLEAN + ROWS,
        CLEAN + "3 0.9 0.1 20 0.2\n4 1.0 0.1 30 0.2\n",
        CLEAN + "! noise\n1 0.9 0.1 20 0.2\n2 1.0 0.1 30 0.2\n",
        "# MHz S MA\n1e3 0.1 0 10 0 0.01 90 0.2 180\n2e3 0.3 0 9 0 0.02 90 0.4 -180\n",
        VERSION_2.format("21_12") + "[Network Data]\n" + ROWS + "[Noise Data]\n3 1 0.1 20 10\n[End]\n",
        VERSION_2.format("12_21") + "[Network Data]\n1 0.1 0 0 0.01 10 0 -0.2 0\n2 0.3 0 0 0.02 9 0 -0.4 0\n",
    ],
)
def test_each_way_of_saving_gives_the_same_numbers(tmp_path, content):
    f, s = read(tmp_path, content)
    assert f.tolist() == [1e9, 2e9]
    np.testing.assert_allclose(s, EXPECTED, atol=1e-15)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "holds no data"),
        (ROWS, "--number-format"),
        (ROWS + CLEAN, "line 1: expected a Touchstone option line"),
        (CLEAN[:-8], "line 4.*cut off"),
        (CLEAN.replace("-0.2 0", "-0.2"), "line 3: expected 9 numbers"),
        (CLEAN.replace(" -0.2 0", ""), "line 3: expected 9 numbers"),
        (CLEAN.replace("0.3", "oops"), "line 4: 'oops' is not a number"),
        (CLEAN.replace("0.1", "0,1"), "decimal points"),
        (CLEAN.replace(" S ", " Z "), "Z-parameters"),
        (CLEAN.replace("GHz", "THz"), "'thz' has no meaning"),
        ("# GHz S RI\n1 0 0\n2 0 0\n3 0 0\n", "expected 9 numbers"),
        (VERSION_2.format("21_12") + "[Number of Frequencies] 3\n[Network Data]\n" + ROWS, "announces 3"),
    ],
)
def test_refusals_name_the_line_or_the_cause(tmp_path, content, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, content)


@pytest.mark.parametrize("protocol", [0, 4])
def test_a_pickle_is_never_run(tmp_path, protocol):
    marker = tmp_path / "ran"

    class Payload:
        def __reduce__(self):
            return marker.touch, ()

    with pytest.raises(InputError):
        read(tmp_path, pickle.dumps(Payload(), protocol))
    assert not marker.exists()


@pytest.mark.parametrize("name", ["a.s2p", "A.S2P", "a.ts"])
def test_what_we_write_comes_back_exactly_here_and_in_scikit_rf(tmp_path, name):
    f = np.linspace(4e9, 4e9 + 500, 1001)
    s = np.random.default_rng(0).standard_normal((1001, 2, 4)).view(complex)
    write_touchstone(tmp_path / name, f, s, ["two\n# lines, é"])
    ours, theirs = read_measurement(tmp_path / name), skrf.Network(tmp_path / name)
    for found_f, found_s in ((ours.frequency_hz, ours.two_port()), (theirs.f, theirs.s)):
        np.testing.assert_array_equal(found_f, f)
        np.testing.assert_array_equal(found_s, s)


@given(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 6), insert=st.text(max_size=4))
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, insert):
    try:
        f, s = read(tmp_path_factory.getbasetemp(), CLEAN[:at] + insert + CLEAN[at + cut :])
    except InputError:
        return
    assert s.shape == (len(f), 2, 2)


def four_port(points=5):
    s = np.random.default_rng(1).standard_normal((points, 4, 8)).view(complex)
    return skrf.Network(frequency=skrf.Frequency(1, 2, points, "GHz"), s=s)


@pytest.mark.parametrize("name", ["a.s4p", "a.txt"])
@pytest.mark.parametrize(("form", "unit"), [("ri", "Hz"), ("ma", "kHz"), ("db", "MHz"), ("db", "GHz")])
def test_ports_are_chosen_from_a_larger_file_by_scikit_rf(tmp_path, name, form, unit):
    network = four_port()
    network.frequency.unit = unit
    (tmp_path / name).write_text(network.write_touchstone("a", form=form, return_string=True))
    found = read_measurement(tmp_path / name, ReadOptions(ports=(4, 2)))
    np.testing.assert_allclose(found.frequency_hz, network.f)
    np.testing.assert_allclose(found.two_port(), network.s[:, [3, 1]][:, :, [3, 1]])
    np.testing.assert_allclose(found.trace("S21"), network.s[:, 1, 3])
    np.testing.assert_allclose(
        read_measurement(tmp_path / name, ReadOptions(parameter="s34")).trace("S21"), network.s[:, 2, 3]
    )
    with pytest.raises(InputError, match=r"4 ports.*--ports"):
        read_measurement(tmp_path / name).two_port()
    with pytest.raises(InputError, match="has the ports 1, 2, 3, 4"):
        read_measurement(tmp_path / name, ReadOptions(ports=(1, 5))).two_port()


@pytest.mark.parametrize("shape", ["Lower", "Upper"])
def test_half_a_matrix_agrees_with_scikit_rf(tmp_path, shape):
    header = (
        f"[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 3\n[Number of Frequencies] 1\n[Matrix Format] {shape}\n"
    )
    (tmp_path / "a.ts").write_text(header + "[Network Data]\n1 " + " ".join(map(str, range(12))) + "\n[End]\n")
    found = read_measurement(tmp_path / "a.ts", ReadOptions(ports=(2, 3)))
    np.testing.assert_array_equal(found.two_port(), skrf.Network(tmp_path / "a.ts").s[:, 1:, 1:])


def test_the_reference_impedance_changes_no_number(tmp_path):
    np.testing.assert_array_equal(read(tmp_path, CLEAN.replace("R 50", "R 75"))[1], EXPECTED)


@pytest.mark.parametrize("filler", [0, 1, 1e-10])
def test_filler_is_not_taken_for_a_measurement(tmp_path, filler):
    network = four_port()
    s = np.full((5, 2, 2), filler, complex)
    s[:, 0, 1] = network.s[:, 0, 1]
    write_touchstone(tmp_path / "a.s2p", network.f, s, [])
    found = read_measurement(tmp_path / "a.s2p")
    np.testing.assert_array_equal(found.trace("S21"), s[:, 0, 1])
    assert found.notes == ["Took S12, the only trace that was measured."]
    with pytest.raises(InputError, match="constant in place of S11, S21, S22"):
        found.two_port()
    s[:, 0, 0] = network.s[:, 0, 0]
    write_touchstone(tmp_path / "a.s2p", network.f, s, [])
    with pytest.raises(InputError, match="Choose from S11, S12 with --parameter"):
        read_measurement(tmp_path / "a.s2p").trace("S21")


def test_a_file_cut_within_its_last_number_is_refused(tmp_path):
    text = "# GHz S RI\n" + "".join(f"{row}" + f" {row / 7:.6e}" * 8 + "\n" for row in range(1, 21))
    assert len(read(tmp_path, text.rstrip())[0]) == 20
    with pytest.raises(InputError, match=r"line 21.*cut off"):
        read(tmp_path, text[:-5])


@pytest.mark.slow
@given(
    frequencies=st.sets(st.floats(0, 1e12), min_size=1, max_size=6),
    values=st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=48, max_size=48),
    name=st.sampled_from(["a.s2p", "a.ts"]),
)
def test_any_numbers_that_we_write_come_back_exactly(tmp_path_factory, frequencies, values, name):
    f, path = np.array(sorted(frequencies)), tmp_path_factory.getbasetemp() / name
    s = np.array(values).view(complex).reshape(-1, 2, 2)[: len(f)]
    write_touchstone(path, f, s, [])
    found = read_measurement(path)
    np.testing.assert_array_equal(found.frequency_hz, f)
    np.testing.assert_array_equal(found.two_port(allow_constants=True), s)
