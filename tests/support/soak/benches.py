"""Tiny runs that between them use every experiment, every dialect of analyser and every switch drive."""

import functools
from dataclasses import dataclass

from cryocal.config.analysers import with_analyser
from support import ONE_RESONATOR, PERFECT, SUPPLY_CHANNEL, THERMOMETER, ZABER, quick_text, relay_drive
from support.instruments import attenuator, cryoswitch, pump, table

_ANALYSERS = ("N5245B", "E5080B", "ZNB20", "E5071C", "M5180", "E8364C")
_BRIEF = {"bench.switches.recovery": "20 s"}
DRIVES = {
    "202q": _BRIEF,
    "relays timed by the PC": relay_drive("per-way", accept_host_timing=True, gate=24) | _BRIEF,
    "relays and a supply": SUPPLY_CHANNEL | _BRIEF,
    "cryoswitch": cryoswitch() | _BRIEF,
    "mm4250": table("switches", "mm4250"),
    "202q in series": {"bench.switches.channels": [1, 2, 3, 4], "bench.switches.second_on_way": 6} | _BRIEF,
}
_RAMP = {"bench.amplifiers.0.ramp_step": "200 mV"}
_SWEEPS = _RAMP | {
    "experiment": {"kind": "sweeps", "powers": ["-10 dBm"], "calibration": "none"},
    "experiment.sweep": {"start": "4 GHz", "stop": "5 GHz", "points": 21, "if_bandwidth": "1 kHz"},
    "bench.devices": [{"name": "a", "way": 4}, {"name": "b", "way": 5}],
    "bench.standards": None,
    "bench.perturber": None,
    "simulator.devices": {"a": "filter", "b": "attenuator"},
}
_CAVITY = _RAMP | {
    "experiment.sweep.start": "3 GHz",
    "experiment.sweep.stop": "5 GHz",
    "experiment.sweep.points": 41,
    "experiment.realizations.count": 2,
    "bench.standards.lines": [{"way": 3, "length": "19.4 mm"}],
}
_RESONATOR = ONE_RESONATOR | _RAMP
_RESONATOR |= {
    "bench.amplifiers.1.ramp_step": "200 mV",
    "experiment.search.expected": 1,
    "experiment.power_sweep.highest": "-20 dBm",
    "experiment.power_sweep.lowest": "-20 dBm",
    "experiment.power_sweep.points": 41,
}
_UNCALIBRATED = {"bench.standards": None, "experiment.calibration": "none"}


@dataclass(frozen=True)
class Bench:
    name: str
    text: str
    extension: str | None = None
    """A configuration that the run is extended to, once it is complete."""
    request: tuple[str, str] | None = None
    """A change that is asked for as the run begins."""


_THREE = {"bench.devices": [{"name": name, "way": way} for name, way in (("a", 4), ("b", 5), ("c", 1))]}
_EXPERIMENTS = {
    "sweeps, extended": ("cavity-quick", _SWEEPS | pump(), {"experiment.powers": ["-10 dBm", "-20 dBm"]}, None),
    "sweeps with a skip": ("cavity-quick", _SWEEPS | _THREE | attenuator() | THERMOMETER, None, ("skip", "c")),
    "cavity": ("cavity-quick", _CAVITY, None, None),
    "resonator": ("resonator-quick", _RESONATOR | {"experiment.adaptive": None}, None, None),
    "adaptive resonator": ("resonator-quick", _RESONATOR | _UNCALIBRATED, None, ("precision", "5%")),
}
COUNT = len(_EXPERIMENTS) * len(DRIVES)


@functools.cache
def bench(number):
    """Each experiment meets each drive, and each analyser."""
    row, column = number % len(_EXPERIMENTS), number // len(_EXPERIMENTS)
    experiment, (example, changes, more, request) = list(_EXPERIMENTS.items())[row]
    drive, analyser = list(DRIVES)[column], _ANALYSERS[(row + column) % len(_ANALYSERS)]
    changes = PERFECT | changes | DRIVES[drive]
    if experiment == "cavity" and column % 2:
        changes |= ZABER
    if "series" in drive and example == "cavity-quick" and experiment != "cavity":
        changes |= {"bench.devices.1.way": 8}

    def text(extra):
        return with_analyser(quick_text(changes | extra, example), analyser)[0]

    return Bench(f"{experiment}; {analyser}; {drive}", text({}), more and text(more), request)
