"""The definitions of a run's standards: read from the user's files, and kept in the run folder."""

import math
from collections.abc import Iterable, Iterator
from pathlib import Path

import numpy as np

from cryocal.arrays import Complexes, Reals
from cryocal.calibration.eight_term import MeasuredDefinition
from cryocal.calibration.result import one_trace
from cryocal.calibration.standard_definitions import DataDefinition, Definition, ModelDefinition
from cryocal.config.root import Config
from cryocal.config.standards import DefinitionConfig, Standard, StandardConfig, WayCorrectionConfig
from cryocal.errors import InputError
from cryocal.files.reader import ReadOptions, read_measurement
from cryocal.store.folder import RunFolder
from cryocal.store.hdf5 import read_sweep
from cryocal.sweep import Sweep
from cryocal.units import temperature_text

_CAPACITANCE_UNITS, _INDUCTANCE_UNITS = (1e-15, 1e-27, 1e-36, 1e-45), (1e-12, 1e-24, 1e-33, 1e-42)
_SAME_TEMPERATURE_K = 20.0  # below this, lengths and losses hardly change any more
_LEAST_TRANSMISSION = 1e-3


def read_warm(path: Path, options: ReadOptions) -> MeasuredDefinition:
    found = read_measurement(path, options)
    return MeasuredDefinition(str(path), found.frequency_hz, found.two_port(allow_constants=True))


def definition_files(config: Config) -> dict[str, str]:
    """Return the path of each file that the run's calibration needs, by the name of its copy in the run folder."""
    files = {_correction_name(each): each.file for each in way_corrections(config)}
    for standard in config.standards:
        if config.calibration_method == "eight-term" and isinstance(standard.table, StandardConfig):
            files[standard.name] = standard.table.warm or ""
        files |= {name: each.file for name, each in _in_use(config, standard) if each.file is not None}
    return files


def read_definitions(config: Config, beside: Path, grids_hz: Iterable[Reals]) -> dict[str, Sweep]:
    """Read the files that the run's calibration needs. They are tried on each grid before fridge time is spent.

    `beside` is the folder of the configuration file.
    """
    sweeps = {name: _read(name, beside / Path(file).expanduser()) for name, file in definition_files(config).items()}
    for grid_hz in grids_hz if sweeps else ():
        for standard in config.standards:
            if (warm := sweeps.get(standard.name)) is not None:
                measured = MeasuredDefinition(warm.info.file, warm.frequency_hz, _two_port(warm).s)
                measured.lossless_on(grid_hz, reflects=standard.role == "reflect")
            for name, each in _in_use(config, standard):
                if name in sweeps:
                    _require_suitable(config, standard, _data(sweeps[name], each.uncertainty), grid_hz)
        for correction in way_corrections(config):
            box = _two_port(sweeps[_correction_name(correction)])
            if not _transmits(box.on(grid_hz)):
                raise InputError(f"{box.source} does not transmit, so it cannot correct way {correction.way}.")
    return sweeps


def way_corrections(config: Config) -> list[WayCorrectionConfig]:
    return config.bench.standards.way_corrections if config.bench.standards and config.standards else []


def way_boxes(folder: RunFolder, config: Config, way: int | None) -> dict[int, DataDefinition]:
    """Return the two-port in front of this way's connector, for each port that has one."""
    return {
        each.port: _data(read_sweep(folder.warm_file(_correction_name(each))))
        for each in way_corrections(config)
        if each.way == way
    }


