"""Newport SMC100 motion controller, with a rotary stage whose units are degrees."""

import re
from collections.abc import Iterator

from cryocal_drivers import scpi
from cryocal_drivers.clock import Clock, wait_until
from cryocal_drivers.errors import InstrumentError, UpsetError
from cryocal_drivers.plugin import Context, Plugin, Problem, Settings
from cryocal_drivers.transport import LineSettings, Link

LINE = LineSettings(termination="\r\n", baud=57600, xon_xoff=True)

_NOT_REFERENCED = range(0x0A, 0x12)
_JUST_STARTED = 0x0A
_IN_MOTION = (0x1E, 0x1F, 0x28)
_READY = range(0x32, 0x36)
_DISABLED = range(0x3C, 0x3F)
_FAULT_BITS = (
    "negative end of travel",
    "positive end of travel",
    "peak current limit",
    "RMS current limit",
    "short circuit",
    "following error",
    "homing timeout",
    "wrong stage",
    "low supply voltage",
    "output power exceeded",
)
_REFUSALS = {
    "A": "unknown command",
    "B": "wrong controller address",
    "C": "parameter missing or out of range",
    "D": "not allowed",
    "E": "already homing",
    "G": "beyond the travel limits",
    "H": "not homed",
    "I": "in its configuration state",
    "J": "disabled",
    "K": "already homed",
    "L": "homing",
    "M": "moving",
}
_NUMBER = r"[+-]?(\d+\.?\d*|\.\d+)([eE][+-]?\d+)?"
_POLL_S = 0.1
_MARGIN_S = 10.0


class Smc100:
    def __init__(self, link: Link, clock: Clock, *, controller: int = 1) -> None:
        self._link = link
        self._clock = clock
        self._controller = controller

    def identify(self) -> str:
        reply = self._link.query(query := f"{self._controller}VE")
        if (match := re.fullmatch(rf"0?{query}\s*(.*SMC.*)", reply)) is None:
            self._link.distrust()
            raise InstrumentError(f"{self._link.name} is {reply[:80]!r}, not an SMC100. Check the address.")
        self._link.recognise(query, reply)
        return match[1]

    def travel_deg(self) -> tuple[float, float]:
        return self._number("SL?"), self._number("SR?")

    def position_deg(self) -> float:
        return self._number("TP")

    def home(self) -> None:
        _, state = self._status()  # also clears earlier faults
        if state in _IN_MOTION:
            self.stop()
            state = self._wait_until_still("stopping", _MARGIN_S)
        if state in _DISABLED:
            self._command("MM1")
            _, state = self._status()
        if state in _NOT_REFERENCED:
            low_deg, high_deg = self.travel_deg()
            # A continuously rotating stage has huge limits, but its home is at most one turn away.
            timeout_s = 2 * min(high_deg - low_deg, 720.0) / self._speed("OH?") + _MARGIN_S
            self._command("OR")
            state = self._wait_until_still("homing", timeout_s)
        self._require_ready(state, "homing")

    def move_to(self, angle_deg: float) -> None:
        timeout_s = 2 * abs(angle_deg - self.position_deg()) / self._speed("VA?") + _MARGIN_S
        self._command(f"PA{angle_deg + 0.0:.4f}")
        action = f"moving to {angle_deg:g} deg"
        self._require_ready(self._wait_until_still(action, timeout_s), action)

    def stop(self) -> None:
        # The controller refuses this if it is not moving, which is harmless. The reply confirms receipt.
        self._link.write(f"{self._controller}ST")
        self._ask("TE", ".")

    def _wait_until_still(self, action: str, timeout_s: float) -> int:
        state = 0

        def still() -> bool:
            nonlocal state
            faults, state = self._status()  # reading clears the faults, so look at every reply
            if faults:
                self.stop()
                raise InstrumentError(
                    f"{self._link.name} reports {', '.join(faults)} while {action}. Check that it turns freely."
                )
            return state not in _IN_MOTION

        if not wait_until(still, self._clock, timeout_s=timeout_s, interval_s=_POLL_S):
            self.stop()
            raise InstrumentError(f"{self._link.name} was stopped, still {action} after {timeout_s:.0f} s.")
        return state

    def _require_ready(self, state: int, action: str) -> None:
        if state == _JUST_STARTED:  # the other unreferenced states follow from a fault
            raise UpsetError(f"{self._link.name} lost its reference while {action}. It has restarted.")
        if state not in _READY:
            raise InstrumentError(
                f"{self._link.name} is in state {state:02X}, not ready, after {action}. Restart the controller."
            )

    def _status(self) -> tuple[list[str], int]:
        reply = self._ask("TS", "[0-9A-Fa-f]{6}")
        bits = int(reply[:4], 16)
        return [fault for bit, fault in enumerate(_FAULT_BITS) if bits >> bit & 1], int(reply[4:], 16)

    def _command(self, command: str) -> None:
        self._ask("TE", ".")  # only the latest error is kept; discard an earlier one
        self._link.write(f"{self._controller}{command}")
        if (code := self._ask("TE", ".")) != "@":
            kind = UpsetError if code == "H" else InstrumentError  # it was homed a moment ago
            raise kind(f"{self._link.name} refused {command}: {_REFUSALS.get(code, code)}.")

    def _speed(self, query: str) -> float:
        if (speed := self._number(query)) <= 0:
            raise InstrumentError(f"{self._link.name} has its speed {query[:2]} set to {speed:g}. Set it above 0.")
        return speed

    def _number(self, query: str) -> float:
        return float(self._ask(query, _NUMBER))

    def _ask(self, query: str, value_pattern: str) -> str:
        """Send a query and return its value. A reply repeats its query, so a late reply to another one is detected."""
        command = f"{self._controller}{query}"
        reply = self._link.query(command)
        match = re.fullmatch(rf"0?{self._controller}{query[:2]}\s*(?P<value>{value_pattern})", reply)
        if match is None:
            raise scpi.unexpected(self._link, command, reply)
        return match["value"]


def _make(context: Context) -> Smc100:
    return Smc100(context.link, context.clock, controller=context.settings["controller"])


def _problems(settings: Settings) -> Iterator[Problem]:
    if settings["controller"] > 31:
        yield "controller", "must be at most 31"


PLUGIN = Plugin(_make, LINE, _problems)
