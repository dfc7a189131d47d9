"""Run the tutorial's commands, and put their output and the figure into the manual."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

DOCS = Path(__file__).resolve().parents[1] / "docs"
_STEP = re.compile(r"```sh\n(?P<command>[^\n]*)\n```\n(?P<shown>\n```text\n.*?```\n)?", re.DOTALL)


def refresh(folder: Path) -> None:
    environment = os.environ | {"COLUMNS": "100", "PYTHONUTF8": "1", "CRYOCAL_STATE_DIR": str(folder / "state")}

    def with_output(step: re.Match[str]) -> str:
        command = [sys.executable, "-m", *shlex.split(step["command"])]
        done = subprocess.run(
            command, cwd=folder, env=environment, stdout=subprocess.PIPE, encoding="utf-8", check=True
        )
        output = "\n".join(line.rstrip() for line in done.stdout.strip().splitlines())
        return f"```sh\n{step['command']}\n```\n\n```text\n{output}\n```\n" if step["shown"] else step[0]

    page = DOCS / "tutorial.md"
    page.write_text(_STEP.sub(with_output, page.read_text("utf-8")), "utf-8", newline="\n")
    shutil.copy(folder / "paper/figures/qi_photons.svg", DOCS)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        refresh(Path(scratch))
