"""Save and load a calibration.

The file is a NumPy archive without pickles. `header` is JSON, and names the other arrays. It holds the raw standards
and their definitions, and is solved again on loading, so that warnings and uncertainty are as they were.
"""

import json
import os
import warnings
import zipfile
import zlib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cryocal.calibration.fixtures import Fixture
from cryocal.calibration.kit import CalibrationKit, RawStandards, Standard
from cryocal.calibration.recipe import Recipe, recipe_of
from cryocal.calibration.result import Correction
from cryocal.calibration.standard_definitions import DataDefinition, Definition, ModelDefinition
from cryocal.disk import make_folder, whole_file
from cryocal.errors import CalibrationWarning, InputError
from cryocal.version import __version__

_FORMAT, _VERSION = "cryocal calibration", 1
# These names are the file format. If a field is renamed, translate its name here.
_KIT_KEYS = ("reflect_type", "reflect_offset_m", "eps_eff", "thru_delay_s", "isolated", "way_scatter")
_STANDARD_KEYS = ("name", "role", "port", "length_m")
_MODEL_KEYS = ("kind", "delay_s", "loss_ohm_per_s", "offset_ohm", "load_ohm", "uncertainty")
_DAMAGE = (ValueError, KeyError, TypeError, EOFError, zipfile.BadZipFile, zlib.error, NotImplementedError)


def save_calibration(calibration: Correction, path: str | os.PathLike[str]) -> None:
    """Save a calibration for `load_calibration` or `cryocal calibrate --load`. Only such a file is ever replaced."""
    if (recipe := recipe_of(calibration)) is None:
        raise InputError("A run's calibration stays in its run. Export the standards, and solve those to save them.")
    require_free(path := Path(path))
    arrays: dict[str, Any] = {}

    def keep(values: Any) -> str:
        arrays[key := f"array_{len(arrays)}"] = values
        return key

    def described(definition: Definition | None) -> dict[str, Any] | None:
        if isinstance(definition, ModelDefinition):
            coefficients = {"capacitance": definition.capacitance, "inductance": definition.inductance}
            return _picked(vars(definition), _MODEL_KEYS) | coefficients
        if isinstance(definition, DataDefinition):
            errors = np.broadcast_to(definition.uncertainty, definition.frequency_hz.shape)
            data = {"frequency_hz": keep(definition.frequency_hz), "s": keep(definition.s), "uncertainty": keep(errors)}
            return {"kind": "data", "source": definition.source} | data
        return None

    measured = recipe.measured
    header = {
        "format": _FORMAT,
        "version": _VERSION,
        "cryocal": __version__,
        "method": recipe.method,
        "simulated": recipe.simulated,
        "kit": _picked(vars(recipe.kit), _KIT_KEYS),
        "frequency_hz": keep(measured.frequency_hz),
        "switch_terms": measured.switch_terms and keep(np.array(measured.switch_terms)),
        "standards": [
            _picked(vars(each), _STANDARD_KEYS)
            | {"raw": keep(measured.s[each.name]), "definition": described(each.definition)}
            for each in recipe.kit.standards
        ],
        "fixtures": [
            _picked(vars(each), ("port", "sentence", "warnings"))
            | {"s": keep(each.s), "error": keep(each.error), "reliable": keep(each.reliable)}
            for each in recipe.fixtures
        ],
    }
    make_folder(path.parent)
    with whole_file(path, sync=True) as file:
        np.savez(file, header=np.array(json.dumps(header, default=float)), **arrays)


def load_calibration(path: str | os.PathLike[str]) -> Correction:
    """Load a calibration that `save_calibration` or `cryocal calibrate --save` wrote."""
    calibration = read_recipe(Path(path)).solve()
    for warning in calibration.warnings:
        warnings.warn(warning, CalibrationWarning, stacklevel=2)
    return calibration


def require_free(path: Path) -> None:
    """Raise InputError if the path is taken by anything but a saved calibration."""
    try:
        if path.exists():
            read_recipe(path)
    except InputError:
        raise InputError(f"{path} exists and holds something else. Save the calibration under another name.") from None


def read_recipe(path: Path) -> Recipe:
    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as arrays:
            header = json.loads(str(arrays["header"]))
            if header["format"] != _FORMAT:
                raise ValueError(header["format"])
            if header["version"] > _VERSION:
                raise InputError(f"{path} was saved by a newer cryocal, in format {header['version']}. Update cryocal.")
            return _recipe(header, arrays)
    except InputError:
        raise
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error
    except _DAMAGE:
        raise InputError(f"{path} is not a calibration that cryocal saved, or it is damaged.") from None


def _recipe(header: dict[str, Any], arrays: Mapping[str, NDArray[Any]]) -> Recipe:
    frequency_hz = arrays[header["frequency_hz"]]
    points = len(frequency_hz)

    def definition(stored: dict[str, Any] | None) -> Definition | None:
        if stored is None:
            return None
        if stored["kind"] == "data":
            return DataDefinition(
                stored["source"], *(arrays[stored[key]] for key in ("frequency_hz", "s", "uncertainty"))
            )
        coefficients: dict[str, Any] = {key: tuple(stored[key]) for key in ("capacitance", "inductance")}
        return ModelDefinition(**_picked(stored, _MODEL_KEYS) | coefficients)

    standards = tuple(
        Standard(**_picked(each, _STANDARD_KEYS), definition=definition(each["definition"]))
        for each in header["standards"]
    )
    raw = {each["name"]: arrays[each["raw"]].reshape(points, 2, 2) for each in header["standards"]}
    terms = arrays[header["switch_terms"]].reshape(2, points) if header["switch_terms"] else None
    fixtures = tuple(
        Fixture(
            each["port"],
            arrays[each["s"]].reshape(points, 2, 2),
            arrays[each["error"]].reshape(points),
            arrays[each["reliable"]].reshape(points),
            each["sentence"],
            tuple(each["warnings"]),
        )
        for each in header["fixtures"]
    )
    measured = RawStandards(frequency_hz, raw, None if terms is None else (terms[0], terms[1]))
    kit = CalibrationKit(standards, **_picked(header["kit"], _KIT_KEYS))
    return Recipe(header["method"], measured, kit, fixtures, header["simulated"])


def _picked(values: Mapping[str, Any], keys: tuple[str, ...]) -> dict[str, Any]:
    return {key: values[key] for key in keys}
