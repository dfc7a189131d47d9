"""`calibrate` on files in other forms, and what it needs of paths, grids and units."""

import json
from pathlib import Path

import numpy as np
import pytest
import skrf

from cryocal import InputError, units
from cryocal.calibration.grids import require_same_grid
from cryocal.files.reader import expand_paths
from support import cli
from support.synthetic import network, rig

FLAGS = {
    "thru": ["--thru", "thru.s2p"],
    "reflect": ["--reflect", "reflect.s2p"],
    "lines": ["--line", "line_1.s2p=19.4mm", "--line", "line_2.s2p=25.6mm"],
    "terms": ["--switch-terms", "forward.s1p", "reverse.s1p"],
}


class Folder:
    """A kit and a device written by scikit-rf into the current folder."""

    def __init__(self, **options):
        self.rig = rig(points=41, **options)
        self.kit, self.device = self.rig.kit(), self.rig.device()
        self.raw = self.rig.raw(self.device)
        (line_1, _), (line_2, _) = self.kit["lines"]
        forward, reverse = self.rig.switch_terms
        files = {"thru": self.kit["thru"], "reflect": self.kit["reflect"], "line_1": line_1, "line_2": line_2}
        for name, data in (files | {"forward": forward, "reverse": reverse, "dut": self.raw}).items():
            data.write_touchstone(name)

    def write(self, name, s):
        network(self.rig.f, s).write_touchstone(name)

    def write_table(self, name):
        pairs = [(i, j) for i in (1, 0) for j in (0, 1)]
        header = "freq[GHz];" + ";".join(f"db:Trc_S{i + 1}{j + 1};ang:Trc_S{i + 1}{j + 1}" for i, j in pairs)
        columns = [part[:, i, j] for i, j in pairs for part in (self.raw.s_db, self.raw.s_deg)]
        np.savetxt(name, np.column_stack([self.rig.f / 1e9, *columns]), delimiter=";", header=header, comments="")

    def calibrate(self, *arguments, status=0, **flags):
        given = [word for words in (FLAGS | flags).values() for word in words]
        return cli("calibrate", *given, "--out", "out", *arguments, status=status)

    def assert_corrected(self, name="dut.s2p"):
        np.testing.assert_allclose(skrf.Network(f"out/{name}").s, self.device.s, atol=1e-9)


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return Folder(switch_size=0.2)


def test_a_reflect_as_two_one_ports(folder):
    folder.write("port1", folder.kit["reflect"].s[:, :1, :1])
    folder.write("port2", folder.kit["reflect"].s[:, 1:, 1:])
    assert "--reflect twice" in folder.calibrate("dut.s2p", reflect=["--reflect=port1.s1p"], status=2).stderr
    assert "same trace" in folder.calibrate("dut.s2p", reflect=["--reflect=port1.s1p"] * 2, status=2).stderr
    folder.calibrate("dut.s2p", reflect=["--reflect=port1.s1p", "--reflect=port2.s1p"])
    folder.assert_corrected()


def test_filler_is_harmless_across_a_reflect_and_refused_in_a_device(folder):
    folder.write("reflect", folder.kit["reflect"].s + np.array([[0, 1], [1, 0]]))
    assert "Warning" not in folder.calibrate("dut.s2p").stderr
    folder.assert_corrected()
    folder.write("half", folder.raw.s * [1, 0])
    assert "constant in place of S12, S22" in folder.calibrate("half.s2p", status=2).stderr


def test_computed_standards_are_not_filler(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    folder = Folder(boxes=False)
    folder.device.s[:, 0, 1] = 0.01
    folder.write("dut", folder.device.s)
    folder.calibrate("dut.s2p", terms=[])
    folder.assert_corrected()


@pytest.mark.parametrize("places", [((1, 0), (0, 1)), ((0, 0), (1, 1))])
def test_switch_terms_as_one_two_port(folder, places):
    s = np.zeros((41, 2, 2), complex)
    for (i, j), term in zip(places, folder.rig.switch_terms, strict=True):
        s[:, i, j] = term.s[:, 0, 0]
    folder.write("terms", s)
    assert "forward switch term" in folder.calibrate("dut.s2p", terms=["--switch-terms-file=terms.s2p"]).stderr
    folder.assert_corrected()
    assert "--switch-terms-file" in folder.calibrate("dut.s2p", terms=["--switch-terms", "terms.s2p"], status=2).stderr


def test_two_ports_of_a_larger_file(folder):
    s = np.random.default_rng(0).standard_normal((41, 4, 8)).view(complex)
    s[:, 2:, 2:] = folder.raw.s
    folder.write("large", s)
    assert "--ports" in folder.calibrate("large.s4p", status=2).stderr
    folder.calibrate("large.s4p", "--ports", "3,4")
    folder.assert_corrected("large.s2p")


def test_a_folder_with_tables_standards_and_notes(folder):
    folder.write_table("cavité 1.5.csv")
    Path("notes.txt").write_text("Cooled on 3 May.\n")
    summary = json.loads(folder.calibrate(".", "--json").stdout)
    assert [Path(name).name for name in summary["files"]] == ["cavité 1.5.s2p", "dut.s2p"]
    assert "notes.txt: Skipped, as it holds no sweep." in summary["notes"]
    folder.assert_corrected("cavité 1.5.s2p")
    folder.write_table("dut.csv")
    assert "both be written" in folder.calibrate("dut.*", status=2).stderr
    Path("dut.csv").write_text(Path("dut.csv").read_text()[:-100])
    assert "dut.csv, line 42" in folder.calibrate(".", status=2).stderr


def test_folders_and_wildcards_expand_in_natural_order(tmp_path):
    folder = tmp_path / "run [2] é"
    (folder / "inner").mkdir(parents=True)
    for name in ("a10.csv", "a2.csv", "B1.txt", ".hidden"):
        (folder / name).touch()
    found = expand_paths([folder / "z.csv", folder / "a*.csv", folder, folder / "*.s2p"])
    assert [(path.name, in_folder) for path, in_folder in found] == [
        *[("z.csv", False), ("a2.csv", False), ("a10.csv", False)],
        *[("a2.csv", True), ("a10.csv", True), ("B1.txt", True), ("*.s2p", False)],
    ]


def saved(f, form):
    return np.array([float(form % value) for value in f / 1e9]) * 1e9


@pytest.mark.parametrize("f", [np.linspace(3e9, 18e9, 1602), np.geomspace(1e8, 2e10, 401)], ids=["even", "log"])
def test_grids_may_differ_by_rounding_and_by_nothing_else(f):
    for rounded in (saved(f, "%.5g"), saved(f, "%.4f"), f.astype(np.float32).astype(float)):
        require_same_grid("a", rounded, "b", f)
        require_same_grid("a", f, "b", rounded)
    for other in (f + 1e5, f * 1.00002, saved(f, "%.2f"), f + 1e5 * np.cos(np.arange(len(f)))):
        with pytest.raises(InputError, match="grids differ"):
            require_same_grid("a", other, "b", f)


def test_letter_case_is_free_only_where_it_leaves_no_doubt():
    powers_dbm = [units.parse(text, units.POWER) for text in ("1 mW", "10µW", "0.1 uw", "\N{EN DASH}20\xa0DBM")]
    assert powers_dbm == pytest.approx([0, -20, -40, -20])
    for text in ("1 MW", "0 mW"):
        with pytest.raises(InputError, match=text):
            units.parse(text, units.POWER)
