"""A Lake Shore 372 or 336, with one control loop and a sensor on the cold stage. A 372 also reads the warmer stages."""

import contextlib
import math

import numpy as np

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.parts import Parts

_NOISE = 2e-4
# How far each range can warm the stage. A mixing chamber follows the heater's current, and a pulse tube its power.
_REACH_K = {
    "372": (0, 0.002, 0.0055, 0.017, 0.055, 0.17, 0.55, 1.7, 5.5),
    "336": (0, 1, 10, 100),
}
_CLOSED_LOOP = {"372": 5, "336": 1}
_COMMAND_ERROR, _EXECUTION_ERROR = 32, 16
# The channels of a 372 as Bluefors wires them, and where the 50 K plate, the 4 K plate and the still settle.
_STAGE_BASE_K = {"1": 45.0, "2": 3.0, "5": 0.9}
_MIXING_CHAMBER_CHANNELS = ("6", "A")
# A mixing-chamber sensor is right only when cold. In a real fridge's log, it read 15 K at 209 K and 29 K at 294 K.
_TRUE_K, _MIXING_CHAMBER_READS_K = (0.0, 10.0, 209.0, 294.0), (0.0, 10.0, 15.0, 29.0)


class LakeShore:
    def __init__(self, config: Config, cryostat: Cryostat, events: Events) -> None:
        table = config.bench.thermometer
        assert table is not None
        self._model = "372" if table.driver == "lakeshore372" or isinstance(table.channel, int) else "336"
        self._channel, self._cryostat, self._events = str(table.channel), cryostat, events
        self._on_mixing_chamber = (
            self._model == "372"
            and self._channel in _MIXING_CHAMBER_CHANNELS
            and config.experiment.simulated_fridge() == "dilution"
        )
        self._output = str(table.heater.output if table.heater else int(self._model == "336"))
        self._limit_k = table.heater.max_setpoint_k if table.heater else math.inf
        self._rng = np.random.default_rng([config.simulator.seed, 3])
        self._noise = _NOISE * config.simulator.noise
        self._status = 0
        # It starts as another user might have left it: the heater off, with room temperature as its setpoint.
        self.mode, self.in_kelvin, self.ramping = _CLOSED_LOOP[self._model], True, False
        self.setpoint, self.range = 300.0, 0

    def advance(self) -> None:
        """Do nothing: the fridge computes its temperature from the clock."""

    def handle(self, message: str) -> bytes:
        replies = [reply for part in message.split(";") if (reply := self._carry_out(part)) is not None]
        return f"{';'.join(replies)}\r\n".encode() if replies else b""

    def _carry_out(self, part: str) -> str | None:
        command, _, rest = part.strip().upper().partition(" ")
        where, *values = (each.strip() for each in rest.split(","))
        if command == "*ESR?":
            status, self._status = self._status, 0
            return f"{status:03d}"
        if command in ("SETP", "RANGE", "RAMP"):
            if where != self._output or not self._set(command, values):
                self._status |= _EXECUTION_ERROR
            return None
        replies = self._input_replies(where.lstrip("0")) | (self._output_replies() if where == self._output else {})
        if command not in replies:
            self._status |= _COMMAND_ERROR
        return replies.get(command)

    def _sensor_k(self, channel: str) -> float:
        """Return what the sensor on this channel reads without noise, or zero if there is no sensor."""
        true_k = self._cryostat.temperature_k()
        if channel == self._channel:
            if self._on_mixing_chamber and true_k > _TRUE_K[1]:
                return float(np.interp(true_k, _TRUE_K, _MIXING_CHAMBER_READS_K))
            return true_k
        if self._model == "372" and channel in _STAGE_BASE_K:
            return max(true_k, _STAGE_BASE_K[channel])
        return 0.0

    def _input_replies(self, channel: str) -> dict[str, str]:
        sensor_k = self._sensor_k(channel)
        valid = sensor_k > 0 and not self._cryostat.faults.holds("invalid_reading", "thermometer")
        temperature_k = sensor_k * (1 + self._noise * self._rng.standard_normal())
        units = 1 if self.in_kelvin else 2
        return {
            "*IDN?": f"LSCI,MODEL{self._model},SIMULATED,1.3",
            "KRDG?": f"{temperature_k if valid else 0.0:+.5E}",
            "RDGST?": "000" if valid else "016",
            "INTYPE?": f"0,03,1,14,0,{units}" if self._model == "372" else f"3,1,5,1,{units}",
            **({"SCAN?": "01,1"} if self._model == "372" else {}),
        }

    def _output_replies(self) -> dict[str, str]:
        channel = self._channel if self._model == "372" else str("ABCD".find(self._channel) + 1)
        return {
            "OUTMODE?": f"{self.mode},{channel},0" + (",0,1,001" if self._model == "372" else ""),
            "SETP?": f"{self.setpoint:+.5E}",
            "RANGE?": str(self.range),
            "RAMP?": f"{self.ramping:d},+1.00000E-01",
            "HTRST?": "0",
        }

    def _set(self, command: str, values: list[str]) -> bool:
        with contextlib.suppress(ValueError, IndexError):
            if command == "RAMP":
                self.ramping = bool(int(values[0]))
            elif command == "SETP":
                # A ramp from room temperature would take days.
                self.setpoint = self.setpoint if self.ramping else float(values[0])
            elif int(values[0]) in range(len(_REACH_K[self._model])):
                self.range = int(values[0])
            else:
                return False
            self._regulate()
            return True
        return False

    def _regulate(self) -> None:
        fridge, reach_k = self._cryostat.fridge, _REACH_K[self._model][self.range]
        reach_k = math.hypot(fridge.base_k, reach_k) if self._model == "372" else fridge.base_k + reach_k
        regulates = self.in_kelvin and self.mode == _CLOSED_LOOP[self._model]
        wanted_k = (self.setpoint if regulates else math.inf) if self.range else 0.0
        if wanted_k > self._limit_k * (1 + 1e-5):
            self._events.violation(f"the heater was on, aiming for {wanted_k:g} K")
        self._events.record("heater", setpoint_k=self.setpoint, range=self.range)
        fridge.heat_to(min(wanted_k, reach_k))


def build(parts: Parts) -> LakeShore:
    return LakeShore(parts.config, parts.cryostat, parts.events)
