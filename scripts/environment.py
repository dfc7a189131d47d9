"""Makes .venv and installs the checkout into it. Uses the standard library alone."""

import hashlib
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parents[1]
_VENV = ROOT / ".venv"
_PYTHON = _VENV / ("Scripts/python.exe" if os.name == "nt" else "bin/python")


def run_module(arguments: "list[str]", *, dev: bool, cwd: "Path | None" = None) -> int:
    """Run `python -m ...` in the environment, after setting it up if need be."""
    _prepare(dev)
    process = subprocess.Popen([str(_PYTHON), "-m", *arguments], cwd=cwd)
    while True:
        try:
            return process.wait()
        except KeyboardInterrupt:
            continue  # it got the same Ctrl-C, and must be left to end in its own way


def _prepare(dev: bool) -> None:
    if sys.version_info < (3, 11):  # noqa: UP036
        sys.exit(f"cryocal needs Python 3.11 or later, and this is {sys.version.split()[0]}.")
    wanted = hashlib.sha256((ROOT / "pyproject.toml").read_bytes() + os.fsencode(ROOT)).hexdigest()
    stamp = _VENV / "cryocal-installed"
    if _PYTHON.exists() and stamp.exists() and stamp.read_text() in (f"{wanted} True", f"{wanted} {dev}"):
        return
    print(f"Setting up {_VENV}; this happens once.", file=sys.stderr, flush=True)
    if subprocess.call([sys.executable, "-m", "venv", str(_VENV)]):
        sys.exit("Python could not make a virtual environment. On Debian or Ubuntu, install python3-venv.")
    install = [str(_PYTHON), "-m", "pip", "install", "--quiet", "--editable", ".[dev]" if dev else "."]
    if subprocess.call(install, cwd=ROOT):
        sys.exit("pip could not install cryocal; its messages are above.")
    stamp.write_text(f"{wanted} {dev}")
