"""One input of a Lake Shore 372 or 336. It is only read: the fridge's own software may be controlling it."""

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(baud=57600, seven_bits_odd=True)

_REST_S = 0.05  # it needs this between exchanges


class LakeShore:
    def __init__(self, link: Link, clock: Clock, *, model: str, channel: str) -> None:
        self._link = link
        self._clock = clock
        self._model = model
        self._channel = channel

    def identify(self) -> str:
        return scpi.identify(self._link, f"MODEL{self._model}", f"a Lake Shore {self._model}")

    def temperature_k(self) -> float | None:
        if self._channel.isdecimal() and not self._is_scanned():
            return None
        temperature_k = self._number(f"KRDG? {self._channel}")
        # An input with no curve reads 0 K.
        return temperature_k if self._number(f"RDGST? {self._channel}") == 0 and temperature_k > 0 else None

    def _is_scanned(self) -> bool:
        """A channel that the 372's scanner has left for good keeps its last reading, and does not say so."""
        self._clock.sleep(_REST_S)
        channel, _, automatic = (reply := self._link.query("SCAN?")).partition(",")
        if not (channel.isdecimal() and automatic in ("0", "1")):
            raise scpi.unexpected(self._link, "SCAN?", reply)
        return automatic == "1" or int(channel) == int(self._channel)

    def _number(self, query: str) -> float:
        self._clock.sleep(_REST_S)
        return scpi.number(self._link, query)
