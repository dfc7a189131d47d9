"""Menlo Micro MM4250 switches, each on a USB driver board. A way is held by voltage, and nothing latches.

Besides its six ways the switch has an internal short, load and open, which count as ways 7, 8 and 9.
"""

from collections.abc import Iterator, Sequence

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock
from cryocal_drivers.errors import UpsetError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(usb_id=(0x04D8, 0xEDFB), usb_reports=True)

_OPEN = 9
# The high-voltage lines that each way needs.
_LINES = {
    1: (3, 14, 19, 21),
    2: (3, 7, 13, 19),
    3: (2, 8, 9, 17),
    4: (2, 8, 10, 16),
    5: (2, 8, 11, 18),
    6: (3, 15, 19, 20),
    7: (12,),
    8: (1,),
    _OPEN: (),
}
_MASKS = {way: 2 * sum(1 << (line - 1) for line in lines).to_bytes(3, "big") for way, lines in _LINES.items()}
_LOAD, _READ, _APPLY = "00", "01", "02"
_SETTLING_S = 0.025


class Mm4250:
    def __init__(self, link: Link, clock: Clock, boards: Sequence[int]) -> None:
        self._link = link
        self._clock = clock
        self._boards = boards

    def identify(self) -> str:
        for board in self._boards:  # a board has no identity, beyond the USB numbers by which it was found
            self._mask(board)
        return "Menlo Micro MM4250 driver board"

    def believes_closed(self, channel: int) -> int:
        """Return the way that the board holds. A board that has lost its power holds the internal open."""
        mask = self._mask(channel)
        return next((way for way, its_mask in _MASKS.items() if its_mask == mask), -1)

    def open_all(self, channel: int) -> None:
        self.close_way(channel, _OPEN)

    def open_way(self, channel: int, way: int) -> None:
        self.close_way(channel, _OPEN)

    def close_way(self, channel: int, way: int) -> None:
        self._link.write(f"{channel} {_LOAD} {_MASKS[way].hex(' ')}")
        self._require_way(channel, way)  # before it is applied, or a lost message would apply the old lines
        self._link.write(f"{channel} {_APPLY}")
        self._clock.sleep(_SETTLING_S)
        self._require_way(channel, way)

    def release(self) -> None:
        """Do nothing: there is no coil, and a held way takes no current."""

    def _require_way(self, channel: int, way: int) -> None:
        if self.believes_closed(channel) != way:
            self._link.distrust()  # it may have been an old reply
            raise UpsetError(f"Board {channel} of {self._link.name} did not take way {way}. Check its USB cable.")

    def _mask(self, board: int) -> bytes:
        reply = self._link.query(command := f"{board} {_READ}?")
        try:
            report = bytes.fromhex(reply)
        except ValueError:
            report = b""
        if len(report) < 7:
            raise scpi.unexpected(self._link, command, reply)
        return report[1:7]


def _make(context: Context) -> Mm4250:
    return Mm4250(context.link, context.clock, range(1, len(context.settings["names"]) + 1))


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["second_on_way"] is not None:
        yield "second_on_way", "cannot be used with an MM4250, whose ways 7 to 9 are its internal standards"
    address, count = settings["address"], len(settings["names"])
    if address.lower().startswith("hid://") and address.count(",") + 1 != count:
        yield "address", f"must give the serial number of each of the {count} boards, as in hid://FIRST,SECOND"
    elif address and "::" not in address and not address.lower().startswith("hid://"):
        yield "address", "must begin with hid://"


PLUGIN = Plugin(_make, LINE, _problems)
