"""The pages as a reader meets them, in a browser."""

import shutil

import numpy as np
import pytest
from playwright.sync_api import sync_playwright

import cryocal
from cryocal.store.folder import RunFolder
from cryocal.store.journal import append
from cryocal.store.writer import hold_run
from support import ONE_RESONATOR, SMALL, THERMOMETER, cli, measure, quick_text, resonator_text

MARKUP = '</title></pre></script><!--state--><img src=x onerror=alert(1)><a href="x">&amp;</a>'
ONE_CHIP = ONE_RESONATOR | {"experiment.power_sweep.lowest": "-85 dBm", "experiment.power_sweep.step": "15 dB"}


@pytest.fixture(scope="module")
def browser(chromium):
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=chromium, args=["--disable-quic"])
        yield browser
        browser.close()


@pytest.fixture
def page(browser):
    """Fails its test on anything in the console, and on any request but for the page itself."""
    page, faults = browser.new_page(viewport={"width": 1200, "height": 700}), []
    page.on("console", lambda message: faults.append(message.text))
    page.on("pageerror", faults.append)
    page.on("request", lambda request: request.url.endswith("report.html") or faults.append(request.url))
    yield page
    page.close()
    assert faults == []


def drawn(page):
    """The titles, once each figure has a curve or points in it."""
    page.wait_for_function("() => waiting.size === 0")
    assert page.locator("figure:not(:has(.js-line, .point))").count() == 0
    return page.locator("figure h3").all_inner_texts()


def trace(page, figure, axis, number=0):
    return np.array(page.evaluate(f"[...figures[{figure}].plot._fullData[{number}].{axis}]"))


def headlines(page):
    return page.locator(".headline").all_inner_texts()


@pytest.mark.slow
def test_a_cavity_run(page, run_copy):
    cli("analyze", run_copy)
    run = cryocal.open_run(run_copy)
    page.goto((run_copy / "report.html").as_uri())
    titles = drawn(page)
    assert run.pseudo_open.better == "pseudo-open"
    assert titles[:2] == ["|S|, pseudo-Open", "Distributions of |s11| and |s21|"]
    assert {"Raw", "U1 over the realizations", "Line margins", "Course of the run"} <= set(titles)
    assert headlines(page)[:2] == ["Complete", "Poor"]
    assert float(headlines(page)[2].split()[2]) == pytest.approx(run.statistics.alpha, rel=0.01)
    assert page.evaluate("document.querySelector('nav').getBoundingClientRect().bottom < innerHeight")

    close_up = titles.index("|S| after pseudo-Open")
    page.locator("figure").nth(close_up).get_by_role("button", name="Show all").click()
    page.locator("select").first.select_option(index=7)
    drawn(page)
    assert page.evaluate(f"figures[{close_up}].plot.layout.xaxis.range") == pytest.approx([3, 18])
    np.testing.assert_allclose(trace(page, 0, "x") * 1e9, run.calibration.frequency_hz)
    for figure, stage in ((0, "pseudo-open"), (titles.index("Raw"), "raw")):
        expected = np.abs(run.s("realization_007", stage)[:, 1, 0])
        np.testing.assert_allclose(trace(page, figure, "y", 1), expected, atol=2e-5)
    with page.expect_download() as download:
        page.get_by_role("button", name="SVG").first.click()
    saved = download.value.path().read_text("utf-8")
    assert "Frequency (GHz)" in saved
    assert "simulated" in saved
    assert "|S|, pseudo-Open: realization_007" in saved


@pytest.mark.slow
def test_a_resonator_run(page, tmp_path):
    run = measure(resonator_text(ONE_CHIP), tmp_path / "run").path
    cli("analyze", run)
    page.goto((run / "report.html").as_uri())
    titles = drawn(page)
    assert titles[:4] == [
        "Qi against photon number",
        "Loss against photon number",
        "Circle, fit and residuals",
        "Smith chart of the modes, and μ",
    ]
    legend = page.locator("figure").nth(1).locator(".legendtext").all_text_contents()
    assert legend == ["ERM", "TLS model, ERM", "hanger", "TLS model, hanger"]
    page.locator("figure").nth(2).locator("select").select_option(index=4)
    (sweep,) = cryocal.open_run(run).resonators.values()
    np.testing.assert_allclose(trace(page, 2, "x"), sweep.points[4].fit.curves()[1].real, atol=1e-6)


@pytest.mark.slow
def test_a_half_finished_run_is_followed_until_it_falls_silent(page, tmp_path):
    changes = {"experiment.realizations.count": 4, "name": MARKUP, "notes": MARKUP, "bench.amplifiers.0.name": MARKUP}
    folders = []

    def copy(index):
        if len(list((tmp_path / "run/sweeps").iterdir())) == 6 and not folders:
            folders.append(RunFolder(shutil.copytree(tmp_path / "run", tmp_path / "half")))

    measure(quick_text(SMALL | THERMOMETER | changes), tmp_path / "run", on_step=copy)
    (folder,) = folders
    with hold_run(folder):
        cli("analyze", folder.path)
        page.clock.install()
        page.goto(folder.report_file.as_uri())
        titles = drawn(page)
        assert titles[0] == "|S|, TRL"
        assert headlines(page)[:3] == ["Running", "Poor", "No α yet"]
        assert page.inner_text("h1") == page.inner_text(".notes") == MARKUP
        course = page.locator("figure").last
        assert course.locator(".legendtext").all_text_contents() == [f"{MARKUP} gate", f"{MARKUP} drain"]
        assert "Temperature (K)" in course.text_content()
        assert page.locator("img, .plot .legend a").count() == 0

        page.locator("select").first.select_option(index=1)
        page.evaluate("Plotly.relayout(figures[1].plot, {'xaxis.range': [5, 6]}).then(() => {})")
        place = "figures[1].element.getBoundingClientRect().top"
        page.evaluate(f"scrollBy(0, {place} + 20); document.querySelector('pre').parentElement.open = true")
        append(folder, {"event": "of the future"})
        append(folder, {"event": "pause", "time": "2030-01-01T00:00:00+00:00", "doing": "turn", "reason": MARKUP})
        cli("analyze", folder.path)

    with page.expect_event("load"):
        page.clock.fast_forward("01:00:00")
    assert headlines(page)[0] == "No sign of life"
    assert MARKUP in page.inner_text("#attention")
    assert page.evaluate(place) == pytest.approx(-20, abs=1)
    assert page.evaluate("figures[1].plot.layout.xaxis.range") == [5, 6]
    assert page.locator("select").first.input_value().startswith("realization_001")
    assert page.is_visible("pre")
