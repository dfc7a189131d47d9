"""No page looks better than the worst that is known, in Chromium and in Firefox, at the width of a phone."""

import json
import re
import shutil

import numpy as np
import pytest

from cryocal.app import heartbeat, live
from cryocal.app.opening import stored_experiment
from cryocal.files.output import write_touchstone
from cryocal.report import progress, rendering
from cryocal.store.folder import RunFolder
from cryocal.store.journal import append
from cryocal.store.writer import hold_run
from cryocal.units import with_interval
from support import ONE_RESONATOR, ROOT, SMALL, cli, measure, needs, quick_text, resonator_text
from support.browsers import chromium_tab, firefox_tab

pytestmark = pytest.mark.slow

NO_PLOTS = "const Plotly = {react: element => element.on = () => {}};"


@pytest.fixture(scope="module", params=["chromium", "firefox"])
def tab(request, tmp_path_factory):
    if request.param == "chromium":
        opening = chromium_tab(request.getfixturevalue("chromium"))
    else:
        program = needs(shutil.which("firefox-esr") or shutil.which("firefox"), "Firefox is not on PATH")
        opening = firefox_tab(program, tmp_path_factory.mktemp("firefox"))
    with opening as tab:
        yield tab


@pytest.fixture
def without_plots(monkeypatch):
    """Starting plotly.js takes most of a page's time."""
    monkeypatch.setitem(rendering._templates().globals, "plotly_js", lambda: NO_PLOTS)


@pytest.fixture(scope="module")
def small_run(tmp_path_factory):
    return measure(quick_text(SMALL), tmp_path_factory.mktemp("small") / "run").path


@pytest.fixture(scope="module")
def faint_run(tmp_path_factory):
    """The weakest sweeps have no usable calibration, and their fits fail."""
    changes = {"bench.inputs.attenuation": "110 dB", "experiment.power_sweep.lowest": "-85 dBm"}
    run = measure(resonator_text(ONE_RESONATOR | changes), tmp_path_factory.mktemp("faint") / "run").path
    cli("analyze", run, status=1)
    return run


@pytest.mark.usefixtures("without_plots")
def test_a_failed_check_shows_on_the_run_and_an_unfinished_one_on_its_own_page(tab, small_run, tmp_path):
    run, config = shutil.copytree(small_run, tmp_path / "run"), tmp_path / "bench.toml"
    cli("analyze", run)
    config.write_text(quick_text(SMALL))
    cli("check", config, "--against", run)
    config.write_text(quick_text(SMALL | {"simulator.faults": [{"kind": "trip"}]}))
    cli("check", config, "--against", run, status=1)
    tab.open(run / "checks/check.html")
    assert tab.boxes() == ["bad: Unknown"]
    assert re.search(r"\d\d:\d\d UTC ended before its verdict", tab.texts(".answers")[0])

    config.write_text(quick_text(SMALL | {"simulator.faults": [{"kind": "stuck_switch", "port": 2}]}))
    cli("check", config, "--against", run, status=1)
    tab.open(run / "checks/check.html")
    assert tab.texts(".answers code") == [f"cryocal check {config} --against {run} --recalibrate"]
    assert "at port 2" in tab.texts(".answers")[0]
    assert "position of the switches was unknown" in tab.texts("#attention")[0]
    tab.open(run / "report.html")
    assert tab.boxes()[1] == "bad: Failed a check"
    cli("analyze", run)
    tab.open(run / "report.html")
    assert tab.boxes()[1] == "bad: Failed a check"
    assert "failed: a switch" in tab.texts("#attention li")[0]


@pytest.mark.usefixtures("without_plots")
def test_the_headline_is_from_no_distrusted_sweep_and_no_single_repeat(tab, real_data, tmp_path):
    tantalum, niobium = (real_data / "resonators" / name for name in ("ta_4p902ghz", "nb_repeats"))
    cli("fit", tantalum, "--power-sweep", "--report", page := tmp_path / "fit.html")
    tab.open(page)
    assert re.fullmatch(r"doubt: Qi = 4\.\d\de5", tab.boxes()[1])
    cli("fit", tantalum, "--attenuation", "70dB", "--report", page)
    tab.open(page)
    assert re.fullmatch(r"doubt: Qi = 4\.\d\de5 at one photon", tab.boxes()[1])
    cli("fit", niobium, "--power-sweep", "--report", page)
    tab.open(page)
    assert re.search(r"Qi = \S+ to \S+$", tab.boxes()[1])
    assert "in 15 repeats" in tab.table()[0]["Qi at the lowest trusted power"]


