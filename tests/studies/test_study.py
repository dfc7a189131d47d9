"""`cryocal study` on folders and runs whose truth is known."""

import csv
import json
import math
import shutil
from dataclasses import replace
from pathlib import Path
from unittest import mock

import numpy as np
import pytest

import cryocal
from cryocal import InputError, workers
from cryocal.studies import cache, figures, jobs
from cryocal.studies.names import chip_in, conditions_in_path, frequency_in, time_in
from cryocal.studies.tables import concise, latex_table
from support import cli, measure, quick_text
from support.folders import FIRST, POWERS_DBM, SECOND, write_power_sweep, write_sweep

NEIGHBOUR = replace(SECOND, fr_hz=5.002e9)


@pytest.fixture
def folder(tmp_path):
    write_power_sweep(tmp_path / "chip é_cooldown1" / "a", FIRST)
    return write_power_sweep(tmp_path / "chip é_cooldown1", SECOND)


@pytest.fixture
def _no_figures(monkeypatch):
    monkeypatch.setattr(figures, "draw_figures", lambda *_, **__: [])


def studied(sources, choices=None, **options):
    if choices is not None:
        first = sources if isinstance(sources, Path) else sources[0]
        options["choices"] = first.parent / "mine.toml"
        options["choices"].write_text(choices, "utf-8")
    return cryocal.study(sources, **({"attenuation_db": 70} | options))


def assert_true(resonator, truth):
    assert resonator.qi_one_photon == pytest.approx(1 / truth.loss_at_one_photon(0.01), rel=0.02)


@pytest.mark.slow
def test_one_command_gives_the_tables_the_figures_and_the_page(folder):
    (folder / "notes.txt").write_text("Cooled on Monday.\n")
    (out := folder / "study").mkdir()
    (out / "choices.toml").write_text("[[resonator]]\nnear = '5 GHz'\nlabel = '=<b>$x_1$ & 5% \\input'\n")
    done = cli("study", folder, "--attenuation", "70", "--out", out)
    assert done.stdout.split("\n")[0].startswith("Name  ")
    assert (len(done.stdout.splitlines()), done.stderr) == (6, "")
    first, second = csv.DictReader((out / "resonators.csv").read_text("utf-8-sig").splitlines())
    assert first["label"].startswith("'=")
    assert float(second["qi_one_photon"]) == pytest.approx(1 / SECOND.loss_at_one_photon(0.01), rel=0.02)
    assert r"\textless{}b\textgreater{}\$x\_1\$ \& 5\% \textbackslash{}input" in (out / "resonators.tex").read_text()
    assert "<b>$x" not in (out / "report.html").read_text("utf-8")
    assert f"cryocal {cryocal.__version__}" in (out / "methods.txt").read_text("utf-8")
    for form, start in (("pdf", b"%PDF"), ("svg", b"<?xml"), ("png", b"\x89PNG")):
        assert (out / f"figures/qi_photons.{form}").read_bytes().startswith(start)


@pytest.mark.slow
@pytest.mark.usefixtures("_no_figures")
def test_a_second_study_fits_only_what_has_changed(folder, monkeypatch):
    out, first = folder / "out", studied(folder).summary()
    assert studied(folder, out=out).summary() == first
    fitted, fit_sweeps = [], jobs.fit_sweeps
    monkeypatch.setattr(jobs, "fit_sweeps", lambda data, model: fitted.append(len(data)) or fit_sweeps(data, model))
    assert studied(folder, out=out).summary() == first
    (out / "choices.toml").write_text('attenuation = "73 dB"\nhold = {beta = 0.4}\n')
    changed = studied(folder, out=out)
    assert fitted == []
    assert changed.resonators[0].points[0].photons == pytest.approx(
        first["resonators"][0]["points"][0]["photons"] / 2, 0.01
    )
    assert "73 dB" in changed.warnings[0]
    assert changed.summary()["choices"] == ['attenuation = "73 dB"', 'hold = {"beta": 0.4}']
    write_sweep(folder / "5.300GHz_-30dBm_10mK.csv", SECOND, -30, seed=99)
    studied(folder, out=out)
    assert fitted == [6]
    for path in (out / cache.CACHE_FOLDER).iterdir():
        path.write_text("{")
    assert studied(folder, out=out).resonators[0].summary() == changed.resonators[0].summary()


