"""A signal generator that serves as the pump. It starts as another user might have left it."""

from functools import partial

from cryocal.sim.parts import Parts
from cryocal.sim.scpi import Call, ScpiInstrument

_IDENTITIES = {
    "sgs100a": "Rohde&Schwarz,SGS100A,1416.0505k02/SIMULATED,4.2.76.0",
    "smb100a": "Rohde&Schwarz,SMB100A,1406.6000k03/SIMULATED,3.20.390.24",
    "e8257d": "Agilent Technologies, E8257D, SIMULATED, C.06.10",
    "n51x3": "Agilent Technologies, N5183B, SIMULATED, B.01.80",
}
_RANGE_HZ, _RANGE_DBM = (1e6, 12.75e9), (-120.0, 25.0)
_PULSED, _MODULATED, _IQ = "[SOURce:]PULM:STATe", "OUTPut:MODulation[:STATe]", "[SOURce:]IQ:STATe"
_FREQUENCY_MODE, _POWER_MODE = "[SOURce:]FREQuency:MODE", "[SOURce:]POWer:MODE"
# The switches of each model that spoil a steady tone while they are on.
_KEYSIGHT_FLAGS = (_PULSED, _MODULATED, "[SOURce:]POWer:REFerence:STATe")
_FLAGS = {"sgs100a": (_PULSED, _IQ), "smb100a": (_PULSED, "[SOURce:]MODulation[:ALL]:STATe")}


class Generator(ScpiInstrument):
    def __init__(self, parts: Parts) -> None:
        table = parts.config.bench.pump
        assert table is not None
        model = table.driver if table.driver in _IDENTITIES else "sgs100a"
        super().__init__(_IDENTITIES[model])
        self._cryostat, self._events, self._limit_dbm = parts.cryostat, parts.events, table.max_power_dbm
        self.frequency_hz, self.power_dbm, self.is_on = 5e9, 20.0, False
        """The power is that at the connector. The commands add the offset to it."""
        self.power_offset_db, self.frequency_offset_hz = -20.0, 0.0
        self.flags = dict.fromkeys(_FLAGS.get(model, _KEYSIGHT_FLAGS), True)
        self.modes = {} if model == "sgs100a" else {_FREQUENCY_MODE: "SWE", _POWER_MODE: "SWE"}
        self._reference = "INT"
        self.on("*RST", lambda call: self.restart())
        self.on("*OPC?", lambda call: "1")
        self.on("OUTPut[:STATe]", self._switch)
        self.on("OUTPut[:STATe]?", lambda call: f"{self.is_on:d}")
        self.on("UNIT:POWer", lambda call: call.keyword("DBM") and None)
        self.on("UNIT:POWer?", lambda call: "DBM")
        self.on("[SOURce:]ROSCillator:SOURce", self._set_reference)
        self.on("[SOURce:]ROSCillator:SOURce?", lambda call: self._reference)
        self._on_number("[SOURce:]FREQuency[:CW]", "frequency_hz", _RANGE_HZ, "frequency_offset_hz")
        self._on_number("[SOURce:]POWer[:LEVel][:IMMediate][:AMPLitude]", "power_dbm", _RANGE_DBM, "power_offset_db")
        self._on_number("[SOURce:]POWer[:LEVel][:IMMediate]:OFFSet", "power_offset_db", (-100, 100))
        self._on_number("[SOURce:]FREQuency:OFFSet", "frequency_offset_hz", (-67e9, 67e9))
        for header in self.flags:
            self.on(header, partial(self._set_flag, header))
            self.on(f"{header}?", partial(lambda name, call: f"{self.flags[name]:d}", header))
        for header in self.modes:
            self.on(header, partial(self._set_mode, header))
            self.on(f"{header}?", partial(lambda name, call: self.modes[name], header))

    @property
    def is_steady(self) -> bool:
        return not any(self.flags.values()) and "SWE" not in self.modes.values()

    def restart(self) -> None:
        self.frequency_hz, self.power_dbm, self.is_on = 1e9, -10.0, False
        self.power_offset_db = self.frequency_offset_hz = 0.0
        self.flags, self.modes = dict.fromkeys(self.flags, False), dict.fromkeys(self.modes, "CW")
        self._cryostat.pump_on = False

    def _on_number(self, header: str, name: str, limits: tuple[float, float], offset_name: str = "") -> None:
        def shown() -> tuple[float, float, float]:
            offset = getattr(self, offset_name, 0.0)
            return getattr(self, name) + offset, limits[0] + offset, limits[1] + offset

        def set_value(call: Call) -> None:
            setattr(self, name, call.number(*shown()[1:]) - getattr(self, offset_name, 0.0))
            self._check_power()

        self.on(header, set_value)
        self.on(f"{header}?", lambda call: f"{call.limit_or(*shown()):.14g}")

    def _switch(self, call: Call) -> None:
        was_on, self.is_on = self.is_on, call.flag()
        self._cryostat.pump_on = self.is_on
        if self.is_on != was_on:
            self._events.record("pump", on=self.is_on, frequency_hz=self.frequency_hz, power_dbm=self.power_dbm)
        self._check_power()

    def _check_power(self) -> None:
        if self.is_on and self.power_dbm > self._limit_dbm + 1e-6:
            self._events.violation(f"the pump gave {self.power_dbm:g} dBm, above its limit of {self._limit_dbm:g} dBm")

    def _set_flag(self, header: str, call: Call) -> None:
        self.flags[header] = call.flag()

    def _set_mode(self, header: str, call: Call) -> None:
        self.modes[header] = call.keyword("CW", "FIXed", "SWEep")

    def _set_reference(self, call: Call) -> None:
        self._reference = call.keyword("INTernal", "EXTernal")
