"""Signal generators that pump a parametric amplifier: R&S SGS100A and SMB100A, Keysight E8257D and N51x3.

The driver never presets, and it leaves the choice of the reference oscillator as it finds it.
"""

from dataclasses import dataclass
from functools import partial

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError, SettingError, UpsetError
from cryocal_drivers.plugin import Context, Plugin
from cryocal_drivers.protocols import Tone
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings()

_POWER_OFFSET = "SOUR:POW:LEV:IMM:OFFS"


@dataclass(frozen=True)
class _Model:
    pattern: str
    plain_tone: dict[str, str]
    """The settings that give one steady tone. A generator that lacks the option does not know the command."""


_ANY = {"UNIT:POW": "DBM", "SOUR:FREQ:OFFS": "0", "SOUR:PULM:STAT": "0"}
_KEYSIGHT = _ANY | {"SOUR:FREQ:MODE": "CW", "SOUR:POW:MODE": "FIX", "SOUR:POW:REF:STAT": "0", "OUTP:MOD:STAT": "0"}
_MODELS = {
    "sgs100a": _Model("SGS100A", _ANY | {"SOUR:IQ:STAT": "0"}),
    "smb100a": _Model("SMB100A", _ANY | {"SOUR:FREQ:MODE": "CW", "SOUR:POW:MODE": "CW", "SOUR:MOD:ALL:STAT": "0"}),
    "e8257d": _Model("E8257D", _KEYSIGHT),
    "n51x3": _Model(r"N51[78]3[AB]", _KEYSIGHT),
}


class Generator:
    def __init__(self, link: Link, model: str) -> None:
        self._link = link
        self._name = model.upper()
        self._model = _MODELS[model]

    def identify(self) -> str:
        return scpi.identify(self._link, self._model.pattern, f"an {self._name}")

    def limits(self) -> tuple[Tone, Tone]:
        offset_db = self._number(_POWER_OFFSET)
        low, high = (
            Tone(scpi.number(self._link, f"SOUR:FREQ? {end}"), scpi.number(self._link, f"SOUR:POW? {end}") - offset_db)
            for end in ("MIN", "MAX")
        )
        return low, high

    def rf_off(self) -> None:
        self._link.write("OUTP:STAT 0")
        if self.rf_is_on():
            raise UpsetError(f"{self._link.name} was switched off, but is still on. Is another program using it?")

    def rf_is_on(self) -> bool:
        return self._number("OUTP:STAT") != 0

    def configure(self, tone: Tone) -> None:
        self.rf_off()
        self._link.write("*CLS")
        for header, value in self._model.plain_tone.items():
            if scpi.send(self._link, f"{header} {value}", may_be_unknown=True):
                self._require(header, value)
        scpi.send(self._link, f"{_POWER_OFFSET} 0")
        self._require(_POWER_OFFSET, "0")
        for command in (f"SOUR:FREQ {tone.frequency_hz:.3f}", f"SOUR:POW {tone.power_dbm:.2f}"):
            self._set(command)
        if not (found := self.tone()).matches(tone):
            raise SettingError(f"{self._link.name} gives {found} when asked for {tone}. Choose what it supports.")

    def rf_on(self) -> None:
        scpi.send(self._link, "OUTP:STAT 1")
        if not self.rf_is_on():
            raise UpsetError(f"{self._link.name} did not switch on. Check the link and its reverse-power protection.")

    def tone(self) -> Tone:
        # The generator reports the level after an offset, which stands for an attenuator outside it.
        return Tone(self._number("SOUR:FREQ"), self._number("SOUR:POW") - self._number(_POWER_OFFSET))

    def _set(self, command: str) -> None:
        try:
            scpi.send(self._link, command)
        except InstrumentError as error:
            if type(error) is not InstrumentError:  # a fault of the link says nothing about the value
                raise
            raise SettingError(f"{error} Choose a value that it supports.") from error

    def _require(self, header: str, value: str) -> None:
        found = self._link.query(f"{header}?").upper()
        if value == "0":
            is_set = scpi.as_number(self._link, f"{header}?", found) == 0
        else:  # CW and FIXed are two names of one mode
            is_set = found.replace("FIX", "CW") == value.replace("FIX", "CW")
        if not is_set:
            raise UpsetError(f"{self._link.name} has {header} at {found[:40]}, not {value}. Check the link.")

    def _number(self, header: str) -> float:
        return scpi.number(self._link, f"{header}?")


def _make(model: str, context: Context) -> Generator:
    return Generator(context.link, model)


SGS100A = Plugin(partial(_make, "sgs100a"), LINE)
SMB100A = Plugin(partial(_make, "smb100a"), LINE)
E8257D = Plugin(partial(_make, "e8257d"), LINE)
N51X3 = Plugin(partial(_make, "n51x3"), LINE)
