"""Mistakes in the standards, and in the choice of the calibration method."""

import re
from collections.abc import Iterator

from cryocal.config.problems import Problem, shared
from cryocal.config.root import Config
from cryocal.config.simulator import STANDARD_MODELS
from cryocal.config.standards import Standard, StandardConfig, StandardsConfig

_KEYS = {"thru": "thru", "reflect": "reflect", "line": "lines", "one_port": "one_ports"}
_NEEDS = {"thru": "a thru", "reflect": "a reflect", "line": "a line", "one_port": "three one-port standards"}
_FILE_NAME = re.compile(r"[A-Za-z][A-Za-z0-9_-]{0,39}")


def standard_problems(config: Config) -> Iterator[Problem]:
    bench, kind = config.bench, config.experiment.kind
    if bench.standards is not None:
        yield from _tables(bench.standards, config)
    yield from _simulated(config)
    if not config.method.standards:
        return
    needs = " and ".join(", ".join(_NEEDS[role] for role in config.method.standards).rsplit(", ", 1))
    if bench.standards is not None:
        yield from _for_method(config, needs)
        return
    if bench.switches is None:
        yield "bench.switches", f"is missing. A calibrated {kind} experiment needs switches to reach its standards"
    yield "bench.standards", f"is missing. A calibrated {kind} experiment needs {needs}"


def _for_method(config: Config, needs: str) -> Iterator[Problem]:
    method, name = config.method, config.calibration_method
    advice = "" if config.experiment.calibration else ". For another method, set experiment.calibration"
    for role, least in method.standards.items():
        if (count := sum(each.role == role for each in config.standards)) < least:
            state = f"has only {count}" if count else "is missing"
            yield f"bench.standards.{_KEYS[role]}", f"{state}. The calibration {name!r} needs {needs}{advice}"
    if config.experiment.sweep.parameters != method.parameters:
        takes = "a two-port calibration needs all four"
        if not method.is_two_port:
            takes = f"the calibration {name!r} corrects {method.parameters[0]} alone"
        yield "experiment.sweep.parameters", f"{takes}. Remove this key, or measure without a calibration"
    names = [each.name for each in config.standards]
    for number, checked in enumerate(config.check.standards or (), 1):
        if checked not in names:
            yield f"check.standards[{number}]", f"must be one of {', '.join(names)}, not {checked!r}"
    switches = config.bench.switches
    if method.parameters == ("S11",) and switches and 1 not in switches.ports:
        yield "bench.switches.ports", f"must hold port 1, which the calibration {name!r} corrects"
    for standard in config.standards:
        if name == "eight-term" and isinstance(standard.table, StandardConfig) and standard.table.warm is None:
            yield f"{standard.key}.warm", "is missing, and the eight-term calibration needs it"
        types = {each.type for each in standard.definitions} - {None}
        if standard.role == "verification" and method.parameters == ("S21",) and types - {"thru"}:
            yield f"{standard.key}.definition", f"must transmit, because the calibration {name!r} corrects S21 alone"


def _tables(standards: StandardsConfig, config: Config) -> Iterator[Problem]:
    for standard in standards.each:
        if not _FILE_NAME.fullmatch(standard.name):
            yield f"{standard.key}.name", "names files, so it must be a letter and then letters, digits, _ or -"
        yield from _definitions(standard)
    corrections = {f"bench.standards.way_corrections[{n}]": each for n, each in enumerate(standards.way_corrections, 1)}
    yield from shared(((key, f"{each.way}, port {each.port}") for key, each in corrections.items()), "way")
    for key, each in corrections.items():
        if each.way not in config.bench.ways.values():
            yield f"{key}.way", f"there is no standard or device on way {each.way}"
        elif any(one.way == each.way and one.role in ("thru", "reflect", "line") for one in config.standards):
            yield f"{key}.way", "holds a thru, a reflect or a line, which cannot have a correction"
        elif config.method.standards and f"S{each.port}{each.port}" not in config.method.parameters:
            yield key, f"needs a calibration that corrects the reflection at port {each.port}"


def _definitions(standard: Standard) -> Iterator[Problem]:
    key, definitions = f"{standard.key}.definition", standard.definitions
    temperatures_k = [each.temperature_k for each in definitions]
    if len(definitions) > 1 and (None in temperatures_k or len(set(temperatures_k)) < len(definitions)):
        yield key, "has several entries, so each needs a temperature of its own"
    types = {each.type for each in definitions} - {None}
    if standard.role == "thru" and types - {"thru"}:
        yield key, "must be a file, or of the type 'thru'"
    if standard.role == "one_port" and "thru" in types:
        yield key, "must be a file, or of the type 'short', 'open' or 'load'"


def _simulated(config: Config) -> Iterator[Problem]:
    """The simulator reads no definition file, so it must be told what such a standard is."""
    standards = config.bench.standards.each if config.bench.standards else []
    by_file = [each.name for each in standards if any(one.file for one in each.definitions)]
    models = ", ".join(STANDARD_MODELS)
    for name, model in config.simulator.standards.items():
        if name not in by_file:
            yield f"simulator.standards.{name[:60]}", "is not a standard that is defined by a file"
        elif model not in STANDARD_MODELS:
            yield f"simulator.standards.{name}", f"{model[:60]!r} is not a simulated standard; use one of {models}"
    for name in by_file if config.is_simulated else ():
        if name not in config.simulator.standards and name not in STANDARD_MODELS:
            yield f"simulator.standards.{name}", f"is missing. Say which of these to simulate: {models}"
