"""Run the user's own program or Python object to set something that cryocal cannot, such as a magnet."""

import contextlib
import logging
import os
import shutil
import subprocess
import tempfile
from collections.abc import Iterator
from pathlib import Path

from cryocal import programs
from cryocal.config.root import Config
from cryocal.errors import BenchError, InputError, explain
from cryocal.units import duration_text
from cryocal_drivers.errors import InstrumentError
from cryocal_drivers.python_object import PythonObject

log = logging.getLogger(__name__)

_SHUTDOWN_S = 30.0  # time for a terminated program to leave its instrument in order


class Hook:
    def __init__(self, config: Config, run: Path, *, simulated: bool) -> None:
        self._table = config.series.hook if config.series else None
        self._enabled = not simulated or bool(config.simulator.run_hook)
        self._variables = {"CRYOCAL_RUN": str(run.absolute()), "CRYOCAL_SIMULATED": str(int(simulated))}
        self._object = PythonObject(self._table.python) if self._table and self._table.python else None
        self.may_be_set = False

    def require_found(self) -> None:
        if self._table is None or not self._enabled:
            return
        if self._object is not None:
            if not self._object.is_present():
                raise InputError(f"series.hook.python: the file or package of {self._object.name} is missing.")
            return
        assert self._table.command is not None
        program, *arguments = self._table.command
        if shutil.which(program) is None:
            raise InputError(f"series.hook.command: there is no program {program!r}. Give its full path.")
        for script in (each for each in arguments[:1] if each.endswith((".py", ".sh", ".ps1"))):
            if not Path(script).is_file():
                raise InputError(f"series.hook.command: there is no file {script!r}. Give its full path.")

    @contextlib.contextmanager
    def left_at_final_value(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            try:
                self._set_final_value()
            except BenchError as second:
                error.add_note(f"What the hook sets may NOT be at its final value: {explain(second)}")
            raise
        self._set_final_value()

    def _set_final_value(self) -> None:
        if self._table and self._table.final_value is not None and self.may_be_set:
            self.set(self._table.final_value)

    def set(self, value: str) -> None:
        assert self._table is not None
        self.may_be_set = True
        if not self._enabled:
            return
        if self._object is not None:
            try:
                self._object.set(value, self._table.timeout_s)
            except InstrumentError as error:
                raise BenchError(f"The hook could not set {value!r}. {error}") from error
            return
        with tempfile.TemporaryFile() as output:  # the hook's child processes would hold a pipe open
            try:
                status = self._call([*(self._table.command or ()), value], value, output.fileno())
            except subprocess.TimeoutExpired:
                problem = f"took more than {duration_text(self._table.timeout_s)}, and was stopped"
            except OSError as error:
                problem = f"could not be started ({error.strerror})"
            else:
                problem = f"ended with status {status}" if status else ""
            output.seek(max(output.seek(0, os.SEEK_END) - 10_000, 0))
            printed = output.read().decode(errors="replace").strip()
        log.info("The hook was given %r. %s", value, printed)
        if problem:
            last = f" It said: {printed.splitlines()[-1][:300]}" if printed else ""
            raise BenchError(f"The hook, given {value!r}, {problem}.{last}")

    def _call(self, command: list[str], value: str, output: int) -> int:
        assert self._table is not None
        process = subprocess.Popen(
            programs.with_full_path(command),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            env=os.environ | self._variables | {"CRYOCAL_VALUE": value},
            # A first Ctrl-C must not cut a ramp short.
            **programs.apart_from_console(),
        )
        try:
            return process.wait(self._table.timeout_s)
        finally:
            programs.stop(process, _SHUTDOWN_S)
