"""Thinning, the refresh during a run, and `--report`, without a browser."""

import json
import re
import shutil
import threading

import numpy as np
import pytest

import cryocal
from cryocal.app import live
from cryocal.disk import write_whole
from cryocal.files.output import write_touchstone
from cryocal.report.gallery import Gallery
from cryocal.report.page import update_state
from cryocal.report.series import series_plot
from cryocal.report.text import distinct_parts, with_code
from cryocal.report.thinning import thin
from cryocal.runs.timeline import timeline_of
from cryocal.store.folder import RunFolder
from cryocal.store.writer import hold_run
from support import ROOT, SMALL, cli, measure, quick_text


def headlines(page):
    return re.findall('<p class="headline">(.*?)</p>', page.read_text("utf-8"))


def reloads(page):
    return "data-written-s=" in page.read_text("utf-8")


@pytest.fixture
def old_run(tmp_path):
    return RunFolder(shutil.copytree(ROOT / "tests/data/format-1", tmp_path / "run"))


def test_thinning_keeps_narrow_resonances_and_gaps():
    rng = np.random.default_rng(0)
    values = 1 + 0.03 * np.sin(np.arange(150_001) / 500) + rng.normal(0, 1e-3, 150_001)
    dips = [0, 150_000, *range(70_000, 70_040, 4), *(3 * rng.choice(20_000, 400, replace=False))]
    values[dips] -= rng.uniform(0.05, 0.9, len(dips))
    values[100_000:100_003], values[120_000] = np.nan, 1e9
    kept = thin(values, 2777)
    assert len(kept) <= 2777
    assert {*dips, 100_000, 120_000} <= set(kept.tolist())


@pytest.mark.parametrize("value", [0.0, np.nan, np.inf])
def test_a_trace_with_nothing_in_it_is_still_stored(value):
    gallery = Gallery(np.linspace(1e9, 2e9, 30_000), [f"sweep {number}" for number in range(500)])
    gallery.add("sweep 0", {"S11": np.full(30_000, value)})
    assert json.dumps(gallery.data(), allow_nan=False)
    assert "100 of the 500" in gallery.note


@pytest.mark.slow
def test_a_running_page_is_made_elsewhere_and_restated_at_the_end(old_run, monkeypatch):
    written = threading.Event()
    monkeypatch.setattr(live, "FIRST_AFTER_S", 0)
    monkeypatch.setattr(live, "write_whole", lambda *page, sync: (write_whole(*page), written.set()))
    journal = old_run.journal_file.read_text().splitlines(keepends=True)
    old_run.journal_file.write_text("".join(journal[:-1]))
    with hold_run(old_run), live.LiveReport(old_run) as report:
        report.begin()
        assert written.wait(120)
    assert (headlines(old_run.report_file)[0], reloads(old_run.report_file)) == ("Running", True)
    assert not old_run.results.exists()
    report.update_state()
    assert (headlines(old_run.report_file)[0], reloads(old_run.report_file)) == ("Interrupted", False)


def test_a_refresh_ends_with_the_process_that_started_it(old_run):
    with live.start_refresh(old_run) as process:
        process.stdin.close()  # as a kill would
        assert (process.stdout.read(), process.wait()) == (b"", 1)


@pytest.mark.slow
def test_a_failed_run_has_a_report_and_a_short_one_starts_no_process(tmp_path, monkeypatch):
    started = []
    monkeypatch.setattr(live, "FIRST_AFTER_S", 600)
    monkeypatch.setattr(live, "start_refresh", started.append)
    faults = [{"kind": "reboot", "after_sweeps": 2, "lasts": "40 s"}, {"kind": "trip", "after_sweeps": 7}]
    config, run = tmp_path / "bench.toml", tmp_path / "run"
    config.write_text('# webhook = "https://example.org/SECRET"\n' + quick_text(SMALL | {"simulator.faults": faults}))
    assert cli("run", config, "--out", run, status=1).stderr.count("has tripped") == 1
    assert (headlines(run / "report.html")[0], reloads(run / "report.html")) == ("Failed", False)

    cli("resume", run, "--recalibrate")
    text = (run / "report.html").read_text("utf-8")
    assert headlines(run / "report.html")[0] == "Complete"
    assert all(words in text for words in ("2 calibrations", "The run paused", "resumed 1 time"))
    assert "SECRET" not in text
    assert started == []
    timeline = timeline_of(cryocal.open_run(run))
    assert sum((end - start).total_seconds() for start, end in timeline.pauses) >= 40
    assert [timeline.count(kind) for kind in ("start", "resume", "recalibrate", "end")] == [1, 1, 1, 2]


@pytest.mark.slow
def test_a_lossy_cavity_leads_with_trl(tmp_path):
    changes = {"simulator.loss_parameter": 1, "experiment.sweep.points": 201, "experiment.realizations.count": 10}
    run = measure(quick_text(changes), tmp_path / "run").path
    assert "Better result   TRL alone" in cli("analyze", run).stdout
    assert re.search("<h3>(.*?)</h3>", (run / "report.html").read_text("utf-8"))[1] == "|S|, TRL"


