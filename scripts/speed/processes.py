"""Running cryocal's commands as a user would, and watching their memory."""

import contextlib
import re
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import psutil

COMMAND = [sys.executable, "-m", "cryocal"]

_POLL_S = 0.1
_REPORT_AT_EXIT = """
import atexit, sys, time
@atexit.register
def report():
    print("used", time.process_time(), "s", open("/proc/self/status").read(), file=sys.stderr, flush=True)
"""


@dataclass
class Usage:
    """Times, and peaks of resident memory."""

    time_s: float = 0.0
    cpu_s: float = 0.0
    own_mb: float = 0.0
    child_mb: float = 0.0
    """Of the process that refreshes the report."""
    together_mb: float = 0.0


def command(*arguments: object) -> None:
    subprocess.run([*COMMAND, *map(str, arguments)], check=True, capture_output=True)


def cost_of_command(*arguments: object) -> Usage:
    return cost_of_code("from cryocal.cli import main; main()", *arguments)


def cost_of_code(code: str, *arguments: object) -> Usage:
    """Return the CPU time and peak memory of a Python program, which reports them as it ends. It needs Linux."""
    program = f"{_REPORT_AT_EXIT}\n{code}"
    done = subprocess.run([sys.executable, "-c", program, *map(str, arguments)], capture_output=True, text=True)
    found = re.search(r"used (\S+) s .*VmHWM:\s*(\d+)", done.stderr, re.DOTALL)
    if found is None or done.returncode > 1 or "traceback" in done.stderr.lower():  # 1 is for results in doubt
        raise RuntimeError(f"{arguments} failed:\n{done.stderr[-4000:]}")
    return Usage(cpu_s=float(found[1]), own_mb=int(found[2]) * 1024 / 1e6)


def watched(*arguments: object) -> Usage:
    usage, began_s = Usage(), time.perf_counter()
    with (
        tempfile.TemporaryFile("w+") as output,
        subprocess.Popen([*COMMAND, *map(str, arguments)], stdout=output, stderr=output) as process,
    ):
        while process.poll() is None:
            with contextlib.suppress(psutil.Error, OSError):  # it has just ended
                _look(psutil.Process(process.pid), usage)
            time.sleep(_POLL_S)
        usage.time_s = time.perf_counter() - began_s
        if process.returncode:
            output.seek(0)
            raise RuntimeError(f"cryocal {arguments[0]} failed:\n{output.read()[-2000:]}")
    return usage


def refreshers(process: psutil.Process) -> list[psutil.Process]:
    """Until a child has started its own program, it shows its parent's memory."""
    with contextlib.suppress(psutil.Error):
        return [child for child in process.children() if "cryocal.app.refresh" in child.cmdline()]
    return []


def _look(process: psutil.Process, usage: Usage) -> None:
    usage.own_mb = max(usage.own_mb, _peak_mb(process))
    usage.cpu_s = max(usage.cpu_s, sum(process.cpu_times()[:2]))
    children = refreshers(process)
    usage.child_mb = max([usage.child_mb, *map(_peak_mb, children)])
    together_mb = sum(each.memory_info().rss for each in (process, *children)) / 1e6
    usage.together_mb = max(usage.together_mb, usage.own_mb, together_mb)


def _peak_mb(process: psutil.Process) -> float:
    """Linux and Windows remember the peak between two looks."""
    if sys.platform == "linux":
        found = re.search(r"VmHWM:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
        return int(found[1]) * 1024 / 1e6 if found else 0.0
    memory = process.memory_info()
    return float(getattr(memory, "peak_wset", memory.rss)) / 1e6