@pytest.mark.usefixtures("_no_figures")
def test_damaged_files_and_bad_input_are_named(folder, tmp_path):
    (folder / "5.300GHz_-45dBm_10mK.csv").write_text("")
    summary = json.loads(cli("study", folder, "--out", tmp_path / "out", "--json", status=1).stdout)
    assert [each["file"] for each in summary["failed"]] == ["5.300GHz_-45dBm_10mK.csv"]
    assert [each["qi_one_photon"] for each in summary["resonators"]] == [None, None]
    (tmp_path / "taken").mkdir()
    (tmp_path / "taken/methods.txt").write_text("mine")
    for source, out, words in (
        (folder, "taken", "not written by"),
        (tmp_path / "none", "o", "does not exist"),
        (tmp_path / "taken", "o", "No resonator"),
        (folder, folder, "of its own"),
        (folder, folder / "a", "of its own"),
    ):
        assert words in cli("study", source, "--out", tmp_path / out, status=2).stderr


def test_choices_exclude_limit_and_window(folder):
    text = """
        exclude = ["a/*-45dBm*", "nothing"]
        [[resonator]]
        near = "5.3 GHz"
        highest_power = "-40 dBm"
        window = ["5.29995 GHz", "5.30005 GHz"]
    """
    first, second = (found := studied(folder, text)).resonators
    assert [point.power_dbm for point in first.points] == [-30, -60, -70, -80, -90]
    assert [bool(point.left_out) for point in second.points[:2]] == [True, False]
    assert np.nanmin(found.sweeps(second).frequency_hz) >= 5.29995e9
    assert "'nothing'" in found.warnings[0]
    assert_true(second, SECOND)
    with pytest.raises(InputError, match="did you mean 'attenuation'"):
        studied(folder, 'atenuation = "70 dB"')


def test_a_file_in_the_wrong_place_is_counted_where_it_belongs(folder):
    write_sweep(folder / "5.300GHz_-20dBm_10mK.csv", FIRST, -20)
    found = studied(folder)
    assert [len(each.points) for each in found.resonators] == [7, 6]
    assert [each["file"] for each in found.summary()["misplaced"]] == ["5.300GHz_-20dBm_10mK.csv"]


def test_a_resonator_is_followed_across_cooldowns_and_not_to_another_chip(folder, tmp_path):
    moved = replace(SECOND, fr_hz=5.302e9)
    sources = [folder, *(write_power_sweep(tmp_path / name, moved) for name in ("chip é_cooldown2",))]
    sources.append(write_power_sweep(tmp_path / "other", replace(SECOND, fr_hz=5.305e9)))
    found = studied(sources)
    assert [each.name for each in found.resonators] == ["r1", "r2", "r2", "r3"]
    assert [len(each["cooldowns"]) for each in found.summary()["tracks"]] == [2]
    assert "chip é\\_cooldown2" in latex_table(found.summary())


def test_two_resonances_in_each_file_are_two_resonators(tmp_path):
    for power_dbm in POWERS_DBM:
        parts = [write_sweep(tmp_path / "part.csv", each, power_dbm).read_text() for each in (FIRST, NEIGHBOUR)]
        (tmp_path / "s").mkdir(exist_ok=True)
        (tmp_path / "s" / f"{power_dbm}dBm_10mK.csv").write_text("".join(parts))
    assert [len(each.points) for each in studied(tmp_path / "s").resonators] == [6, 6]


def test_conditions_come_from_a_table(tmp_path):
    folder = write_power_sweep(tmp_path / "sample", FIRST, "sweep{power}.csv")
    (table := folder / "log.csv").write_text("".join(f"sweep{each}.csv,{each},12 mK\n" for each in POWERS_DBM))
    (resonator,) = studied(folder, powers=table).resonators
    assert_true(resonator, FIRST)
    assert resonator.points[0].temperature_k == 0.012


@pytest.mark.slow
def test_temperatures_in_folders_give_tc_and_both_f_delta_0(tmp_path):
    for kelvin in (0.01, 0.1, 0.3, 0.8, 1.3, 1.7, 2.1):
        write_power_sweep(tmp_path / "s" / f"T{kelvin * 1e3:.0f}mK", FIRST, "{power}dBm/sweep.csv", kelvin)
    (resonator,) = (found := studied(tmp_path / "s")).resonators
    assert_true(resonator, FIRST)
    thermal = found.summary()["resonators"][0]["thermal"]
    truth = {"f_delta_0": 2e-6, "f_delta_0_loss": 2e-6, "tc_k": 9.2, "kinetic_fraction": 0.05}
    assert {key: thermal[key] for key in truth} == pytest.approx(truth, rel=0.03)
    assert thermal["joint"]["tc_k"] == pytest.approx(9.2, rel=0.05)
    assert len(found.points()) == 42


