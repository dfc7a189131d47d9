"""What the tables of all instruments share."""

from typing import Annotated, Any

from pydantic import Field, StringConstraints

from cryocal.config.section import Section

Name = Annotated[str, StringConstraints(strip_whitespace=True, min_length=1, max_length=200)]


class InstrumentConfig(Section):
    driver: Name
    """A shipped driver, or a lab's own."""
    address: Name = ""
    """A VISA address (`GPIB0::16::INSTR`, `TCPIP0::<host>::5025::SOCKET`), a serial port (`COM3`, `/dev/ttyUSB0`) or a
    pyserial URL. A Bluefors has a web address. USB HID is `hid://SERIAL`, and needs cryocal's extra `usb`. A `"manual"`
    instrument has none. Addresses on the host `simulator` lead to the built-in simulator. Either all are simulated or
    none, because a simulated supply would vouch for a real amplifier.
    """
    baud: int | None = Field(default=None, ge=300, le=10_000_000)
    """The rate of a serial port. The default is the model's, and the other line settings always are."""
    options: dict[str, Any] = Field(default_factory=dict)
    """A table for a lab's own driver."""
