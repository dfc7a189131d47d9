"""Mini-Circuits programmable attenuators (RCDAT, RUDAT, RC4DAT and the like), over Telnet or USB."""

import re
from collections.abc import Sequence

from cryocal_drivers import scpi
from cryocal_drivers.errors import InstrumentError, SettingError
from cryocal_drivers.plugin import Plugin
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\r\n", usb_id=(0x20CE, 0x0023))

# As in RC4DAT-8G-95: four channels, up to 8 GHz and 95 dB.
_MODEL = re.compile(r"R[CU](?P<channels>\d?)DAT-\w+-(?P<most_db>\d+)\w*", re.IGNORECASE)
_TOLERANCE_DB = 0.005


class MiniCircuitsAttenuator:
    def __init__(self, link: Link, channels: Sequence[int] = (1,)) -> None:
        """All of `channels` are given the same setting."""
        self._link = link
        self._channels = channels
        self._model: re.Match[str] | None = None

    def identify(self) -> str:
        model = self._identified()[0]
        return f"Mini-Circuits,{model},{self._ask(':SN?').removeprefix('SN=')},{self._ask(':FIRMWARE?')}"

    def most_db(self) -> float:
        return float(self._identified()["most_db"])

    def set_db(self, attenuation_db: float) -> None:
        if not 0 <= attenuation_db <= self.most_db():
            raise SettingError(f"{self._link.name} has 0 to {self.most_db():g} dB, and not {attenuation_db:g} dB.")
        for channel in self._channels:
            prefix = f":CHAN:{channel}:SETATT:" if self._identified()["channels"] else ":SETATT="
            if (reply := self._ask(command := f"{prefix}{attenuation_db:g}")) not in ("0", "1", "2"):
                raise scpi.unexpected(self._link, command, reply)
            if reply != "1":
                raise SettingError(f"{self._link.name} refused {attenuation_db:g} dB. Choose a setting that it has.")
        for found_db in self.settings_db():
            if abs(found_db - attenuation_db) > _TOLERANCE_DB:
                raise SettingError(
                    f"{self._link.name} set {found_db:g} dB when asked for {attenuation_db:g} dB. "
                    "Choose a multiple of its step."
                )

    def settings_db(self) -> list[float]:
        # An old reply would look like the present setting, so first skip to a known place among the replies.
        model = self._identified()[0]
        self._link.converse(":MN?", lambda lines: lines[-1].endswith(model))
        if len(values := (reply := self._ask(":ATT?")).split()) != int(self._identified()["channels"] or 1):
            raise scpi.unexpected(self._link, ":ATT?", reply)
        return [scpi.as_number(self._link, ":ATT?", values[channel - 1]) for channel in self._channels]

    def _identified(self) -> re.Match[str]:
        if self._model is None:
            reply = self._ask(":MN?")
            if (model := _MODEL.fullmatch(reply.removeprefix("MN="))) is None:
                self._link.distrust()
                raise InstrumentError(
                    f"{self._link.name} is {reply[:80]!r}, not a Mini-Circuits attenuator. "
                    "Check the address, and that it has no password."
                )
            if max(self._channels) > int(model["channels"] or 1):
                raise InstrumentError(
                    f"{self._link.name} is an {model[0]}, which has no channel {max(self._channels)}."
                )
            self._link.recognise(":MN?", reply)
            self._model = model
        return self._model

    def _ask(self, command: str) -> str:
        """Return the reply. This skips the blank line with which Telnet greets, and a late reply to `:MN?`."""
        model = self._model
        return self._link.converse(command, lambda lines: model is None or not lines[-1].endswith(model[0]))[-1]


PLUGIN = Plugin(lambda context: MiniCircuitsAttenuator(context.link, context.settings["channels"]), LINE)
