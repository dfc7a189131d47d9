"""USB HID devices as lines of text. The address is `hid://`, with the serial number of each device after it.

By default a line is a text command, as Mini-Circuits sends it. With `LineSettings.usb_reports`, a line is the number
of a device and a report in hex. It ends with `?` if the device answers, and the answer comes in hex.
"""

import contextlib
from typing import Any

from cryocal_drivers.line import LineSettings, MessagePort, NotSetUp

_REPORT_BYTES = 64
_TEXT_COMMAND = 1


class HidPort(MessagePort):
    def __init__(self, address: str, line: LineSettings) -> None:
        super().__init__()
        self._serials = [each.strip() for each in address.partition("://")[2].split(",")]
        self._line = line
        self._devices: dict[int, Any] = {}

    def write(self, data: bytes) -> None:
        text = data.decode().strip()
        if self._line.usb_reports and not text.endswith("?"):
            number, _, report = text.partition(" ")
            self._send(int(number), bytes.fromhex(report))
        else:
            super().write(data)

    def exchange(self, message: str, timeout_s: float) -> bytes:
        if self._line.usb_reports:
            number, _, report = message.removesuffix("?").partition(" ")
            self._send(int(number), bytes.fromhex(report))
            return self._receive(int(number), timeout_s).hex(" ").encode()
        self._send(1, bytes([_TEXT_COMMAND, *message.encode()]).ljust(_REPORT_BYTES, b"\0"))
        return self._receive(1, timeout_s)[1:].partition(b"\0")[0]

    def discard(self) -> None:
        self.close()  # opening it again drops any late report

    def close(self) -> None:
        super().discard()
        for device in self._devices.values():
            with contextlib.suppress(OSError, ValueError):
                device.close()
        self._devices = {}

    def _send(self, number: int, report: bytes) -> None:
        if self._device(number).write([0, *report]) < 0:  # these devices have no report numbers
            raise OSError("it was unplugged")

    def _receive(self, number: int, timeout_s: float) -> bytes:
        if not (report := self._device(number).read(_REPORT_BYTES, round(timeout_s * 1e3))):
            raise TimeoutError("no reply in time")
        return bytes(report)

    def _device(self, number: int) -> Any:
        if number not in self._devices:
            self._devices[number] = self._open(number)
        return self._devices[number]

    def _open(self, number: int) -> Any:
        if self._line.usb_id is None:
            raise NotSetUp("This driver has no USB HID interface. Give another kind of address.")
        if number > len(self._serials):
            raise NotSetUp(f"The address has no serial number for device {number}. Write hid://FIRST,SECOND.")
        try:
            import hid

            device = hid.device()
        except (ImportError, AttributeError):  # an unrelated package has a module of the same name
            raise NotSetUp("USB needs the package hidapi. Run `pip install hidapi`.") from None
        serial, present = self._serials[number - 1], hid.enumerate(*self._line.usb_id)
        if len(found := [each for each in present if serial in ("", each["serial_number"])]) != 1:
            serials = ", ".join(repr(each["serial_number"]) for each in present) or "none"
            raise OSError(f"{len(found)} USB devices fit the address, and the serial numbers present are: {serials}")
        device.open_path(found[0]["path"])
        return device
