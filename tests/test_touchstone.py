import pickle

import numpy as np
import pytest
import skrf
from hypothesis import given
from hypothesis import strategies as st

from cryocal import InputError
from cryocal.files.output import write_touchstone
from cryocal.files.touchstone import read_touchstone

ROWS = "1 0.1 0 10 0 0 0.01 -0.2 0\n2 0.3 0 9 0 0 0.02 -0.4 0\n"
CLEAN = "! 5 µm\n# GHz S RI R 50\n" + ROWS
EXPECTED = [[[0.1, 0.01j], [10, -0.2]], [[0.3, 0.02j], [9, -0.4]]]
VERSION_2 = "[Version] 2.0\n# GHz S RI R 50\n[Number of Ports] 2\n[Two-Port Data Order] {}\n[Reference]\n50 25\n"


def read(tmp_path, content, name="a.s2p"):
    (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_touchstone(tmp_path / name, ports=2)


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
        (ROWS, "line 1: expected a Touchstone option line"),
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
    theirs = skrf.Network(tmp_path / name)
    for found_f, found_s in (read_touchstone(tmp_path / name, ports=2), (theirs.f, theirs.s)):
        np.testing.assert_array_equal(found_f, f)
        np.testing.assert_array_equal(found_s, s)


@given(at=st.integers(0, len(CLEAN)), cut=st.integers(0, 6), insert=st.text(max_size=4))
def test_damaged_text_is_read_or_refused_but_never_crashes(tmp_path_factory, at, cut, insert):
    try:
        f, s = read(tmp_path_factory.getbasetemp(), CLEAN[:at] + insert + CLEAN[at + cut :])
    except InputError:
        return
    assert s.shape == (len(f), 2, 2)
