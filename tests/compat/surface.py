"""Describe what users see of cryocal, as plain data.

The snapshots in tests/data/released are what these functions gave for the release. They use only the command line,
`cryocal.__all__`, the public modules of the drivers and the run folder, so they work on any version.
"""

import contextlib
import csv
import dataclasses
import enum
import importlib
import inspect
import json
import os
import re
import shutil
import warnings
from pathlib import Path
from unittest import mock

import h5py
import numpy as np
import skrf
import typer
from typer.testing import CliRunner

import cryocal
from cryocal.cli import app

DATA = Path(__file__).resolve().parents[1] / "data"
RELEASED = DATA / "released"
STORED_RUNS = ("format-1", "format-2", "format-3", "killed-cavity", "killed-adaptive", "killed-series")
_STAGES = ("raw", "calibrated", "pseudo-open")
_FIXED_WORDS = ("kind", "state", "name", "device", "mode", "better")  # other texts are prose, and may be reworded


def command(*arguments):
    return CliRunner().invoke(
        app, [str(argument) for argument in arguments], input="done\n" * 9, catch_exceptions=False
    )


def json_of(*arguments):
    return json.loads(command(*arguments, "--json").stdout)


def flags(group=None, words="cryocal"):
    """For each command, its arguments by position and its flags by each of their spellings."""
    group = group or typer.main.get_command(app)
    found, position = {words: {}}, 0
    for parameter in group.params:
        default = parameter.default.value if isinstance(parameter.default, enum.Enum) else parameter.default
        names = parameter.opts + parameter.secondary_opts
        if parameter.param_type_name == "argument":
            position += 1
            names = [f"argument {position}"]
        for name in names:
            found[words][name] = {
                "values": 0 if getattr(parameter, "is_flag", False) else parameter.nargs,
                "repeats": parameter.multiple,
                "required": parameter.required,
                "default": default if isinstance(default, str | int | float) else None,
                "choices": _choices(parameter, typer.Context(group)),
            }
    for name, inner in getattr(group, "commands", {}).items():
        found |= flags(inner, f"{words} {name}")
    return found


def _choices(parameter, context):
    """As --help lists them, since Typer's versions keep them in different places."""
    usage, _ = parameter.get_help_record(context) or ("", "")
    listed = re.search(r"[\w-]+(\|[\w-]+)+", usage)
    return listed[0].split("|") if listed else []


def signature(function):
    """For each parameter, its position (None if it is given by name only) and its default (None if it has none)."""
    return {
        name: [
            None if each.kind in (each.KEYWORD_ONLY, each.VAR_KEYWORD) else position,
            "any" if each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD) else _default(each),
        ]
        for position, (name, each) in enumerate(inspect.signature(function).parameters.items())
    }


def _default(parameter):
    if parameter.default is parameter.empty:
        return None
    return repr(parameter.default) if isinstance(parameter.default, str | int | float | None) else "an object"


def describe(dotted):
    """The signature, base classes and fields of what is called `module:name.member`, as far as it has them."""
    module, _, names = dotted.partition(":")
    found = importlib.import_module(module)
    for name in names.split("."):
        found = getattr(found, name)
    if inspect.isclass(found) and issubclass(found, BaseException):
        return {"bases": dict.fromkeys(base.__name__ for base in found.__mro__[1:-2])}
    if dataclasses.is_dataclass(found):
        return {"signature": signature(found), "fields": dict.fromkeys(each.name for each in dataclasses.fields(found))}
    return {"signature": signature(found)} if inspect.isfunction(found) else {}


