"""Many faulted runs in this process, each compared with an unfaulted run on the same bench. Linux only."""

import contextlib
import json
import logging
import math
import shutil
import warnings
from collections import Counter
from dataclasses import dataclass, field

import h5py
import numpy as np

from cryocal import open_run
from cryocal.experiments.registry import experiment_of
from support import modes_solved_once
from support.audit import digests, journal
from support.soak import benches
from support.soak.night import Night

_TOLERANCE = 1e-6  # these benches have no noise and no drift
_RESULTS = ("qi", "qc", "f0_hz", "alpha")


@dataclass
class Outcome:
    problems: list[str] = field(default_factory=list)
    counts: Counter[str] = field(default_factory=Counter)


@dataclass
class _Undisturbed:
    night: Night
    sweeps: dict
    results: list


def soak(seeds, scratch, keep, report=lambda seed, night: None):
    """The folder of a run that fails its audit is moved to `keep`, with all that passed on the wire."""
    total, references = Outcome(), {}
    with _quiet(), modes_solved_once():
        for seed in seeds:
            bench = benches.bench(number := seed % benches.COUNT)
            if number not in references:
                references[number] = _undisturbed(bench, scratch / f"undisturbed-{number}")
            night = Night(bench, scratch / str(seed), seed)
            night.plan_faults(references[number].night)
            night.live_through()
            try:
                night.problems += stored_problems(night, references[number])
            except Exception as error:
                night.problems.append(f"the run cannot be read: {error!r}")
            total.counts += night.counts + Counter(runs=1, sweeps=len(digests(night.run.path)))
            total.problems += [f"seed {seed} ({bench.name}): {text}" for text in night.problems]
            report(seed, night)
            if night.problems:
                _keep(night, keep / str(seed))
            else:
                shutil.rmtree(night.folder)
    return total


def stored_problems(night, undisturbed):
    run = night.run.path
    entries, plan, now = journal(run), json.loads((run / "run.json").read_bytes())["plan"], digests(run)
    if (entries[-1]["event"], entries[-1].get("state")) != ("end", "complete"):
        yield f"it ends with {entries[-1]}"
    if (steps := sorted(entry["step"] for entry in entries if entry["event"] == "step")) != list(range(len(plan))):
        yield f"the journal has the steps {steps} of {len(plan)}"
    for name, digest in night.stored.items():
        if now.get(name) != digest:
            yield f"{name} was stored, and later changed or lost"
    ours, theirs = _sweeps(run), undisturbed.sweeps
    if not any(entry["event"] == "recalibrate" for entry in entries) and ours.keys() != theirs.keys():
        yield f"sweeps lost or added: {sorted(ours.keys() ^ theirs.keys())}"
    if (devices := _devices(ours)) != _devices(theirs):
        yield f"the sweeps of the devices are {devices}"
    for name, (about, data) in ours.items():
        # Standards that were measured again have other names.
        twins = [theirs[name]] if name in theirs else [each for each in theirs.values() if each[0] == about]
        if not any(about == its_about and _agree(data, its_data) for its_about, its_data in twins):
            yield f"{name} holds the wrong data: {about}"
    if not _agree([results := _results(run)], [undisturbed.results]):
        yield f"the results are {results}, and not {undisturbed.results}"


def _undisturbed(bench, folder):
    night = Night(bench, folder, 0)
    night.live_through()
    assert not night.problems, (bench.name, night.problems, [text for *_, text in night.wire.log[-2:]])
    return _Undisturbed(night, _sweeps(night.run.path), _results(night.run.path))


def _sweeps(run):
    sweeps = {}
    for path in run.glob("sweeps/*.h5"):
        with h5py.File(path) as file:
            metadata = json.loads(file.attrs["metadata"])
            about = {key: metadata.get(key) for key in ("role", "path", "way", "attenuator_db")}
            about |= {key: metadata["settings"][key] for key in ("power_dbm", "source_attenuation_db", "averages")}
            sweeps[path.stem] = about, [file[name][:] for name in sorted(file)]
    return sweeps


def _devices(sweeps):
    return sorted(name for name, (about, _) in sweeps.items() if not about["path"].startswith(("thru", "refl", "line")))


def _agree(ours, theirs):
    return len(ours) == len(theirs) and all(
        np.shape(a) == np.shape(b) and np.allclose(a, b, rtol=_TOLERANCE, atol=1e-12, equal_nan=True)
        for a, b in zip(ours, theirs, strict=True)
    )


def _results(path):
    run = open_run(path)
    return list(_numbers(experiment_of(run.config).analyse(run, write=False).summary))


def _numbers(tree):
    for key, value in tree.items() if isinstance(tree, dict) else enumerate(tree):
        if isinstance(value, dict | list):
            yield from _numbers(value)
        elif key in _RESULTS:
            yield math.nan if value is None else value


def _keep(night, folder):
    lines = (f"{time_s - night.wire.log[0][0]:12.3f} {role:11} {text}" for time_s, role, text in night.wire.log)
    (night.folder / "wire.txt").write_text("\n".join([night.bench.name, *night.problems, *lines]), "utf-8")
    folder.parent.mkdir(parents=True, exist_ok=True)
    shutil.rmtree(folder, ignore_errors=True)
    shutil.move(night.folder, folder)


@contextlib.contextmanager
def _quiet():
    logging.disable(logging.CRITICAL)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        logging.disable(logging.NOTSET)
