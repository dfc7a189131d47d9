"""The 202Q-lab switch matrix: open hardware whose microcontroller times each pulse.

It opens a way by a reversed pulse on that way's line. Its firmware (github.com/202Q-lab/switch-matrix)
remembers one closed way per switch and forgets it on a restart; `PORT 0` opens that way only.
`SW<k>:*RST` pulses all six lines whatever it remembers.
"""

from collections.abc import Iterator

from cryocal_drivers import scpi
from cryocal_drivers.errors import LinkError, SettingError, UpsetError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(baud=9600)

_WAYS = 6
_IDENTIFY_ATTEMPTS = 3
_TRIES_TO_SET = 2
_BOOT_S = 2.5


class Pulser202Q:
    def __init__(self, link: Link, *, pulse_length_s: float, invert: bool) -> None:
        self._link = link
        self._pulse_ms = round(pulse_length_s * 1e3)
        self._invert = int(invert)
        self._timeout_s = link.timeout_s + _WAYS * pulse_length_s

    def identify(self) -> str:
        # Opening its USB port restarts the controller, which then misses a question and prints a banner.
        for _ in range(_IDENTIFY_ATTEMPTS - 1):
            try:
                if self._link.query("*IDN?", _BOOT_S).startswith("202Q-lab,"):
                    break
            except LinkError:
                continue
            self._link.distrust()
        return scpi.identify(self._link, "Switch Controller", "a 202Q-lab switch matrix")

    def believes_closed(self, channel: int) -> int:
        return self._as_way(channel, self._link.query(f"SW{channel}:PORT?", self._timeout_s))

    def open_all(self, channel: int) -> None:
        self._arm(channel)
        if (reply := self._fire(channel, "*RST")) != "TRUE":
            raise scpi.unexpected(self._link, f"SW{channel}:*RST", reply)

    def open_way(self, channel: int, way: int) -> None:
        self._pulse(channel, before=way, after=0)

    def close_way(self, channel: int, way: int) -> None:
        self._pulse(channel, before=0, after=way)

    def release(self) -> None:
        """Do nothing: the microcontroller ends every pulse by itself."""

    def _pulse(self, channel: int, *, before: int, after: int) -> None:
        self._arm(channel)
        self._require_way(channel, self.believes_closed(channel), before)
        # A controller that has just restarted takes `PORT 0` without a pulse. Only the way before it shows that.
        self._require_way(channel, self._as_way(channel, self._fire(channel, "PORT?", f"PORT {after}")), before)
        self._require_way(channel, self.believes_closed(channel), after)  # answered only once the pulse is over

    def _fire(self, channel: int, *commands: str) -> str:
        """Send the settings again and these commands in one write, and return the one reply.

        The controller takes longer to start than the write takes to arrive. So no restart can come between them.
        """
        lines = (f"PULS {self._pulse_ms}", f"INV {self._invert}", *commands)
        return self._link.query("\n".join(f"SW{channel}:{line}" for line in lines), self._timeout_s)

    def _as_way(self, channel: int, reply: str) -> int:
        if not reply.isdecimal():
            raise scpi.unexpected(self._link, f"SW{channel}:PORT?", reply)
        return int(reply)

    def _require_way(self, channel: int, found: int, way: int) -> None:
        if found != way:
            raise UpsetError(
                f"{self._link.name} has switch {channel} on way {found}, not {way}. "
                "It may have restarted, or another program is using it."
            )

    def _arm(self, channel: int) -> None:
        """Check that the controller takes the pulse's length and sign. A restart brings back its defaults."""
        for header, value in (("PULS", self._pulse_ms), ("INV", self._invert)):
            for _ in range(_TRIES_TO_SET):
                self._link.write(f"SW{channel}:{header} {value}")
                if (found := scpi.number(self._link, f"SW{channel}:{header}?")) == value:
                    break
            else:
                raise SettingError(f"{self._link.name} set SW{channel}:{header} to {found:g}, not {value}.")


def _make(context: Context) -> Pulser202Q:
    settings = context.settings
    return Pulser202Q(context.link, pulse_length_s=settings["pulse_length_s"], invert=settings["invert"])


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["reset"] == "global":
        yield "reset", "the 202q opens each way by its own line"


PLUGIN = Plugin(_make, LINE, _problems)