@contextlib.contextmanager
def results():
    """One of each kind of object that the public functions return. It needs the files of the manual's examples."""
    cavity, chips = cryocal.open_run("runs/tonight"), cryocal.open_run("runs/chips")
    series, resonator = cryocal.open_run("runs/cooldown"), chips.resonators["way4_r1"]
    thru, reflect, line = (cavity.network(name, "raw") for name in ("thru", "reflect", "line_1"))
    files = {dbm: skrf.Network(f"chips/way4_r1_{dbm}dBm.s2p") for dbm in range(-10, -81, -10)}
    fit = cryocal.fit_resonator(files[-10].f, files[-10].s, mode="erm")
    with warnings.catch_warnings(action="ignore"):  # one line cannot cover the band
        calibration = cryocal.solve_trl(thru=thru, reflect=reflect, lines=[(line, 0.0194)])
    with cryocal.open_bench("lab.toml") as bench:
        bench.select("cavity")
        yield {
            "cavity run": cavity,
            "status": cavity.status,
            "stored sweep": cavity.sweep("thru"),
            "calibration of a cavity run": cavity.calibration,
            "pseudo-Open": cavity.pseudo_open,
            "statistics": cavity.statistics,
            "radiation": cavity.statistics.radiation("calibrated"),
            "uncertainty": cavity.uncertainty("realization_000"),
            "resonator run": chips,
            "calibration of a resonator run": chips.calibration_of("way4_r1_-80dBm"),
            "resonator": resonator,
            "point": resonator.points[0],
            "TLS fit": resonator.tls,
            "series": series,
            "condition": series.conditions[0],
            "solve_trl": calibration,
            "fit_resonator": fit,
            "ERM": fit.erm,
            "fit_power_sweep": cryocal.fit_power_sweep([(n.f, n.s, dbm) for dbm, n in files.items()], "erm")[0],
            "open_bench": bench,
            "measured sweep": bench.measure(points=11),
            "check": bench.check(against="runs/tonight"),
        }


def member(owner, name):
    """The signature of a method, or None for a value."""
    value = getattr(owner, name)
    return signature(value) if inspect.isroutine(value) else None


def shape(value):
    """A JSON value with the names of types for its numbers and texts, and with the items of each list merged."""
    if isinstance(value, dict):
        return {key: shape(each) for key, each in value.items()}
    if isinstance(value, list):
        merged = None
        for item in value:
            merged = _merged(merged, shape(item))
        return [merged]
    return {bool: "boolean", int: "number", float: "number", str: "text"}.get(type(value))


def _merged(one, other):
    if isinstance(one, dict) and isinstance(other, dict):
        return {key: _merged(one.get(key), other.get(key)) for key in one | other}
    if isinstance(one, list) and isinstance(other, list):
        return [_merged(one[0], other[0])]
    return other if one is None else one


def json_keys():
    """The shape of each command's JSON. It needs the files of the manual's examples."""
    kit = "--thru raw/thru.s2p --reflect raw/reflect.s2p --line raw/line_1.s2p=19.4mm --line raw/line_2.s2p=25.6mm"
    kit += " --switch-terms raw/switch_forward.s1p raw/switch_reverse.s1p"
    lines = [
        "plan lab.toml",
        "plan chips.toml",
        "plan cooldown.toml",
        "plan absent.toml",
        "doctor lab.toml",
        "safe lab.toml",
        "check lab.toml --against runs/tonight",
        "status runs/tonight",
        "analyze runs/tonight",
        "analyze runs/chips",
        "analyze runs/cooldown",
        f"calibrate {kit} --out keys raw/realization_000.s2p",
        f"calibrate {kit} --out keys-open --pseudo-open raw/realization_*.s2p",
        "fit chips/way4_r1_-10dBm.s2p",
        "fit chips/way4_r1_-10dBm.s2p --mode erm",
        "fit chips --mode erm --attenuation 80dB --temperature 10mK",
        "rcm corrected/realization_*.s2p",
        "rcm corrected/realization_*.s2p --band 14GHz 16GHz --window 2GHz",
    ]
    return {line: shape(json_of(*line.split())) for line in lines}


def layout(run):
    """The keys, datasets and columns in an analysed run folder."""
    manifest = json.loads((run / "run.json").read_bytes())
    journal = [json.loads(line) for line in (run / "journal.jsonl").read_bytes().splitlines()]
    found = {
        "run.json": shape({key: value for key, value in manifest.items() if key not in ("plan", "settings")}),
        "journal.jsonl": {
            event: dict.fromkeys(key for entry in journal if entry["event"] == event for key in entry)
            for event in ("start", "step", "end")
        },
        "config.toml": shape((run / "config.toml").exists() or None),
    }
    for path in sorted(run.glob("sweeps/thru*")) + sorted(run.glob("results/**/*.*")):
        found[path.relative_to(run).as_posix()] = _layout_of_file(path)
    return found


