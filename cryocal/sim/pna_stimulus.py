"""The PNA's commands for frequency, bandwidth, sweep time and power."""

from collections.abc import Callable
from operator import methodcaller

from cryocal.sim.analyser_state import Register, add_setting, real
from cryocal.sim.analyser_stimulus import Stimulus, port_of
from cryocal.sim.scpi import Call

_FLAGS = {
    "SOURce#:POWer[:LEVel]:SLOPe:STATe": "power_slope",
    "SOURce#:POWer#:COUPle": "ports_coupled",
    "SENSe#:FOM[:STATe]": "frequency_offset",
    "SENSe#:OFFSet[:STATe]": "frequency_offset",
}
_KEYWORDS = {
    "SENSe#:SWEep:SPEed": ("sweep_speed", ("NORMal", "FAST")),
    "SENSe#:SWEep:GENeration": ("sweep_generation", ("ANALog", "STEPped")),
    "SENSe#:SWEep:TRIGger:MODE": ("trigger_mode", ("CHANnel", "SWEep", "POINt", "TRACe")),
}
_PORT_SETTINGS: dict[str, tuple[str, Callable[[Call], object]]] = {
    "CORRection[:STATe]": ("power_calibration", Call.flag),
    "CORRection:OFFSet[:MAGNitude]": ("calibration_offset_db", lambda call: float(call.number(-200, 200))),
    "ALC[:MODE]": ("levelling_loop", lambda call: call.keyword("INTernal", "OPENloop")),
    "ALC[:MODE]:RECeiver[:STATe]": ("receiver_levelling", Call.flag),
    "ALC[:MODE]:RECeiver:OFFSet": ("levelling_offset_db", lambda call: float(call.number(-200, 200))),
}
_MOST_RECEIVER_ATTENUATION_DB = 35


class StimulusCommands(Stimulus):
    def register(self, on: Register) -> None:
        self._register_sweep(on)
        self._register_power(on)
        if self._model.has_loops:
            self._register_test_set(on)

    def _register_power(self, on: Register) -> None:
        on("OUTPut[:STATe]", self._set_output)
        on("OUTPut[:STATe]?", lambda call: f"{self._analyser.cryostat.rf_on:d}")
        power = "SOURce#:POWer#[:LEVel][:IMMediate][:AMPLitude]"
        on(power, self._set_power)
        on(f"{power}?", self._power)
        on(
            "SOURce#:POWer#:MODE",
            lambda call: self._channel(call).port_mode.update({port_of(call): call.keyword("AUTO", "ON", "OFF")}),
        )
        on("SOURce#:POWer#:MODE?", lambda call: self._channel(call).port_mode[port_of(call)])
        for header, name in _FLAGS.items():
            add_setting(on, header, self._channel, name, Call.flag)
        for header, (name, choices) in _KEYWORDS.items():
            add_setting(on, header, self._channel, name, methodcaller("keyword", *choices))
        for header, (name, parse) in _PORT_SETTINGS.items():
            add_setting(
                on, f"SOURce#:POWer#:{header}", lambda call: self._channel(call).ports[port_of(call)], name, parse
            )

    def _register_test_set(self, on: Register) -> None:
        on("SOURce#:POWer#:ATTenuation", self._set_attenuation)
        on(
            "SOURce#:POWer#:ATTenuation?",
            lambda call: real(call.limit_or(self._channel(call).attenuation_db, 0, self._model.most_attenuation_db)),
        )
        on("SOURce#:POWer#:ATTenuation:AUTO", self._set_automatic_attenuation)
        on("SOURce#:POWer#:ATTenuation:AUTO?", lambda call: f"{self._channel(call).fixed_attenuation_db is None:d}")
        on("SENSe#:POWer:ATTenuator", self._set_receiver_attenuation)
        on("SENSe#:POWer:ATTenuator?", lambda call: real(self._channel(call).receiver_attenuation_db[_receiver(call)]))
        path = methodcaller("keyword", "INTernal", "EXTernal")
        add_setting(on, "ROUTe#:PATH:LOOP[:R1]", self._channel, "reference_path", path)

    def _set_receiver_attenuation(self, call: Call) -> None:
        loss_db = Call(call.numbers, call.arguments[1:]).number(0, _MOST_RECEIVER_ATTENUATION_DB)
        self._channel(call).receiver_attenuation_db[_receiver(call)] = int(loss_db) // 5 * 5


def _receiver(call: Call) -> str:
    return call.keyword("ARECeiver", "BRECeiver")
