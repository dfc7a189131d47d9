import os
import re
import subprocess

import numpy as np

from cryocal.report.plots import thin
from support import SMALL, cli, measure, quick_text

MARKUP = '</title></pre></script><img id="injected" src=x onerror=alert(1)>'


def render(chromium, page, profile):
    """The page's DOM once its scripts have run, and what it wrote to the console."""
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"]
    flags += ["--disable-component-update", "--disable-sync", f"--user-data-dir={profile}", "--enable-logging=stderr"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    done = subprocess.run([chromium, *flags, "--dump-dom", page.as_uri()], capture_output=True, timeout=120, check=True)
    dom = re.sub(r"<script>.*?</script>", "", done.stdout.decode(), flags=re.DOTALL)
    return dom, [line for line in done.stderr.decode().splitlines() if "CONSOLE" in line]


def test_the_plots_are_drawn_and_users_text_stays_text(chromium, tmp_path):
    run = measure(quick_text(SMALL | {"name": MARKUP, "notes": MARKUP}), tmp_path / "run").path
    cli("analyze", run)
    dom, console = render(chromium, run / "report.html", tmp_path / "profile")
    assert console == []
    assert re.findall("<h2>(.*?)</h2>", dom)[:4] == ["Raw", "TRL", "Pseudo-Open standard", "Pseudo-Open"]
    assert len(re.findall(r'<path class="js-line" d="M', dom)) >= 15
    assert "Simulated data" in dom
    assert "<img" not in dom
    assert dom.count("&lt;img id=") == 5  # title, heading, notes, and both in the configuration


def test_thinning_keeps_narrow_resonances():
    values = np.ones(150_001)
    values[[17, 99_999, 150_000]] = 0.2, 1.4, 0.3
    kept = thin(values)
    assert len(kept) <= 20_000
    assert {17, 99_999, 150_000} <= set(kept.tolist())