@pytest.mark.slow
def test_python_gives_tables_sweeps_plots_and_refits(folder):
    from matplotlib.figure import Figure

    found = studied(folder)
    first = found.resonators[0]
    assert found.table().qi_one_photon[0] == first.qi_one_photon
    assert found.sweeps("r1").s.shape == (6, 101)
    assert found.refit("r1", first.points[3].name).qi == pytest.approx(first.points[3].fit.qi, rel=1e-9)
    assert found.refit("r1", first.points[3].name, sloping_background=True).qi != first.points[3].fit.qi
    assert found.plot(ax=Figure().subplots()).get_legend_handles_labels()[1] == ["5.000 GHz", "5.300 GHz"]
    rows = found.points().query("resonator == 'r1'")
    assert cryocal.fit_tls(rows.photons, rows.qi).qi_one_photon == pytest.approx(first.qi_one_photon, rel=0.02)
    kelvins = [0.01, 0.1, 0.3, 0.8, 1.3, 1.7, 2.1]
    assert cryocal.fit_thermal(kelvins, [FIRST.frequency_hz(k) for k in kelvins]).tc_k == pytest.approx(9.2, rel=1e-3)
    with pytest.raises(InputError, match="one length"):
        cryocal.fit_tls([1, 2, 3], [1, 2])


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    one = {"experiment.chips.0.resonances": ["5 GHz"], "simulator.resonances": ["5 GHz"]}
    return measure(quick_text(one, "feedline"), tmp_path_factory.mktemp("study") / "run").path


@pytest.mark.slow
def test_a_run_and_its_exported_files_give_the_same(run, tmp_path):
    (own,) = (opened := cryocal.open_run(run)).resonators.values()
    (true,) = json.loads(cli("sim", "truth", run, "--json").stdout)["resonators"]
    assert abs(own.qi_one_photon - true["qi_one_photon"]) < 3 * own.qi_one_photon_err
    assert opened.refit(own.points[-1].name).qi == own.points[-1].fit.qi
    cli("export", run, "--out", tmp_path / "files")
    from_run, from_files = (found := cryocal.study([run, tmp_path / "files"])).resonators
    assert from_run.qi_one_photon == own.qi_one_photon
    assert from_files.qi_one_photon == pytest.approx(own.qi_one_photon, abs=0.3 * own.qi_one_photon_err)
    assert found.summary()["simulated"]


@pytest.mark.slow
def test_analyze_applies_choices_and_an_edited_attenuation(run, tmp_path):
    path = shutil.copytree(run, tmp_path / "run")
    before = cryocal.study(path).resonators[0].points
    (path / "config.toml").write_text((path / "config.toml").read_text("utf-8").replace('"80 dB"', '"83 dB"'), "utf-8")
    (path / "choices.toml").write_text(f'exclude = "{before[1].name}"\n')
    summary = json.loads(cli("analyze", path, "--json").stdout)
    points = summary["resonators"][0]["points"]
    assert [point["name"] for point in points] == [point.name for point in before if point is not before[1]]
    assert points[0]["chip_power_dbm"] == before[0].chip_power_dbm - 3
    assert summary["choices"] == [f'exclude = "{before[1].name}"']
    assert "83 dB" in " ".join(summary["warnings"])
    assert cryocal.study(path).resonators[0].qi_one_photon == summary["resonators"][0]["qi_one_photon"]


def test_what_names_say():
    root = Path("s")
    found = conditions_in_path(root / "50 mK/HKU_-15_-95dBm_5p661GHz/r_m12p5dBm.csv", root)
    assert (found.power_dbm, found.temperature_k) == (-12.5, 0.05)
    assert frequency_in("HKU3Z_230128_5_5p661GHz_-35dB.csv").hz == pytest.approx(5.661e9)
    assert frequency_in("amp_4-8GHz") is None
    assert time_in("x_230128_02_11_49") - time_in("2023-01-28T02:10:49") == 60
    assert math.isnan(time_in("x_230128_5"))
    assert chip_in("HKU3Z_cooldown4") == chip_in("HKU3Z CD5 2023-02-01") != chip_in("HKU2Z_cooldown4")
    assert [concise(*each) for each in ((6.861, 0.243), (2.0, 0.0996), (12.3, 1.26))] == [
        "6.86(24)",
        "2.00(10)",
        "12.3(1.3)",
    ]


@pytest.mark.slow
@pytest.mark.usefixtures("_no_figures")
def test_several_processes_give_the_same_results(folder, tmp_path, monkeypatch):
    with monkeypatch.context() as patch:
        patch.setattr(cache, "pool_for", pool_for := mock.Mock(side_effect=lambda *_: workers.pool_for(1000, 2)))
        done = cli("study", folder, "--attenuation", "70 dB", "--out", tmp_path / "out", "--json")
    assert pool_for.called
    expected = [each.qi_one_photon for each in studied(folder).resonators]
    assert [each["qi_one_photon"] for each in json.loads(done.stdout)["resonators"]] == pytest.approx(expected)
