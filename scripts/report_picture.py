"""Remake docs/report.png from a simulated resonator run. It needs the development dependencies and `chromium`."""

import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import cryocal

_ROOT = Path(__file__).resolve().parents[1]
_PICTURE = _ROOT / "docs/report.png"


def photograph(report: Path) -> None:
    """Take the top of the page, down to the end of its first figure."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"), args=["--disable-lcd-text"])
        page = browser.new_page(viewport={"width": 1060, "height": 1400})
        page.goto(report.absolute().as_uri(), timeout=120_000)
        height = page.evaluate("waiting.clear(), draw(figures[0]), figures[0].element.getBoundingClientRect().bottom")
        page.screenshot(path=_PICTURE, clip={"x": 0, "y": 0, "width": 1060, "height": height})
    Image.open(_PICTURE).convert("RGB").quantize(128, Image.Quantize.FASTOCTREE).save(_PICTURE, optimize=True)


def main() -> None:
    if len(sys.argv) > 1:  # the page of such a run, made earlier
        photograph(Path(sys.argv[1]))
        return
    with tempfile.TemporaryDirectory() as name:
        photograph(cryocal.start_run(_ROOT / "configs/resonator-quick.toml", Path(name, "run")).report_file)


if __name__ == "__main__":
    main()
