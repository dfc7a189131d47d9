"""The simulated bench: one cryostat, and the instruments that the configuration names."""

import re
import threading
from typing import Any, cast

from cryocal.config.root import Config
from cryocal.sim.cryostat import Cryostat
from cryocal.sim.events import Events
from cryocal.sim.faults import Faults
from cryocal.sim.models import build
from cryocal.sim.motor import Motor
from cryocal.sim.parts import Parts, SimulatedInstrument
from cryocal_drivers.by_hand import Request
from cryocal_drivers.clock import Clock, VirtualClock

_DATA = re.compile(rb"#|([-+][\d.E+-]+,){3}")
"""The start of a trace, as a block or as text."""


class Simulator:
    def __init__(self, config: Config, clock: Clock | None = None) -> None:
        self.clock = clock = clock or VirtualClock()
        self.events = Events(clock)
        self._faults = faults = Faults(config.simulator.faults, clock, self.events, config.simulator.seed)
        self.cryostat = cryostat = Cryostat(config, clock, self.events, faults)
        self._late_replies: dict[str, bytes] = {}
        self._rebooting: set[str] = set()
        self._cut_until_s: dict[str, float] = {}
        self._losing_next: set[str] = set()
        self._lock = threading.Lock()
        bench, imperfect = config.bench, config.simulator.imperfections
        self._switches = bench.switches.in_force if bench.switches else None
        perturber = bench.perturber
        self._motor = Motor(perturber.speed_deg_per_s, cryostat, clock, imperfect=imperfect) if perturber else None
        self.instruments: dict[str, SimulatedInstrument] = {}
        for role in bench.addresses:
            parts = Parts(role, config, cryostat, clock, self.events, self._wait, self._motor, self.instruments)
            self.instruments[role] = build(parts)

    def by_hand(self, request: Request) -> None:
        """Do what a person was asked to."""
        with self._lock:
            for instrument in self.instruments.values():
                instrument.advance()
            if request.action in ("bias off", "bias on"):
                self.cryostat.bias_by_hand(on=request.action == "bias on")
            elif request.action != "turn":
                assert self._switches is not None
                length_s = self._switches.pulse_length_s
                self.cryostat.pulse(request.switch, request.way, close=request.action == "close", length_s=length_s)
            elif self._motor is not None and self._motor.go(request.angle_deg):
                while not self._motor.is_still:
                    self.clock.sleep(1.0)

    def cut_link(self, role: str, duration_s: float = 0.0) -> None:
        """Silently lose the present or next message to an instrument, and all others for `duration_s` from now."""
        self._cut_until_s[role] = self.clock.now() + duration_s
        self._losing_next.add(role)

    def exchange(self, role: str, message: bytes) -> bytes:
        """Hand one line to an instrument, and return its reply. Raises `ConnectionError` if the link drops."""
        text = message.decode("latin-1").strip()
        if not text:
            return b""
        with self._lock:
            # Sweeps that ended before this command must see the bench as it was.
            for instrument in self.instruments.values():
                instrument.advance()
            self._follow_reboots()
            if role in self._rebooting:
                raise ConnectionResetError("it is restarting")
            self.events.record("command", instrument=role, text=text)
            if role in self._losing_next or self.clock.now() < self._cut_until_s.get(role, 0.0):
                self._losing_next.discard(role)
                return b""
            return self._delivered(role, self.instruments[role].handle(text))

    def _follow_reboots(self) -> None:
        rebooting = {role for role in self.instruments if self._faults.holds("reboot", role)}
        for role in rebooting ^ self._rebooting:  # it loses its state when a reboot begins, and again when it ends
            cast(Any, self.instruments[role]).restart()
        self.cryostat.rf_on &= "vna" not in rebooting
        self._rebooting = rebooting

    def _delivered(self, role: str, reply: bytes) -> bytes:
        """Apply link faults to a reply. The command is already carried out, which is the worst case for a pulse."""
        if self._faults.strikes("dropped_link", role):
            raise ConnectionResetError("the link dropped")
        if not reply or self._faults.strikes("timeout", role):
            return b""
        # A late reply waits for the next one, on whichever connection, as it would on GPIB or a serial port.
        reply, is_block = self._late_replies.pop(role, b"") + reply, _DATA.match(reply) is not None
        if self._faults.strikes("late_reply", role):
            self._late_replies[role] = reply
            return b""
        if self._faults.strikes("duplicate_reply", role):
            return reply + reply
        return reply[: len(reply) // 2] if is_block and self._faults.strikes("cut_block", role) else reply

    def _wait(self, duration_s: float) -> None:
        """Block one instrument and leave the others free."""
        self._lock.release()
        try:
            self.clock.sleep(duration_s)
        finally:
            self._lock.acquire()
