"""NIST's two-tier calibration of a cryogenic switch, by the commands of the manual."""

import json
from pathlib import Path

import numpy as np
import skrf

import cryocal
from cryocal.files.reader import read_measurement
from support import cli

INTERNAL = ("short", "open", "load")
WAYS = range(1, 7)
IN_FRIDGE = dict(zip(WAYS, (2, 3, 4, 5, 6, 1), strict=True))
"""The standard that each way held in the fridge."""


def calibrate(*arguments, status=0):
    return json.loads(cli("calibrate", *arguments, "--json", status=status).stdout)


def trace(path):
    return read_measurement(Path(path)).trace("S11")


def largest_difference(path, reference):
    return np.abs(trace(path) - trace(reference)).max()


def definition(data, standard, temperature="3k"):
    suffix = "" if standard == 1 else "_cold" if temperature == "3k" else "_warm"
    return data / "definitions" / f"MOS{standard}{suffix}.s1p"


def solve_tiers(data, temperature, out):
    """Write the tier-1 results to `out/tier1`, and each way's second tier to `out/wayN.cal` and `out/wayN`."""
    raw = data / f"ways_{temperature}"
    for index, cooldown in enumerate("ABCDEF"):
        standards = [f"--standard={raw}/ecal_{name}_{cooldown}.s1p={name}" for name in INTERNAL]
        devices = [raw / f"port{way}_MOS{(way - index - 1) % 6 + 1}.s1p" for way in WAYS]
        calibrate("--method", "sol", *standards, "--out", out / "tier1", *devices)
    for way in WAYS:
        standards = [
            f"--standard={out}/tier1/port{way}_MOS{number}.s1p={definition(data, number, temperature)}"
            for number in range(1, 7)
        ]
        calibrate("--method", "sol", *standards, "--save", out / f"way{way}.cal", "--export", out / f"way{way}")
    return out


def fridge_flags(data, way):
    """The flags that solve the fridge's first tier and verify one way."""
    raw = data / "fridge_3k"
    standards = [f"--standard={raw}/ecal_{name}_3k.s1p={name}" for name in INTERNAL]
    return ["--method", "sol", *standards, f"--verify={raw}/port{way}_3k.s1p={definition(data, IN_FRIDGE[way])}"]


def errors_by_tier(data, cold, warm):
    """The fridge's errors at 4 to 8 GHz with each choice of second tier, without way 5, which stayed open."""

    def raw(name):
        return skrf.Network(data / "fridge_3k" / f"{name}_3k.s1p")["4-8ghz"]

    first = cryocal.solve_sol([(raw(f"ecal_{name}"), name) for name in INTERNAL])
    errors = {"own way": [], "other way": [], "carried": [], "own way, warm": []}
    for way in set(WAYS) - {5}:
        device, defined = raw(f"port{way}"), skrf.Network(definition(data, IN_FRIDGE[way]))
        truth = np.interp(device.f, defined.f, defined.s[:, 0, 0])
        choices = [("own way", cold[way], None), ("own way, warm", warm[way], None)]
        for other in set(WAYS) - {way}:
            choices += [("other way", cold[other], None), ("carried", cold[other], (warm[other], warm[way]))]
        for name, tier, pair in choices:
            errors[name].append(np.abs(cryocal.deembed(first, tier, warm=pair).apply(device).s[:, 0, 0] - truth))
    return {name: np.concatenate(each) for name, each in errors.items()}