@pytest.mark.slow
def test_calibrate_and_rcm_write_pages_and_replace_only_pages(old_run, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cli("export", old_run.path, "--out", "raw")
    kit = ["--thru", "raw/thru.s2p", "--reflect", "raw/reflect.s2p", "--line", "raw/line_1.s2p=19.4mm"]
    calibrate = ["calibrate", *kit, "--out", "out", "raw/realization_*.s2p", "--report"]
    (page := tmp_path / "page.html").write_text("mine")
    for name in (page, "raw", "raw/thru.s2p", "page.html/inside.html"):
        cli(*calibrate, name, status=2)
    assert page.read_text() == "mine"
    assert not (tmp_path / "out").exists()

    page.unlink()
    assert json.loads(cli(*calibrate, page, "--json").stdout)["report"] == str(page)
    assert headlines(page)[1] == "2 files corrected"
    cli(*calibrate, page, "--pseudo-open")
    assert "Pseudo-Open standard" in page.read_text("utf-8")
    cli("rcm", "out", "--report", page, status=2)
    assert headlines(page) == ["No α"]
    assert "Simulated data" in page.read_text("utf-8")


def test_the_page_of_fit_does_not_claim_the_tables_beside_it(tmp_path):
    frequency_hz = 5e9 + np.linspace(-2e5, 2e5, 101)
    s21 = 1 - 0.5 / (1 + 2j * 1e5 * (frequency_hz / 5e9 - 1)) + np.random.default_rng(0).normal(0, 1e-4, 101)
    write_touchstone(file := tmp_path / "a&b.s1p", frequency_hz, s21[:, None, None], [])
    (tmp_path / "fits.csv").write_text("mine")
    cli("fit", file, "--mode", "hanger", "--report", page := tmp_path / "report.html")
    assert headlines(page)[:2] == ["1 of 1 sweep fitted", "Qi = 2.00e5"]
    assert "a&amp;b.s1p" in page.read_text("utf-8")
    assert "Simulated data" not in page.read_text("utf-8")
    cli("fit", file, "--out", tmp_path, status=2)


def test_long_names_lose_only_the_start_that_they_share():
    folder = "/data/cooldown_12/chip_a/"
    assert distinct_parts([f"{folder}Nb_5GHz_-10dBm.csv", f"{folder}Nb_5GHz_-15dBm.csv"]) == [
        "…-10dBm.csv",
        "…-15dBm.csv",
    ]
    assert distinct_parts([f"{folder}cold/a_1.s2p", f"{folder}warm/a_1.s2p"]) == ["…cold/a_1.s2p", "…warm/a_1.s2p"]
    assert distinct_parts([f"{folder}a_1.s2p"]) == ["…a_1.s2p"]
    assert distinct_parts(["realization_001", "realization_002"]) == ["realization_001", "realization_002"]


def test_backticks_become_code_and_markup_stays_text():
    assert with_code("Run `a <b>` or <i>`") == "Run <code>a &lt;b&gt;</code> or &lt;i&gt;`"


def test_a_series_is_joined_along_its_axis_and_not_in_the_order_of_time():
    rows = [{"temperature_k": kelvin, "qi": qi, "qi_err": 0} for kelvin, qi in ((0.01, 1), (0.4, 3), (0.15, 2))]
    assert series_plot(rows, "temperature_k", "qi", "Qi", log=True)["data"][0]["y"] == [1, 2, 3]


@pytest.mark.slow
def test_the_page_of_a_condition_ends_with_its_run(tmp_path):
    changes = {"experiment.powers": None, "experiment.sweep.power": "-10 dBm", "experiment.sweep.points": 11}
    text = quick_text(changes | {"series": {"powers": ["-10 dBm", "-20 dBm"]}}, "sweeps")
    folder = RunFolder(measure(text, tmp_path / "run").path)
    folder.journal_file.write_text("".join(folder.journal_file.read_text().splitlines(keepends=True)[:-1]))
    with hold_run(folder):
        cli("analyze", folder.path)
    pages = list(folder.path.rglob("report.html"))
    assert [headlines(page)[0] for page in pages] == ["Running"] * 3
    update_state(cryocal.open_run(folder.path))
    assert [headlines(page)[0] for page in pages] == ["Interrupted"] * 3
    assert "Median |S21| (dB)" in folder.report_file.read_text("utf-8")


@pytest.mark.slow
def test_the_page_of_a_check_says_how_to_use_the_new_calibration(tmp_path):
    run, config = measure(quick_text(SMALL), tmp_path / "run").path, tmp_path / "bench.toml"
    config.write_text(quick_text(SMALL | {"simulator.temperature": "8 K"}))
    cli("check", config, "--against", run, "--recalibrate", status=1)
    assert headlines(page := run / "checks/check.html")[0] == "No, and a new one is measured"
    assert f"--calibration {tmp_path / 'run-cal2'}</code>" in page.read_text("utf-8")
    assert "Recalibrate, because" not in page.read_text("utf-8")
