"""Read standards, definitions and devices from the user's files."""

from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, two_port
from cryocal.calibration.error_model import SwitchTerms
from cryocal.calibration.kit import CalibrationKit, RawStandards, Role, Standard
from cryocal.calibration.methods import method_named
from cryocal.calibration.recipe import Recipe
from cryocal.calibration.result import TWO_PORT, one_trace
from cryocal.calibration.standard_definitions import DataDefinition, Definition, ModelDefinition
from cryocal.errors import InputError
from cryocal.files.contents import UNNAMED
from cryocal.files.reader import Measurement, ReadOptions, read_measurement
from cryocal.offline.inputs import Inputs
from cryocal.runs.origin import any_simulated
from cryocal.sweep import trace_of


@dataclass(frozen=True)
class StandardFile:
    """The files of a standard or known device, and what the user said about it."""

    role: Role
    raw: list[Path]
    """One file. A reflect may have one for each port."""
    definition: Path | ModelDefinition | None = None
    port: int = 1
    length_m: float = 0.0

    @property
    def paths(self) -> list[Path]:
        return [*self.raw, self.definition] if isinstance(self.definition, Path) else self.raw


@dataclass(frozen=True)
class KitFiles:
    method: str
    standards: list[StandardFile]
    switch_terms: list[Path]
    """No file, one two-port file, or the forward and the reverse term."""
    settings: CalibrationKit
    """The kit without its standards."""
    uncertainty: float = 0.0
    """The rms error of each definition that is a file."""

    @property
    def paths(self) -> list[Path]:
        return [*(path for standard in self.standards for path in standard.paths), *self.switch_terms]


def read_kit(files: KitFiles, inputs: Inputs, options: ReadOptions) -> Recipe:
    if options.parameter and len({(each.role, each.port) for each in files.standards}) > 1:
        raise InputError("--parameter chooses one trace, but these standards need several. Leave it out.")
    standards: dict[str, tuple[Standard, StandardFile]] = {}
    for each in files.standards:
        name = str(each.raw[0])
        while name in standards:  # one file may hold a standard at both ports
            name += f" (port {each.port})"
        definition = None if each.definition is None else read_definition(each.definition, options, files.uncertainty)
        standards[name] = Standard(name, each.role, definition, each.port, each.length_m), each
    kit = replace(files.settings, standards=tuple(standard for standard, _ in standards.values()))
    used = {standard.name for standard in method_named(files.method).standards(kit)}
    raw = {}
    for name, (_, each) in standards.items():
        if name not in used:
            raise InputError(f"--method {files.method} has no use for the {each.role} {name}. Leave it out.")
        if each.role == "one-port":
            parameter = f"S{each.port}{each.port}"
            raw[name] = one_trace(single_trace(inputs.read(each.raw[0]), parameter), parameter)
        elif each.role == "reflect":
            raw[name] = _reflect([inputs.read(path) for path in each.raw], is_ideal=inputs.is_ideal)
        elif len(standards) == 1:
            raw[name] = raw_sweep(inputs, each.raw[0], ("S21", "S12"))
        else:
            raw[name] = inputs.two_port(each.raw[0])
    measured = RawStandards(inputs.first.frequency_hz, raw, _switch_terms(list(map(inputs.read, files.switch_terms))))
    return Recipe(files.method, measured, kit, simulated=any_simulated(files.paths))


def read_definition(given: Path | ModelDefinition, options: ReadOptions, uncertainty: float = 0.0) -> Definition:
    if isinstance(given, ModelDefinition):
        return given
    found = read_measurement(given, replace(options, parameter=None))
    _require_phase(found)
    s = found.trace("S11")[:, None, None] if len(found.parameters) == 1 else found.two_port(allow_constants=True)
    return DataDefinition(str(given), found.frequency_hz, s, uncertainty)


