import os
import subprocess
import sys
import zipfile

import pytest

from support import COMMAND, ROOT


@pytest.mark.slow
def test_the_wheel_holds_all_that_a_run_needs(tmp_path):
    subprocess.run([sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path], cwd=ROOT, check=True)
    with zipfile.ZipFile(next(tmp_path.glob("*.whl"))) as wheel:
        wheel.extractall(tmp_path / "site")
        assert {"pyvisa_cryocal/__init__.py", "cryocal_drivers/pna.py", "cryocal/__main__.py"} <= set(wheel.namelist())
    environment = os.environ | {"PYTHONPATH": str(tmp_path / "site")}  # comes before the checkout
    subprocess.run([*COMMAND, "demo", "cavity-quick", "--out", "run"], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "run/report.html").exists()
