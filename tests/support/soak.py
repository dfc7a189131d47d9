"""Run the quick experiments in real processes against `sim serve`, with kills, signals and faults, and audit each."""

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
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import tomlkit

from cryocal.app.configuration import load_config
from cryocal.config.examples import example_text
from support.audit import bench_problems, digests, file_problems, is_safe, journal

_CRYOCAL = [sys.executable, "-m", "cryocal"]
_EXAMPLES = ("cavity-quick", "resonator-quick")
_SPEEDS = {"cavity-quick": 500, "resonator-quick": 5000}
_LOG_BYTES = {"cavity-quick": 500_000, "resonator-quick": 1_100_000}  # about what a whole run writes
_BLOWS = (["SIGKILL"], ["SIGKILL"], ["SIGKILL"], ["SIGINT"], ["SIGINT", "SIGINT"], ["SIGTERM"], ["SIGHUP"])
_MOST_STARTS = 12
_PATIENCE_S = 300


@dataclass
class Outcome:
    problems: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


def _config_text(example: str, rng: random.Random | None) -> str:
    table: dict[str, Any] = tomlkit.parse(example_text(example)).unwrap()
    table["simulator"]["noise"] = False  # so that each sweep can be compared with an undisturbed one
    table["bench"]["reply_timeout"] = "0.5 s"
    if rng is not None:
        roles = [role for role, each in table["bench"].items() if isinstance(each, dict) and "address" in each]
        faults: list[dict[str, object]] = [
            {"kind": kind, "instrument": role, "chance": 0.002 if role == "switches" else 0.0001}
            for kind in ("timeout", "late_reply", "dropped_link")
            for role in roles
        ]
        faults.append({"kind": "cut_block", "chance": 0.002})
        if rng.random() < 0.4:
            role = rng.choice([role for role in roles if role != "supply"])
            faults.append({"kind": "reboot", "instrument": role, "after_sweeps": rng.randint(1, 14)})
        table["simulator"]["faults"] = faults
    return tomlkit.dumps(table)


def _events(log: Path) -> list[dict[str, Any]]:
    return [json.loads(line) for line in log.read_text("utf-8").splitlines() if line.endswith("}")]


def soak(seed: int, scratch: Path) -> Outcome:
    rng, example, outcome = random.Random(seed), _EXAMPLES[seed % 2], Outcome()
    (folder := scratch / str(seed)).mkdir()
    config, served, log, run = (folder / name for name in ("bench.toml", "served.toml", "log.jsonl", "run"))
    config.write_text(_config_text(example, rng), "utf-8")
    environment = os.environ | {"CRYOCAL_STATE_DIR": str(folder / "state")}
    serve = ["sim", "serve", str(config), f"--write-config={served}", f"--log={log}", f"--speed={_SPEEDS[example]}"]
    blows, seen = rng.choices(_BLOWS, k=rng.randint(1, 3)), dict[str, str]()
    with subprocess.Popen([*_CRYOCAL, *serve], stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            assert server.stdout is not None
            server.stdout.readline()
            for start in range(_MOST_STARTS):
                command = ["resume", str(run)] if (run / "run.json").exists() else ["run", str(served), f"--out={run}"]
                blow = blows[start] if start < len(blows) else []
                at_bytes = log.stat().st_size + rng.uniform(0, _LOG_BYTES[example] / len(blows))
                status, said = _live([*_CRYOCAL, *command], environment, blow, log, at_bytes, outcome)
                seen = digests(run) | seen
                if "Traceback" in said or "Unexpected" in said or status == 2:
                    outcome.problems.append(f"it said: {said[-500:]}")
                if status >= 0 and not is_safe(_events(log)) and "NOT be safe" not in said:
                    outcome.problems.append(f"it left with status {status}, not safe, and did not say so")
                outcome.counts["stops that failed, and said so"] += status == 1
                if status == 0:
                    break
            else:
                outcome.problems.append(f"it never finished, and last said: {said[-500:]}")
        finally:
            server.terminate()
    events = _events(log)
    switches = load_config(config).bench.switches
    outcome.problems += bench_problems(events, switches.recovery_s if switches else 0.0)
    outcome.counts.update(event["kind"] for event in events if event["event"] == "fault")
    outcome.counts["pulses"] += sum(event["event"] == "pulse" for event in events)
    if (run / "journal.jsonl").exists():
        outcome.problems += file_problems(run, scratch / example, seen)
        outcome.counts.update(entry["event"] for entry in journal(run) if entry["event"] in ("resume", "retry"))
        outcome.counts["sweeps"] += len(digests(run))
    if not outcome.problems:
        shutil.rmtree(folder)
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


def soak_all(seeds: range, scratch: Path, jobs: int) -> Outcome:
    for example in {_EXAMPLES[seed % 2] for seed in seeds}:
        (config := scratch / f"{example}.toml").write_text(_config_text(example, None), "utf-8")
        subprocess.run([*_CRYOCAL, "run", str(config), f"--out={scratch / example}"], check=True, capture_output=True)
    total = Outcome()
    with ThreadPoolExecutor(jobs) as pool:
        for seed, outcome in zip(seeds, pool.map(lambda seed: soak(seed, scratch), seeds), strict=True):
            total.problems += [f"seed {seed}: {problem}" for problem in outcome.problems]
            total.counts += outcome.counts
            print(f"seed {seed}: {'; '.join(outcome.problems) or 'whole'}", flush=True)
    return total
