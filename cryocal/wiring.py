"""Joins a configuration to real instruments or to the simulator."""

import contextlib
import functools
import os
import tempfile
from collections.abc import Iterator
from contextlib import AbstractContextManager
from pathlib import Path

import pyvisa

from cryocal.bench.apparatus import Bench, hold_bench
from cryocal.config.load import load_config
from cryocal.config.root import Config
from cryocal.config.simulator import is_built_in
from cryocal.disk import user_folder
from cryocal.sim.simulator import Simulator
from cryocal.sim.visa import resource_manager
from cryocal_drivers.clock import Clock, SystemClock


class Wiring:
    """The clock and the way to the instruments that a configuration's addresses call for."""

    def __init__(self, config: Config) -> None:
        self._config = config
        served_speed = config.simulator.served_speed
        self.simulator = Simulator(config) if is_built_in(config.bench.vna.address) else None
        self.simulated = self.simulator is not None or served_speed is not None
        self.clock: Clock = self.simulator.clock if self.simulator else SystemClock(served_speed or 1.0)

    @contextlib.contextmanager
    def bench(self, purpose: str) -> Iterator[Bench]:
        with contextlib.ExitStack() as stack:
            if self.simulator is None:
                # pyvisa shares this manager with the rest of the process, so it is never closed here.
                manager = functools.partial(pyvisa.ResourceManager, self._config.bench.visa_library)
                state_folder = user_folder() / "benches"
            else:
                library = stack.enter_context(contextlib.closing(resource_manager(self.simulator))).visalib
                manager = functools.partial(pyvisa.ResourceManager, library)
                state_folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            yield stack.enter_context(hold_bench(self._config, manager, self.clock, state_folder, purpose))


def open_bench(config: str | os.PathLike[str]) -> AbstractContextManager[Bench]:
    """Take hold of the bench in a configuration file, for use in a `with` block.

    Leaving the block switches RF off, stops the motor and ramps the amplifiers down.
    With `amplifiers_stay_on`, they stay biased unless the block raised.
    """
    return Wiring(load_config(Path(config).expanduser())).bench(f"open_bench on {config}")