def stored_definition(folder: RunFolder, config: Config, standard: Standard, sweep: Sweep) -> Definition | None:
    """Return what a standard was taken to be when this sweep was measured. TRL's standards have no definition."""
    if config.calibration_method == "eight-term" and isinstance(standard.table, StandardConfig):
        return _data(read_sweep(folder.warm_file(standard.name)))
    if (nearest := _nearest(config, standard, sweep)) is None:
        return None
    name, chosen = nearest
    if chosen.type is None:
        return _data(read_sweep(folder.warm_file(name)), chosen.uncertainty)
    return ModelDefinition(
        chosen.type,
        chosen.delay_s,
        chosen.loss * 1e9,
        chosen.impedance_ohm,
        tuple(value * unit for value, unit in zip(chosen.capacitance, _CAPACITANCE_UNITS, strict=False)),
        tuple(value * unit for value, unit in zip(chosen.inductance, _INDUCTANCE_UNITS, strict=False)),
        uncertainty=chosen.uncertainty,
    )


def temperature_warnings(config: Config, standard: Standard, sweep: Sweep) -> Iterator[str]:
    if (nearest := _nearest(config, standard, sweep)) is None or (defined_k := nearest[1].temperature_k) is None:
        return
    measured_k = sweep.info.temperature_k
    if abs(defined_k - (measured_k or 0.0)) > _SAME_TEMPERATURE_K:
        seen = f"it was measured at {temperature_text(measured_k)}" if measured_k else "no thermometer shows it so warm"
        yield f"{standard.name} is defined at {temperature_text(defined_k)}, but {seen}."


def _nearest(config: Config, standard: Standard, sweep: Sweep) -> tuple[str, DefinitionConfig] | None:
    """Choose the definition nearest in temperature. Without a reading, the fridge is taken to be cold."""
    measured_k = sweep.info.temperature_k or 0.0
    return min(
        _in_use(config, standard), key=lambda each: abs((each[1].temperature_k or math.inf) - measured_k), default=None
    )


def _in_use(config: Config, standard: Standard) -> list[tuple[str, DefinitionConfig]]:
    """Return the definitions that the method uses, each with the name that a copy of its file has."""
    if not (config.method.defined or standard.role == "verification"):
        return []
    return [(f"{standard.name}.{number}", each) for number, each in enumerate(standard.definitions, 1)]


def _correction_name(correction: WayCorrectionConfig) -> str:
    return f"way{correction.way}.port{correction.port}"


def _read(name: str, path: Path) -> Sweep:
    found, metadata = read_measurement(path, ReadOptions()), {"name": name, "file": path.name}
    if found.magnitude_only:
        raise InputError(f"{path} has no phase, so it cannot define a standard or a way.")
    if len(found.parameters) >= 4:
        return Sweep(found.frequency_hz, found.two_port(allow_constants=True), metadata=metadata)
    return Sweep(found.frequency_hz, one_trace(found.trace("S11"), "S11"), metadata=metadata | {"parameters": ["S11"]})


def _data(sweep: Sweep, uncertainty: float = 0.0) -> DataDefinition:
    s = sweep.s[:, :1, :1] if sweep.parameters == ("S11",) else sweep.s
    return DataDefinition(sweep.info.file, sweep.frequency_hz, s, uncertainty)


def _two_port(sweep: Sweep) -> DataDefinition:
    if (data := _data(sweep)).s.shape[1] != 2:
        raise InputError(f"{data.source} holds one trace, and all four S-parameters of a two-port are needed here.")
    return data


def _transmits(s: Complexes) -> bool:
    return s.shape[1] == 2 and bool(np.median(np.abs(s[:, 1, 0])) > _LEAST_TRANSMISSION)


def _require_suitable(config: Config, standard: Standard, definition: DataDefinition, grid_hz: Reals) -> None:
    s, parameters = definition.on(grid_hz), config.method.parameters
    if not np.isfinite(s).all():
        raise InputError(f"{definition.source} has blank or infinite values, so it cannot define {standard.name}.")
    if (standard.role == "thru" or parameters == ("S21",)) and not _transmits(s):
        raise InputError(f"{definition.source} cannot define {standard.name}. Give a two-port that transmits.")
    if (standard.role == "one_port" or parameters == ("S11",)) and _transmits(s):
        raise InputError(f"{definition.source} transmits, so it cannot define the one-port {standard.name}.")
