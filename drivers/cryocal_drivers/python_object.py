"""A QCoDeS parameter, a PyMeasure property or any callable of the user's, as a thermometer or a setting.

It is named as `package.module:object.attribute` or `/path/to/file.py:object.attribute`. The module is imported once,
on first use, so it can open its instruments as it loads.
"""

import contextlib
import functools
import importlib
import importlib.util
import inspect
import math
import sys
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from pathlib import Path
from types import ModuleType
from typing import Any

from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings

_KELVIN_PER_UNIT = {"K": 1.0, "mK": 1e-3}
_READ_S = 10.0
_IMPORT_S = 120.0  # QCoDeS alone takes several seconds


class PythonObject:
    """Each call runs in a thread, so that code which hangs cannot hold up the bench."""

    def __init__(self, name: str) -> None:
        self.name = name
        self._source, _, path = name.rpartition(":")
        *self._owners, self._attribute = path.split(".")
        self._running: threading.Thread | None = None
        self._owner: Any = None

    def is_present(self) -> bool:
        """Return whether its file or package exists. None of the user's code is run."""
        if self._source.endswith(".py"):
            return Path(self._source).expanduser().is_file()
        package = self._source.partition(".")[0]
        return package in sys.modules or importlib.util.find_spec(package) is not None

    def load(self) -> None:
        if self._owner is None:
            self._owner = self._call(self._find_owner, _IMPORT_S)

    def read(self, timeout_s: float) -> tuple[object, object]:
        """Return the value, and the unit if the object states one."""

        def read() -> tuple[object, object]:
            found = getattr(self._owner, self._attribute)
            return (found(), getattr(found, "unit", None)) if callable(found) else (found, None)

        self.load()
        value_and_unit: tuple[object, object] = self._call(read, timeout_s)
        return value_and_unit

    def set(self, text: str, timeout_s: float) -> None:
        """Call the object with the value, or assign it to a property. Text that is a number is given as one."""

        def assign() -> None:
            # A property is not read first: PyMeasure has some that can only be set.
            if inspect.isdatadescriptor(inspect.getattr_static(type(self._owner), self._attribute, None)):
                setattr(self._owner, self._attribute, _as_value(text))
            else:
                getattr(self._owner, self._attribute)(_as_value(text))

        self.load()
        if self._running is not None:  # after Ctrl-C, a ramp may still be under way
            self._running.join(timeout_s)
        self._call(assign, timeout_s)

    def _find_owner(self) -> Any:
        is_file = self._source.endswith(".py")
        module = _load_file(Path(self._source).expanduser()) if is_file else importlib.import_module(self._source)
        owner = functools.reduce(getattr, self._owners, module)
        if not hasattr(type(owner), self._attribute):  # reading a property would ask the instrument
            getattr(owner, self._attribute)
        return owner

    def _call(self, action: Callable[[], Any], timeout_s: float) -> Any:
        if self._running is not None and self._running.is_alive():
            raise InstrumentError(f"{self.name} has not returned from an earlier call. Check its instrument.")
        outcome: Future[Any] = Future()

        def run() -> None:
            try:
                outcome.set_result(action())
            except BaseException as error:  # the user's code may even call sys.exit
                outcome.set_exception(error)

        self._running = threading.Thread(target=run, daemon=True)
        self._running.start()
        self._running.join(timeout_s)
        if not outcome.done():
            raise InstrumentError(f"{self.name} did not return within {timeout_s:g} s, and may still be running.")
        self._running = None
        if (error := outcome.exception()) is not None:
            raise InstrumentError(f"{self.name} raised {type(error).__name__}: {str(error)[:300]}.") from error
        return outcome.result()


class PythonThermometer:
    def __init__(self, name: str, unit: str | None, timeout_s: float = _READ_S) -> None:
        """`unit` is that of the values. If None, it is the one that the object states, or else kelvin."""
        self._object = PythonObject(name)
        self._unit = unit
        self._timeout_s = timeout_s

    def identify(self) -> str:
        self._object.load()
        return f"Python object {self._object.name.rpartition(':')[2]}"

    def temperature_k(self) -> float | None:
        value, stated = self._object.read(self._timeout_s)
        unit = str(stated or self._unit or "K")
        if unit not in _KELVIN_PER_UNIT or self._unit not in (None, unit):
            raise InstrumentError(
                f"{self._object.name} gives its values in {unit[:20]!r}, and not in {self._unit or 'K or mK'}. "
                "Check bench.thermometer.unit, or name a function that converts them."
            )
        if value is None:
            return None
        try:
            temperature_k = float(str(value)) * _KELVIN_PER_UNIT[unit]
        except ValueError:
            raise InstrumentError(f"{self._object.name} gave {repr(value)[:80]}, which is not a number.") from None
        return temperature_k if 0 < temperature_k < 500 else None


@functools.cache
def _load_file(path: Path) -> ModuleType:
    """Import a file once, so that a thermometer and a setting in it share their instruments."""
    spec = importlib.util.spec_from_file_location(f"cryocal_lab_{path.stem}", path)
    assert spec is not None
    assert spec.loader is not None
    sys.modules[spec.name] = module = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    return module


def _as_value(text: str) -> int | float | str:
    for kind in (int, float):
        with contextlib.suppress(ValueError, OverflowError):
            if math.isfinite(number := kind(text)):
                return number
    return text


def _make(context: Context) -> PythonThermometer:
    return PythonThermometer(context.settings["python"], context.settings["unit"])


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["channel"] is not None:
        yield "channel", "has no meaning for a Python object"
    if settings["heater"]:
        yield "heater", "cannot be set through a Python object. A series.hook can set the temperature"


THERMOMETER = Plugin(_make, problems=_problems)
