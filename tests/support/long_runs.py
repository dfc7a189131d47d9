"""Runs with many resonators, and folders with many repeats that are made without measuring them."""

import io
import json
from dataclasses import replace

import h5py

from cryocal.plans.records import as_record
from cryocal.plans.steps import Adapt, Measure, Wait
from cryocal.store.folder import RunFolder
from cryocal.store.plan import read_plan
from cryocal.store.sweeps import file_stamp
from cryocal.store.writer import amend_manifest
from cryocal.sweep import time_s, timestamp
from support import measure, quick_text

_INTERVAL_S = 300


def feedline_text(resonators, changes=None):
    """Hangers 7 MHz apart on one feedline, each at three powers."""
    listed = [f"{4600 + 7 * index} MHz" for index in range(resonators)]
    own = {
        "experiment.chips.0.resonances": listed,
        "simulator.resonances": listed[:100],  # the most that a configuration may give
        "simulator.feedline": None,
        "experiment.power_sweep.lowest": "-56 dBm",
        "experiment.power_sweep.step": "20 dB",
    }
    return quick_text(own | (changes or {}), "feedline")


def interrupted_repeats(path, sweeps):
    """Measure three repeats of two resonators, and copy the second until there are about this many sweeps.

    The folder is left as if its process had been killed before the last repeat.
    """
    repeats = {"count": 3, "interval": f"{_INTERVAL_S} s"}
    measure(feedline_text(2, {"experiment.adaptive": None, "experiment.repeats": repeats}), path)
    folder = RunFolder(path)
    steps = read_plan(folder).steps
    start, stop = (at for at, step in enumerate(steps) if isinstance(step, Adapt))
    model = steps[start:stop]
    images = {step.name: folder.sweep_file(step.name).read_bytes() for step in model if isinstance(step, Measure)}
    for step in steps[stop:]:
        if isinstance(step, Measure):
            folder.sweep_file(step.name).unlink()
    entries = [json.loads(line) for line in folder.journal_file.read_text().splitlines()]
    entries = [entry for entry in entries if entry["event"] != "end" and entry.get("step", 0) < stop]
    began_s, last = time_s(entries[-1]["time"]), sweeps // len(images)
    steps, total = steps[:stop], stop + (last - 1) * len(model)
    copiers = {name: _copier(image) for name, image in images.items()}
    with folder.journal_file.open("w") as journal:
        journal.writelines(json.dumps(entry) + "\n" for entry in entries)
        for number in range(3, last + 2):
            time = timestamp(began_s + (number - 2) * _INTERVAL_S)
            for old in model:
                steps.append(step := _renumbered(old, number))
                if number > last:
                    continue
                entry = {"event": "step", "time": time, "step": len(steps) - 1, **as_record(step), "pulses": 0}
                if isinstance(step, Measure):
                    folder.sweep_file(step.name).write_bytes(copiers[old.name](name=step.name, time=time))
                    entry["file"] = file_stamp(folder, step.name)
                journal.write(json.dumps(entry | {"steps_done": len(steps), "steps_total": total}) + "\n")
    amend_manifest(folder, {"plan": [as_record(step) for step in steps]})
    return path


def _renumbered(step, number):
    if isinstance(step, Wait):
        return replace(step, until_s=step.until_s + (number - 2) * _INTERVAL_S)
    if isinstance(step, Adapt):
        return replace(step, name=step.name.replace("_repeat2", f"_repeat{number}"))
    return replace(step, name=step.name.replace("_t2_", f"_t{number}_"), repeat=number)


def _copier(image):
    """Return a function that gives a sweep's file with other metadata. Patching its bytes is far faster than h5py."""
    with h5py.File(buffer := io.BytesIO(image), "r+") as file:
        metadata = json.loads(file.attrs["metadata"])
        file.attrs["metadata"] = padded = json.dumps(metadata) + 20 * " "
    return lambda **changes: buffer.getvalue().replace(
        padded.encode(), json.dumps(metadata | changes).ljust(len(padded)).encode()
    )