def test_failed_weak_sweeps_do_not_take_the_name_or_the_band_of_the_good_ones(tab, faint_run):
    tab.open(faint_run / "report.html")
    first = tab.table()[0]
    assert list(first)[:2] == ["Resonator", "Qi at one photon"]
    assert re.fullmatch(r"chip_a, 5\.0\d* GHz", first["Resonator"])
    assert "±" in first["Qi at the lowest trusted power"]
    assert "photons" in first["That power"]
    (resonator,) = json.loads((faint_run / "results/summary.json").read_text())["resonators"]
    (tls,) = tab.table(1)
    assert tls["Fit"] == resonator["points"][0]["mode"].replace("erm", "ERM")
    assert tls["F δ0"] == with_interval(resonator["tls"]["f_delta_0"], resonator["tls"]["f_delta_0_err"])
    assert "Do not use the data there" not in tab.value("attention.textContent")
    assert not tab.boxes()[2].startswith("good")

    circle = "figures.find(each => each.element.textContent.includes('Circle'))"
    tab.value(f"(waiting.clear(), draw({circle}))")
    panels = tab.value(f"[...{circle}.plot.querySelectorAll('.nsewdrag')].map(each => each.getBoundingClientRect())")
    assert len(panels) == 3
    assert all(each["width"] > 250 for each in panels)
    assert tab.value(f"{circle}.plot._fullLayout.dragmode") is False
    assert tab.value("document.documentElement.scrollWidth") <= 390


@pytest.mark.usefixtures("without_plots")
def test_fits_of_different_kinds_keep_to_their_columns(tab, tmp_path):
    frequency_hz, rng = 5e9 + np.linspace(-2e5, 2e5, 101), np.random.default_rng(0)
    dip = 0.5 / (1 + 2j * 1e5 * (frequency_hz / 5e9 - 1))
    s = np.moveaxis([[-dip, 1 - dip], [1 - dip, -dip]], 2, 0) + rng.normal(0, 1e-3, (101, 2, 2, 2)) @ [1, 1j]
    write_touchstone(both := tmp_path / "both.s2p", frequency_hz, s, [])
    np.savetxt(one := tmp_path / "one.csv", np.c_[frequency_hz, s[:, 1, 0].real, s[:, 1, 0].imag], delimiter=",")
    cli("fit", both, one, "--mode", "erm", "--report", page := tmp_path / "fit.html")
    tab.open(page)
    erm, hanger = tab.table()
    assert (erm["File"], hanger["File"]) == ("…both.s2p", "…one.csv")
    assert (erm["φ (rad)"], hanger["Qi as hanger"]) == ("", "")
    assert abs(float(hanger["φ (rad)"])) < 0.01
    assert float(hanger["SNR"]) > 100
    assert "How the files were read" in tab.texts("h3")


@pytest.mark.usefixtures("without_plots")
def test_an_open_page_follows_a_run_through_a_kill_and_a_resumption(tab, tmp_path, monkeypatch):
    folder = RunFolder(shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run"))
    *earlier, last = folder.journal_file.read_text().splitlines(keepends=True)
    folder.journal_file.write_text("".join(earlier))
    experiment = stored_experiment(folder)
    plan = experiment.whole_plan()
    monkeypatch.setattr(live, "FIRST_AFTER_S", 0)
    monkeypatch.setattr(heartbeat, "BEAT_S", 0.2)

    def beating(index):
        beat = heartbeat.Heartbeat(folder, experiment.config)
        beat.on_step(index, plan)
        beat.begin()
        tab.wait_for(lambda: f"Step {index + 1} " in str(progress.read_progress(folder)))
        return beat

    with hold_run(folder):
        killed = beating(2)
        cli("analyze", folder.path)
        tab.open(folder.report_file)
        assert tab.boxes()[0] == "open: Running"
        assert re.search(
            rf"Step 3 of (about )?{len(plan.steps)}: \w+.*About \d+ .* left", tab.texts("#state")[0], re.DOTALL
        )
        killed._stopped.set()
        killed._thread.join()
    file = folder.progress_file
    file.write_text(
        file.read_text().replace(f'"silenceS": {progress.SILENCE_S}', '"silenceS": 0')
    )  # in place of a wait
    tab.wait_for(lambda: tab.boxes()[0] == "bad: No sign of life")
    assert "may not be in its safe state" in tab.texts("#state")[0]

    cli("analyze", folder.path)
    tab.open(folder.report_file)
    assert tab.boxes()[0] == "bad: Interrupted"
    with hold_run(folder):
        append(folder, {"event": "resume", "time": "2030-01-01T00:00:00+00:00"})
        resumed = beating(5)
        tab.wait_for(lambda: tab.boxes()[0] == "open: Running" and "Step 6" in tab.texts("#state")[0])
        folder.journal_file.write_text("".join([*earlier, last]))
    cli("analyze", folder.path)
    resumed.end(is_complete=True)
    tab.wait_for(lambda: tab.boxes()[0] == "good: Complete")
