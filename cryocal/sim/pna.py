"""A PNA network analyser: its identity, presets and transfer format, joined to its other groups of commands."""

from collections.abc import Callable

import numpy as np

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.parts import Parts
from cryocal.sim.pna_data import DataCommands
from cryocal.sim.pna_measurements import MeasurementCommands
from cryocal.sim.pna_models import HIGHEST_HZ, LOWEST_HZ, MODELS
from cryocal.sim.pna_segments import SegmentCommands
from cryocal.sim.pna_state import Analyser, add_setting, real
from cryocal.sim.pna_stimulus import StimulusCommands
from cryocal.sim.pna_triggers import TriggerCommands
from cryocal.sim.scpi import Call, ScpiError, ScpiInstrument
from cryocal_drivers.clock import Clock


class Pna(ScpiInstrument):
    def __init__(
        self, config: Config, cryostat: Cryostat, clock: Clock, events: Events, wait: Callable[[float], None]
    ) -> None:
        model = MODELS[config.simulator.analyser]
        super().__init__(model.identity)
        self._analyser = analyser = Analyser(model, cryostat, clock, events, config.bench.vna.max_power_dbm)
        noise = np.random.default_rng([config.simulator.seed, 1]) if config.simulator.noise else None
        StimulusCommands(analyser).register(self.on)
        SegmentCommands(analyser).register(self.on)
        MeasurementCommands(analyser).register(self.on)
        self._triggers, self._data = TriggerCommands(analyser, wait), DataCommands(analyser, noise)
        self._triggers.register(self.on)
        self._data.register(self.on)

        self.on("*OPT?", lambda call: f'"{model.options}"')
        self.on("*RST", self._reset)
        self.on("SYSTem:PRESet", self._preset)
        self.on("SYSTem:FPReset", self._preset_to_nothing)
        self.on("SYSTem:ERRor:COUNt?", lambda call: f"{len(self._errors):+d}")
        self.on("STATus:QUEStionable:INTegrity:HARDware[:EVENt]?", self._read_hardware_events)
        self.on("STATus:QUEStionable:INTegrity:HARDware:CONDition?", self._hardware_condition)
        add_setting(self.on, "FORMat[:DATA]", lambda call: analyser, "number_format", _number_format)
        add_setting(
            self.on,
            "FORMat:BORDer",
            lambda call: analyser,
            "byte_order",
            lambda call: call.keyword("NORMal", "SWAPped"),
        )
        if model.current_firmware:
            self.on("SYSTem:CAPability:HARDware:PORTs:COUNt?", lambda call: "+2")
            self.on("SYSTem:CAPability:POINts:MAXimum?", lambda call: f"{model.most_points:+d}")
            self.on("SYSTem:CAPability:FREQuency:MINimum?", lambda call: real(LOWEST_HZ))
            self.on("SYSTem:CAPability:FREQuency:MAXimum?", lambda call: real(HIGHEST_HZ))

    def restart(self) -> None:
        self._analyser.number_format, self._analyser.byte_order = "ASC,0", "NORM"
        self._analyser.preset()
        self._triggers.restart()
        self._data.restart()

    def advance(self) -> None:
        self._triggers.advance()

    def clear_status(self) -> None:
        super().clear_status()
        self._take_hardware_events()

    def refused(self, command: str, error: str) -> None:
        self._analyser.events.record("refused", instrument="vna", text=command, error=error)

    def _take_hardware_events(self) -> int:
        events = 0
        for channel in self._analyser.channels.values():
            events, channel.source_events = events | channel.source_events, 0
        return events

    def _read_hardware_events(self, call: Call) -> str:
        return f"{self._take_hardware_events():+d}"

    def _hardware_condition(self, call: Call) -> str:
        return f"{max((channel.source_status for channel in self._analyser.channels.values()), default=0):+d}"

    def _preset(self, call: Call) -> None:
        self._analyser.preset()
        self._analyser.check_power()

    def _reset(self, call: Call) -> None:
        self._preset(call)
        self._analyser.number_format = "ASC,0"

    def _preset_to_nothing(self, call: Call) -> None:
        self._analyser.preset()
        self._analyser.channels.clear()
        self._analyser.windows.clear()


def _number_format(call: Call) -> str:
    kind = call.keyword("ASCii", "REAL")
    bits = call.arguments[1].lstrip("+") if len(call.arguments) > 1 else {"ASC": "0", "REAL": "32"}[kind]
    chosen = f"{kind},{bits}"
    if chosen not in ("ASC,0", "REAL,32", "REAL,64"):
        raise ScpiError(-224)
    return chosen


def build(parts: Parts) -> Pna:
    return Pna(parts.config, parts.cryostat, parts.clock, parts.events, parts.wait)
