"""Did a run on the simulator come through whole? Read from its files and the simulator's log, not through cryocal."""

import hashlib
import json
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import h5py
import numpy as np

TRIGGERS = ("SENS1:SWE:MODE GRO", "INIT1:IMM", "*TRG")
"""The command that starts a sweep, in each dialect."""
_TOLERANCE = 0.01  # gain comes back a little different after each ramp; a wrong way or angle differs by far more


def digests(run: Path) -> dict[str, str]:
    return {path.name: hashlib.sha256(path.read_bytes()).hexdigest() for path in run.glob("sweeps/*.h5")}


def journal(run: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in (run / "journal.jsonl").read_text("utf-8").splitlines() if line.endswith("}")]


def file_problems(run: Path, undisturbed: Path, seen_earlier: Mapping[str, str]) -> Iterator[str]:
    """`undisturbed` is the same experiment with no noise and no interruption."""
    entries, plan, now = journal(run), json.loads((run / "run.json").read_bytes())["plan"], digests(run)
    if (entries[-1]["event"], entries[-1].get("state")) != ("end", "complete"):
        yield f"it ends with {entries[-1]}"
    if (steps := sorted(entry["step"] for entry in entries if entry["event"] == "step")) != list(range(len(plan))):
        yield f"the journal has the steps {steps} of {len(plan)}"
    if differing := set(now) ^ set(digests(undisturbed)):
        yield f"sweeps lost or added: {sorted(differing)}"
    for name, digest in seen_earlier.items():
        if now.get(name) != digest:
            yield f"{name} was stored, and later changed or lost"
    for name in set(now) - differing:
        with h5py.File(run / "sweeps" / name) as ours, h5py.File(undisturbed / "sweeps" / name) as theirs:
            s, expected = ours["s"][:], theirs["s"][:]
        if not _agree(s, expected):
            yield f"{name} holds the wrong data"


def _agree(s: np.ndarray, expected: np.ndarray) -> bool:
    measured = ~np.isnan(expected)  # a sweep of S21 alone has NaN for the other parameters
    if not np.array_equal(~np.isnan(s), measured):
        return False
    return bool(np.linalg.norm((s - expected)[measured]) < _TOLERANCE * np.linalg.norm(expected[measured]))


def bench_problems(events: Sequence[Mapping[str, Any]], recovery_s: float) -> Iterator[str]:
    pulsed_s = -np.inf
    for event in events:
        if event["event"] == "violation":
            yield f"violation: {event['text']}"
        elif event["event"] == "pulse":
            pulsed_s = event["time_s"]
        elif event.get("text", "").startswith(TRIGGERS) and event["time_s"] - pulsed_s < 0.999 * recovery_s:
            yield f"a sweep began {event['time_s'] - pulsed_s:.0f} s after a pulse"