def raw_sweep(inputs: Inputs, path: Path, parameters: tuple[str, ...], port: int | None = None) -> Complexes:
    """Read what a calibration of these parameters can correct, with NaN for the rest.

    port: where a one-port was measured. By default it is port 1, unless the file names only S22.
    """
    file = inputs.read(path)
    _require_phase(file)
    if len(parameters) == 1:
        return one_trace(single_trace(file, parameters[0]), parameters[0])
    measured = [name for name in TWO_PORT if file.measured(name) is not None]
    if file.options.parameter or list(file.parameters) in (["S11"], [UNNAMED]):  # these could be any trace
        if "S11" not in parameters:
            return one_trace(file.trace(parameters[0]), parameters[0])
        if file.stated_parameter in ("S21", "S12"):
            raise InputError(f"{path} holds only {file.stated_parameter}. Transmission needs all four S-parameters.")
        port = port or (2 if file.stated_parameter == "S22" else 1)
        file.notes.append(f"Took the only trace as the reflection at port {port}.")
        return one_trace(file.trace("S11"), f"S{port}{port}")
    if measured and not set(measured) & set(parameters):
        raise InputError(f"{path} holds only {', '.join(measured)}, and {' or '.join(parameters)} is needed.")
    if parameters == TWO_PORT and (inputs.is_ideal or measured not in (["S11"], ["S22"])):
        return file.two_port(allow_constants=inputs.is_ideal)
    s = one_trace(np.full(len(file.frequency_hz), np.nan + 0j), "S11")
    for name in [name for name in parameters if name in measured] or parameters:
        trace_of(s, name)[:] = single_trace(file, name)
    return s


def single_trace(file: Measurement, parameter: str) -> Complexes:
    """Return one parameter of a file. In computed data it may be a constant."""
    _require_phase(file)
    is_computed = len(file.file_ports) <= 2 and all(np.all(each == each[0]) for each in file.parameters.values())
    if is_computed and parameter in file.parameters and not file.options.parameter:
        return file.parameters[parameter]
    file.require_two_ports()
    return file.trace(parameter)


def _require_phase(file: Measurement) -> None:
    if file.magnitude_only:
        raise InputError(f"{file.path} has no phase, which a calibration needs.")


def _reflect(files: list[Measurement], *, is_ideal: bool) -> Complexes:
    if len(files) > 2:
        raise InputError("Give --reflect once with a two-port file, or twice: for port 1, then for port 2.")
    if len(files) == 2:
        s11, s22 = files[0].trace("S11"), files[1].trace("S22")
        if np.array_equal(s11, s22) and not is_ideal:
            raise InputError(
                f"{files[0].path} and {files[1].path} hold the same trace. Give --reflect one for each port."
            )
    else:
        (file,) = files
        if len(file.parameters) == 1:
            raise InputError(f"{file.path} holds one port. Give --reflect twice: for port 1, then for port 2.")
        if any(file.measured(name) is None for name in ("S11", "S22")) or file.measured("S21") is not None:
            return file.two_port(allow_constants=is_ideal)
        file.require_two_ports()
        s11, s22 = file.trace("S11"), file.trace("S22")
    return two_port(s11, np.zeros_like(s11), np.zeros_like(s11), s22)


def _switch_terms(files: list[Measurement]) -> SwitchTerms | None:
    if not files:
        return None
    file = files[0]
    if file.path != files[-1].path or (len(files) == 2 and len(file.parameters) == 1):
        return file.trace("S21"), files[1].trace("S12")
    file.require_two_ports()
    for names in (("a2/b2", "a1/b1"), ("S21", "S12"), ("S11", "S22")):
        forward, reverse = map(file.measured, names)
        if forward is not None and reverse is not None:
            file.notes.append(f"Took {names[0]} as the forward switch term and {names[1]} as the reverse.")
            return forward, reverse
    raise InputError(
        f"{file.path} does not hold two switch terms, in S21 and S12 or in S11 and S22. "
        "For a file with each, give --switch-terms FORWARD REVERSE."
    )
