"""A QPhoX CryoSwitch controller of revision 4, and the current that each of its pulses takes."""

import re

import numpy as np

from cryocal.sim.parts import Parts

_IDENTITY = {"A": "LabPhox", "B": "FW_Ver.3", "D": "HW_Ver. 4", "E": "SIMULATED", "F": "Channels 4"}
_SETTINGS = ("0:A", "1:A", "1:B", "1:C", "1:E", "1:F", "1:G", "4:S", "4:T", "5:S", "5:T", "6:S", "8:S", "8:T")
_SAMPLES_PER_S = 28_000
_OWN_CURRENT_A = 0.005
_MOVING_CURRENT_A = 0.06
_RISE_S, _MOTION_AT_S, _MOTION_S = 0.5e-3, 5e-3, 0.7e-3


class CryoSwitch:
    terminator = b";"

    def __init__(self, parts: Parts) -> None:
        assert parts.config.bench.switches is not None
        self._config = parts.config.bench.switches.in_force
        self._cryostat, self._clock, self._events = parts.cryostat, parts.clock, parts.events
        self.cable_is_open = self.guard_has_tripped = False
        self.restart()

    def restart(self) -> None:
        self._settings = dict.fromkeys(_SETTINGS, 0) | {"0:A": 1600, "6:S": 1}
        self._chosen: tuple[int, int, bool] | None = None

    def advance(self) -> None:
        """Nothing happens between commands."""

    def handle(self, message: str) -> bytes:
        if (match := re.fullmatch(r"W:(\w:\w):(\d{0,6});?", message)) is None:
            return b""
        header, value = match[1], int(match[2] or 0)
        if header == "3:T":
            return b"W:3:T:1;" + self._fire() + b"\x00\xff\x00\xff"
        if header[0] == "2" and header[2] in _IDENTITY:
            return f"{_IDENTITY[header[2]]};".encode()
        reply = self._execute(header, value)
        return b"" if reply is None else f"W:{header}:{reply};".encode()

    @property
    def voltage_v(self) -> float:
        if self.guard_has_tripped or not all(self._settings[name] for name in ("1:A", "1:B", "1:E", "1:F")):
            return 0.0
        return 31.11 - 7.441e-3 * self._settings["5:S"] * self._settings["5:T"]

    def _execute(self, header: str, value: int) -> int | None:
        if header in self._settings:
            self._settings[header] = value
            return value
        if re.fullmatch("[A-D]:[CD]", header) and value < 6:
            close = header[2] == "C"
            self._chosen = "ABCD".index(header[0]) + 1, value + 1, close
            by_model = {1: (6 if close else 9) * 4**value, 2: (2 * 4**value + 4096) if close else (4**value + 8192)}
            high, low = divmod(by_model.get(self._settings["6:S"], 0), 256)
            return int(high | low)
        if header == "6:U":
            self._chosen = None
        is_measured = self._settings["4:T"] and self._settings["4:S"] == 10
        code = round(self.voltage_v / 36.3 * 4095) if is_measured else 0
        return {"6:U": 0, "6:O": 0, "1:H": int(self.voltage_v > 0), "1:I": 0, "4:G": code}.get(header)

    def _fire(self) -> bytes:
        length_s = (self._settings["0:A"] - 100) / 1e5
        time_s = np.arange(round(length_s * _SAMPLES_PER_S)) / _SAMPLES_PER_S
        coil_a, has_moved = 0.0, False
        if self._chosen and self._chosen[0] in self._config.outputs and not self.cable_is_open:
            coil_a = self.voltage_v / (self._config.coil_resistance_ohm or 7.0)
            if self._settings["8:T"] and self._settings["1:G"]:
                coil_a = min(coil_a, self._settings["8:S"] / 6204.5)
            if coil_a * self.voltage_v * length_s > 1.1 * (self._config.max_pulse_energy_j or np.inf):
                self._events.violation(f"a coil took {coil_a * 1e3:.0f} mA at {self.voltage_v:.1f} V")
            channel, way, close = self._chosen
            if coil_a >= _MOVING_CURRENT_A and length_s > _MOTION_AT_S:
                switch = self._config.outputs.index(channel) + 1
                before = set(self._cryostat.closed_ways[switch])
                self._cryostat.pulse(switch, way, close=close, length_s=length_s)
                has_moved = self._cryostat.closed_ways[switch] != before
        self._clock.sleep(length_s)
        dip = 0.3 * has_moved * np.exp(-(((time_s - _MOTION_AT_S) / _MOTION_S) ** 2))
        current_a = _OWN_CURRENT_A + coil_a * (1 - np.exp(-time_s / _RISE_S) - dip)
        return bytes(np.clip(np.round(current_a / 1.294e-3), 0, 254).astype(np.uint8))
