"""The tutorial and the notebook run as written."""

import csv
import os
import re
import shlex
import shutil
import subprocess
import sys

import nbclient
import nbformat
import pytest

from compat.manual import examples_in
from support import COMMAND, ROOT, git

pytestmark = pytest.mark.slow


def install_from_git(folder):
    """Install a commit of the present files from its URL. The dependencies are those of this environment."""
    repository = folder / "repository"
    for name in ("cryocal", "drivers", "configs"):
        shutil.copytree(ROOT / name, repository / name)
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    for arguments in (["init"], ["add", "."], ["commit", "-m", "copy"]):
        git(repository, *arguments)
    flags = ["--quiet", "--no-deps", "--no-index", "--no-build-isolation", "--no-compile", "--target", folder / "site"]
    subprocess.run([sys.executable, "-m", "pip", "install", *flags, f"git+{repository.as_uri()}"], check=True)
    return folder / "site"


def test_the_tutorial_runs_from_a_git_url_and_gives_the_numbers_that_it_shows(tmp_path):
    page, site = (ROOT / "docs/tutorial.md").read_text("utf-8"), install_from_git(tmp_path)
    (work := tmp_path / "work").mkdir()
    options = {"cwd": work, "env": os.environ | {"PYTHONPATH": str(site)}, "timeout": 300}
    assert str(site) in subprocess.check_output(
        [sys.executable, "-c", "import cryocal; print(cryocal.__file__)"], text=True, **options
    )
    for _, line in examples_in(page, "sh"):
        subprocess.run([*COMMAND, *shlex.split(line)[1:]], check=True, **options)

    for name in re.findall(r"`((?:runs|paper)/\S+)`", page):
        assert (work / name).is_file()
    with (work / "paper/resonators.csv").open(encoding="utf-8") as table:
        measured = [float(row["qi_one_photon"]) for row in csv.DictReader(table)]
    shown = re.findall(r"(?m)^.*?\((\S+) ± (\S+)\)e(\d)\b", examples_in(page, "text")[-1][1])
    assert len(measured) == 8
    for qi, (value, interval, exponent) in zip(measured, shown, strict=True):
        assert qi / 10 ** int(exponent) == pytest.approx(float(value), abs=2 * float(interval))


def test_the_notebook_runs_and_draws_its_plots(tmp_path):
    notebook = nbformat.read(ROOT / "docs/resonators.ipynb", as_version=4)
    nbclient.NotebookClient(notebook, timeout=300, resources={"metadata": {"path": tmp_path}}).execute()
    outputs = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", [])]
    assert sum("image/png" in output for output in outputs) == 2
    assert any("qi_one_photon" in output.get("text/html", "") for output in outputs)