def _layout_of_file(path):
    if path.suffix == ".h5":
        with h5py.File(path) as file:
            datasets = {name: f"{file[name].dtype} in {file[name].ndim} dimensions" for name in file}
            return datasets | {"metadata": shape(json.loads(file.attrs["metadata"]))}
    if path.suffix == ".csv":
        rows = csv.reader(line for line in path.read_text("utf-8-sig").splitlines() if not line.startswith("#"))
        return dict.fromkeys(next(rows, []))
    return dict.fromkeys(json.loads(path.read_bytes())) if path.suffix == ".json" else {}


def plan(config, out):
    """What `plan` counts, and the settings and steps that a run first stores."""
    counted = json_of("plan", config, "--attended")
    found = {key: counted[key] for key in ("steps", "sweeps", "pulses")}
    replace, stored = os.replace, []

    def interrupt_once_planned(source, target, **options):
        replace(source, target, **options)
        if Path(target).name == "run.json" and not stored:
            stored.append(json.loads(Path(target).read_bytes()))
            raise KeyboardInterrupt

    with mock.patch("os.replace", interrupt_once_planned):
        command("run", config, "--out", out, "--attended")
    return found | {key: stored[0][key] for key in ("settings", "plan")}


def numbers(name, scratch):
    """What `analyze`, `export` and `open_run` give for a stored run."""
    folder = shutil.copytree(DATA / name, scratch / name)
    run, analysed = cryocal.open_run(folder), command("analyze", folder, "--json")
    found = {"exit status": analysed.exit_code, "analyze": _without_prose(json.loads(analysed.stdout))}
    is_cavity = found["analyze"]["kind"] == "cavity"
    for stage in _STAGES if is_cavity else _STAGES[:2]:
        out = scratch / f"{name}-{stage}"
        command("export", folder, "--out", out, "--stage", stage)
        networks = {path.relative_to(out).as_posix(): skrf.Network(path) for path in sorted(out.rglob("*.s?p"))}
        found[f"export {stage}"] = {file: [len(n.f), n.f.mean(), *digest(n.s)] for file, n in networks.items()}
    if is_cavity:
        for each in run.realization_names:
            found[f"open_run {each}"] = {stage: digest(run.s(each, stage)) for stage in _STAGES} | {
                "impedance": digest(run.impedance_ohm(each, "calibrated")),
                "uncertainty": digest(run.uncertainty(each).err),
            }
        return found
    parts = [each.open() for each in run.conditions] if "conditions" in found["analyze"] else [run]
    for number, part in enumerate(parts, 1):
        for label, resonator in part.resonators.items():
            found[f"open_run {number} {label}"] = [
                [point.photons, point.fit.fr_hz, point.fit.qi, point.fit.qi_err, point.fit.qc]
                for point in resonator.points
            ]
    return found


def digest(array):
    """Two numbers that change if any value does, or if values change places."""
    values = np.nan_to_num(np.asarray(array, complex), posinf=0).ravel()
    weights = np.exp(1j * np.arange(len(values)) ** 2.0)
    projection = np.sum(values * weights) / np.linalg.norm(values).clip(1e-300)
    return [float(np.linalg.norm(values)), float(abs(projection + 2 + 1j))]


def _without_prose(value):
    if isinstance(value, dict):
        kept = {key: each for key, each in value.items() if key in _FIXED_WORDS or not _is_prose(each)}
        return {key: _without_prose(each) for key, each in kept.items() if key not in ("warnings", "notes")}
    return [_without_prose(each) for each in value] if isinstance(value, list) else value


def _is_prose(value):
    return isinstance(value, str) or (isinstance(value, list) and any(isinstance(each, str) for each in value))
