"""Run tiny experiments in real processes against `sim serve`, with kills, signals and faults, and audit each."""

import json
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import tomlkit

from support import measure
from support.audit import digests, file_problems, journal
from support.observer import Observer
from support.soak import benches
from support.soak.nights import Outcome

_CRYOCAL = [sys.executable, "-m", "cryocal"]
_SPEED = 200
_SIGNALS = ("SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2", "SIGALRM", "SIGXCPU")
_BLOWS = (*[["SIGKILL"]] * 4, ["SIGINT", "SIGINT"], ["SIGSTOP", "SIGCONT"], *([name] for name in _SIGNALS))
_MOST_STARTS = 12
_PATIENCE_S = 300


def _bench(seed: int) -> benches.Bench:
    """Pulses that the PC times are left out, since a clock that runs fast cannot time them for the observer."""
    every = [benches.bench(number * 7 % benches.COUNT) for number in range(benches.COUNT)]
    usable = [bench for bench in every if "timed by the PC" not in bench.name]
    return usable[seed % len(usable)]


def _config_text(text: str, rng: random.Random) -> str:
    table: dict[str, Any] = tomlkit.parse(text).unwrap()
    table["bench"]["reply_timeout"] = "0.5 s"
    roles = [role for role, each in table["bench"].items() if isinstance(each, dict) and "address" in each]
    faults: list[dict[str, object]] = [
        {"kind": kind, "instrument": role, "chance": 0.001 if role == "switches" else 0.0003}
        for kind in ("timeout", "late_reply", "dropped_link", "duplicate_reply")
        for role in roles
    ]
    faults.append({"kind": "cut_block", "chance": 0.002})
    if rng.random() < 0.4:
        role = rng.choice([role for role in roles if role in ("vna", "switches", "perturber")])
        faults.append({"kind": "reboot", "instrument": role, "after_sweeps": rng.randint(1, 3)})
    table["simulator"]["faults"] = faults
    return tomlkit.dumps(table)


def _events(log: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in log.read_text("utf-8").splitlines() if line.endswith("}")]


def _one_run(seed: int, folder: Path) -> Outcome:
    rng, text, outcome = random.Random(seed), _bench(seed).text, Outcome()
    folder.mkdir()
    undisturbed = measure(text, folder / "undisturbed")
    log_bytes = len(json.dumps(undisturbed.events))
    config, served, log, run = (folder / name for name in ("bench.toml", "served.toml", "log.jsonl", "run"))
    config.write_text(_config_text(text, rng), "utf-8")
    environment = os.environ | {"CRYOCAL_STATE_DIR": str(folder / "state")}
    serve = ["sim", "serve", str(config), f"--write-config={served}", f"--log={log}", f"--speed={_SPEED}"]
    blows, seen = rng.choices(_BLOWS, k=rng.randint(1, 3)), dict[str, str]()
    with subprocess.Popen([*_CRYOCAL, *serve], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout is not None
            server.stdout.readline()
            for start in range(_MOST_STARTS):
                command = ["resume", str(run)] if (run / "run.json").exists() else ["run", str(served), f"--out={run}"]
                blow = blows[start] if start < len(blows) else []
                bytes_before = log.stat().st_size
                at_bytes = bytes_before + rng.uniform(0, log_bytes / len(blows))
                status, said = _live([*_CRYOCAL, *command], environment, blow, log, at_bytes, outcome)
                seen = digests(run) | seen
                if "Traceback" in said or "Unexpected" in said or status == 2:
                    outcome.problems.append(f"it said: {said[-500:]}")
                is_touched = log.stat().st_size > bytes_before
                if status >= 0 and is_touched and _heard(text, _events(log)).dangers() and "NOT be safe" not in said:
                    outcome.problems.append(f"it left with status {status}, not safe, and did not say so")
                outcome.counts["stops that failed, and said so"] += status == 1
                if status == 0:
                    break
            else:
                outcome.problems.append(f"it never finished, and last said: {said[-500:]}")
        finally:
            server.terminate()
    events = _events(log)
    outcome.problems += [f"on the wire: {harm}" for harm in _heard(text, events).harm]
    outcome.problems += [f"in the simulator: {event['text']}" for event in events if event["event"] == "violation"]
    outcome.counts.update(event["kind"] for event in events if event["event"] == "fault")
    outcome.counts["pulses"] += sum(event["event"] == "pulse" for event in events)
    if (run / "journal.jsonl").exists():
        outcome.problems += file_problems(run, undisturbed.path, seen)
        outcome.counts.update(entry["event"] for entry in journal(run) if entry["event"] in ("resume", "retry"))
        outcome.counts["sweeps"] += len(digests(run))
    return outcome


def _live(
    command: list[str], environment: dict[str, str], blow: list[str], log: Path, at_bytes: float, outcome: Outcome
) -> tuple[int, str]:
    """One process, struck once the simulator's log has grown to `at_bytes`."""
    with tempfile.TemporaryFile("w+") as said:
        process = subprocess.Popen(command, stdout=said, stderr=said, env=environment)
        deadline_s = time.monotonic() + _PATIENCE_S
        while blow and process.poll() is None and log.stat().st_size < at_bytes and time.monotonic() < deadline_s:
            time.sleep(0.005)
        if blow and process.poll() is None:
            outcome.counts[" ".join(blow)] += 1
            for name in blow:
                process.send_signal(getattr(signal, name))
                time.sleep(0.005)
        try:
            process.wait(_PATIENCE_S)
        except subprocess.TimeoutExpired:
            outcome.problems.append("it hung")
            process.kill()
        said.seek(0)
        return process.wait(), said.read()


def _heard(text: str, events: list[dict[str, Any]]) -> Observer:
    observer = Observer(text)
    for event in events:
        if event["event"] == "command":
            observer.hear(event["time_s"], event["instrument"], event["text"])
        elif event.get("kind") == "reboot":
            observer.restarted(event["instrument"])
    return observer


def soak(seeds: Iterable[int], scratch: Path, keep: Path) -> Outcome:
    """The folder of a run that fails its audit is moved to `keep`."""
    total = Outcome()
    for seed in seeds:
        outcome = _one_run(seed, folder := scratch / str(seed))
        total.problems += [f"seed {seed} ({_bench(seed).name}): {problem}" for problem in outcome.problems]
        total.counts += outcome.counts + Counter(runs=1)
        if outcome.problems:
            shutil.copytree(folder, keep / f"processes-{seed}", dirs_exist_ok=True)
        shutil.rmtree(folder)
    return total
