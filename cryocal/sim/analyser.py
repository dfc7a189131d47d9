"""What the simulated analysers of all dialects share: restarts, presets, status and the last user's settings."""

import numpy as np

from cryocal.sim.analyser_models import Model
from cryocal.sim.analyser_state import Analyser, add_setting
from cryocal.sim.parts import Parts
from cryocal.sim.pna_data import DataCommands
from cryocal.sim.pna_triggers import TriggerCommands
from cryocal.sim.scpi import Call, ScpiError, ScpiInstrument


class SimulatedAnalyser(ScpiInstrument):
    _triggers: TriggerCommands
    _data: DataCommands

    def __init__(self, model: Model, parts: Parts) -> None:
        super().__init__(model.identity)
        config = parts.config
        self._analyser = Analyser(model, parts.cryostat, parts.clock, parts.events, config.bench.vna.max_power_dbm)
        self._noise = np.random.default_rng([config.simulator.seed, 1]) if config.simulator.noise else None

    def restart(self) -> None:
        self._analyser.number_format, self._analyser.byte_order = "ASC,0", "NORM"
        self._forget_settings()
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

    def _forget_settings(self) -> None:
        self._analyser.preset()

    def _preset(self, call: Call) -> None:
        self._forget_settings()
        self._analyser.check_power()

    def _reset(self, call: Call) -> None:
        self._preset(call)
        self._analyser.number_format = "ASC,0"

    def _take_leftovers(self) -> None:
        """Become as the last user left it, with RF on. What that user did is no violation of this bench's limits."""
        self._analyser.cryostat.rf_on = False
        for message in self._analyser.model.leftovers:
            self.handle(message)
            assert not self._errors, message
        self._analyser.cryostat.rf_on = True

    def _register_status_and_format(self) -> None:
        analyser = self._analyser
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


def _number_format(call: Call) -> str:
    kind = call.keyword("ASCii", "REAL")
    bits = call.arguments[1].lstrip("+") if len(call.arguments) > 1 else {"ASC": "0", "REAL": "32"}[kind]
    chosen = f"{kind},{bits}"
    if chosen not in ("ASC,0", "REAL,32", "REAL,64"):
        raise ScpiError(-224)
    return chosen
