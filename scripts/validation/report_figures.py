"""Measures the report of a 72 × 150,001-point simulated run.

Needs the development dependencies, `chromium` on the path, and 2.5 GB of temporary space unless given a run.
"""

import argparse
import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np
from playwright.sync_api import Browser, Page, ViewportSize, sync_playwright
from scipy.signal import find_peaks

from cryocal import open_run
from cryocal.config.examples import example_text
from cryocal.experiments.cavity.run import CavityRun

_WINDOW: ViewportSize = {"width": 1160, "height": 800}
_LOADS = 5
_DEPTH = 0.03
_PAINTED_S = "new Promise(done => requestAnimationFrame(() => setTimeout(() => done(performance.now() / 1000))))"
# Notes when the first plot is on the screen, by the page's own clock.
_WATCH = f"""addEventListener("DOMContentLoaded", () => window.usable = {_PAINTED_S})"""


def command(*arguments: object) -> None:
    subprocess.run([sys.executable, "-m", "cryocal", *map(str, arguments)], check=True, capture_output=True)


def load(browser: Browser, report: Path) -> list[float]:
    """Seconds to the first screen, first plot and all plots, those two in CPU time, and for another choice."""
    page = browser.new_page(viewport=_WINDOW)
    page.add_init_script(_WATCH)
    session = page.context.new_cdp_session(page)
    session.send("Performance.enable", {"timeDomain": "threadTicks"})

    def cpu_s() -> float:
        metrics = session.send("Performance.getMetrics")["metrics"]
        return float(next(each["value"] for each in metrics if each["name"] == "TaskDuration"))

    page.goto(report.as_uri())
    first_cpu_s = cpu_s()
    page.wait_for_function("() => waiting.size === 0")
    all_s, first_s = page.evaluate(f"async () => [await {_PAINTED_S}, await usable]")
    all_cpu_s = cpu_s()
    choice_s = page.evaluate(
        f"""async () => {{
            const began = performance.now() / 1000;
            figures[0].menu.selectedIndex = 40;
            figures[0].menu.dispatchEvent(new Event("change"));
            return await {_PAINTED_S} - began;
        }}"""
    )
    screen_s = page.evaluate("performance.getEntriesByName('first-contentful-paint')[0].startTime / 1000")
    page.close()
    return [screen_s, first_s, all_s, first_cpu_s, all_cpu_s, choice_s]


def count_resonances(page: Page, run: CavityRun) -> None:
    """Compares what the page draws with the full traces."""
    found, kept, worst = 0, 0, 0.0
    for number in range(1, len(run.realization_names), 10):
        s, frequency_hz = run.s(run.realization_names[number], "calibrated"), run.calibration.frequency_hz
        for row, sign in ((0, -1), (1, 1)):
            stored = f"storedPoints(GALLERY.members[{number}]['calibrated S{row + 1}1'])"
            x_ghz, y = page.evaluate(f"Object.values({stored}).map(values => [...values])")
            errors = np.abs(np.interp(frequency_hz / 1e9, x_ghz, y) - (full := np.abs(s[:, row, 0])))
            tips = find_peaks(sign * full, prominence=_DEPTH)[0]
            found, kept, worst = found + len(tips), kept + int((errors[tips] < 1e-4).sum()), max(worst, errors.max())
    print(f"Resonances deeper than {_DEPTH} drawn to their tips: {kept} of {found}; largest error between: {worst:.3f}")


def measure(folder: Path) -> None:
    report = folder.absolute() / "report.html"
    print(f"Size: {report.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium"), args=["--disable-quic", "--disable-lcd-text"]
        )
        times_s = np.array([load(browser, report) for _ in range(_LOADS)]).T
        labels = ("First screen", "First plot", "All plots", "First plot, CPU", "All plots, CPU", "Another realization")
        for label, each in zip(labels, times_s, strict=True):
            print(f"{label}: median {np.median(each):.2f} s, from {each.min():.2f} to {each.max():.2f} s")
        if sys.platform != "win32":
            print(f"Load: {os.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
        page = browser.new_page(viewport=_WINDOW)
        page.goto(report.as_uri())
        page.wait_for_function("() => waiting.size === 0")
        count_resonances(page, open_run(folder))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("run", nargs="?", type=Path, help="such a run, made and analysed earlier")
    if run := parser.parse_args().run:
        measure(run)
        return
    with tempfile.TemporaryDirectory() as name:
        config = Path(name, "bench.toml")
        config.write_text(re.sub(r"(?m)^points = \d+", "points = 150001", example_text("cavity")), encoding="utf-8")
        command("run", config, "--out", Path(name, "run"))
        measure(Path(name, "run"))


if __name__ == "__main__":
    main()
